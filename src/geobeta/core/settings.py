"""The base of every table in a study: frozen, validated, and plain about what is wrong."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from geobeta.core.errors import InputError, suggest
from geobeta.core.quantities import Formula

_folder: ContextVar[Path] = ContextVar("folder", default=Path())


@contextmanager
def reading_from(folder: Path) -> Iterator[None]:
    """While settings are built inside this block, their relative paths start at `folder`."""
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def locate(path: str | Path) -> Path:
    """The full path of a file that a study names. Call it while the settings are validated."""
    return (_folder.get() / path).resolve()


UserPath = Annotated[Path, AfterValidator(locate)]


class Settings(BaseModel):
    """A table of a study file, and equally a class of the Python API.

    Bad values raise `InputError`. A validator raises it with a key relative to its own table;
    the tables around it complete the key.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", defer_build=True, use_attribute_docstrings=True
    )

    if not TYPE_CHECKING:

        def __init__(self, /, **keys):
            try:
                super().__init__(**keys)
            except ValidationError as error:
                raise _explain(error, type(self), keys) from None

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some keys changed."""
        given = {key: getattr(self, key) for key in self.model_fields_set}
        return type(self)(**given | changes)

    def formulas(self) -> Iterator[tuple[str, Formula]]:
        """Every formula that stands for a number in this table or below it, with its key."""
        for key in type(self).model_fields:
            yield from _formulas_in(getattr(self, key), key)


def _formulas_in(value: object, key: str) -> Iterator[tuple[str, Formula]]:
    if isinstance(value, Formula):
        yield key, value
    elif isinstance(value, Settings):
        yield from ((f"{key}.{inner}", formula) for inner, formula in value.formulas())
    elif isinstance(value, Mapping | list | tuple):
        for inner, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _formulas_in(item, f"{key}.{inner}")


def _key_of(detail: ErrorDetails, given: object) -> str:
    """The path to a bad value, without the labels that pydantic gives to union members."""
    parts = []
    for part in detail["loc"]:
        in_table = isinstance(given, Mapping) and part in given
        in_list = isinstance(given, list | tuple) and isinstance(part, int) and part < len(given)
        if in_table or in_list:
            given = given[part]  # type: ignore[index]
            parts.append(str(part))
    if detail["type"] == "missing":
        parts.append(str(detail["loc"][-1]))
    return ".".join(parts)


def _explain(error: ValidationError, table: type[Settings], given: object) -> InputError:
    """The most telling of pydantic's complaints: an unknown key first, then one of our own."""
    ranks = {"extra_forbidden": 0, "value_error": 1}
    details = error.errors()
    detail = min(details, key=lambda detail: ranks.get(detail["type"], 2))
    if detail["type"] not in ranks:  # of the kinds that a value may be, the one that it nearly is
        inside = f"{_key_of(detail, given)}."
        detail = next((each for each in details if _key_of(each, given).startswith(inside)), detail)
    key, context = _key_of(detail, given), detail.get("ctx", {})
    if isinstance(context.get("error"), InputError):
        inner: InputError = context["error"]
        return inner.under(key)
    if detail["type"] == "extra_forbidden":
        return InputError(key, "unknown key", suggest(key, table.model_fields))
    if detail["type"] == "missing":
        return InputError(key, "this is required but missing", "Add it.")
    shown = repr(detail["input"])[:60]
    if detail["type"] == "literal_error":
        choices = str(context["expected"]).replace(" or ", ", ").replace("'", "").split(", ")
        return InputError(key, f"{shown} is not a choice", suggest(str(detail["input"]), choices))
    wanted = detail["msg"].replace("Input should", "It must").replace("a valid ", "a ")
    wanted = wanted.replace("dictionary", "table").replace("tuple", "list").split(" or instance")[0]
    wanted = wanted.replace("a integer", "a whole number").split(", unable to")[0].split(", got")[0]
    return InputError(key, f"{shown} is not valid here", f"{wanted}.")


def imported(place: str) -> Any:
    """What stands at "module:name"."""
    module, name = place.split(":")
    return getattr(import_module(module), name)


class Registry:
    """The kinds of a table, told apart by one key. A kind is imported only when it is used."""

    def __init__(self, tag: str, kinds: Mapping[str, str]) -> None:
        self.tag, self.kinds = tag, kinds

    def __getitem__(self, kind: str) -> type[Settings]:
        table: type[Settings] = imported(self.kinds[kind])
        return table

    def build(self, given: object) -> object:
        """The settings that a table describes; anything but a table passes through."""
        if not isinstance(given, Mapping):
            return given
        if self.tag not in given:
            fix = f"Add it, as one of: {', '.join(self.kinds)}."
            raise InputError(self.tag, "this is required but missing", fix)
        kind = str(given[self.tag])
        if kind not in self.kinds:
            raise InputError(self.tag, f"'{kind}' is not known", suggest(kind, self.kinds))
        return self[kind](**given)
