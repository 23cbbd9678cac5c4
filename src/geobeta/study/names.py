"""Whether a study's names fit together: each defined once, none missing, none circular."""

from collections.abc import Collection, Iterator
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING

from geobeta.analysis.targets import SYSTEM
from geobeta.core.errors import InputError, suggest, under
from geobeta.core.formulas import (
    CONSTANTS,
    FUNCTION_NAMES,
    calls_in,
    check_formula,
    inequality,
    names_in,
)
from geobeta.core.scope import Scope, not_one_number
from geobeta.core.syntax import NAME, Name

if TYPE_CHECKING:
    from geobeta.study.study import Study

_MOST_CHAINED = 50


def check_names(study: "Study") -> None:
    """Raise `InputError` at the first name that does not fit."""
    own = _own_names(study)
    outputs = set(study.model.output_names() if study.model else ()) - set(own)
    for name, statement in study.limit_states.items():
        _check_limit_state(name, statement)
    known = dict.fromkeys([*own, *sorted(outputs), *CONSTANTS])
    for key, text in _formulas(study):
        with under(key):
            _check_reads(study, text, known)
    _check_order(study)
    _check_sources(study, own, outputs)
    for index, (*pair, _) in enumerate(study.correlation.pairs):
        for name in pair:
            if name not in study.variables and name not in study.fields:
                fix = suggest(name, [*study.variables, *study.fields])
                raise InputError(f"correlation.pairs.{index}", f"'{name}' is not a variable", fix)
        if (pair[0] in study.fields) != (pair[1] in study.fields):
            fix = "Pair two variables, or two fields."
            raise InputError(f"correlation.pairs.{index}", "a field is paired with a variable", fix)
    _check_at(study)
    for kind, settings in study.surrogates.items():
        with under(f"surrogates.{kind}"):
            settings.check(kind)


def name_warnings(study: "Study") -> list[str]:
    """Names that hide others, and variables that nothing uses."""
    own, outputs = _own_names(study), study.model.output_names() if study.model else ()
    builtins = FUNCTION_NAMES | set(CONSTANTS)
    warnings = [
        f"{table}.{name} hides a {'model output' if name in outputs else 'built-in'} of that name."
        for name, table in own.items()
        if name in outputs or name in builtins
    ]
    read = {
        n
        for key, text in _formulas(study)
        if key.split(".")[0] != "definitions"
        for n in names_in(text)
    }
    read |= study.model.input_names() if study.model else set()
    used = Scope(definitions=study.definitions).sources(read)
    unused = [name for name, table in own.items() if table != "definitions" and name not in used]
    if unused and read:
        warnings.append(f"These are unused, and so have no effect: {', '.join(unused)}.")
    return warnings


def _own_names(study: "Study") -> dict[str, str]:
    """The table in which each of the user's names stands."""
    own: dict[str, str] = {}
    for table in ("definitions", "variables", "fields", "design"):
        for name in getattr(study, table):
            if not NAME.fullmatch(name):
                fix = "Use letters, digits and _, and begin with a letter."
                raise InputError(f"{table}.{name}", "a formula could not use this name", fix)
            if name in own:
                cause = f"this name is also in [{own[name]}]"
                raise InputError(f"{table}.{name}", cause, "Rename or remove one of them.")
            own[name] = table
    return own


def _formulas(study: "Study") -> Iterator[tuple[str, str]]:
    yield from study.formulas()
    yield from ((f"limit_states.{name}", text) for name, text in study.limit_states.items())
    for table in ("observations", "analyses"):
        for name, settings in getattr(study, table).items():
            yield from ((f"{table}.{name}.{k}", text) for k, text in settings.expressions().items())


def _check_limit_state(name: str, statement: str) -> None:
    with under(f"limit_states.{name}"):
        if name == SYSTEM:
            raise InputError("", "this name stands for all limit states together", "Rename it.")
        inequality(statement)


def _check_reads(study: "Study", text: str, known: Collection[str]) -> None:
    check_formula(text)
    profiles = study.model.profile_axes() if study.model else {}
    for name in sorted(name for name in names_in(text, True) if name not in known):
        fix = f"Read it with at({name}, position)." if name in profiles else suggest(name, known)
        raise InputError("", f"'{name}' is not defined", fix)
    for call in calls_in(text):
        source = call.arguments[0]
        if call.function in ("at", "average") and isinstance(source, Name):
            kind, among = ("profile", profiles) if len(call.arguments) == 2 else ("field", known)
            if source.text not in among:
                fix = suggest(source.text, among)
                if source.text in study.fields:
                    fix = f"Read a field with at({source.text}, x, depth)."
                raise InputError("", f"'{source.text}' is not a {kind}", fix)


def _check_order(study: "Study") -> None:
    needs = {
        name: {other for other in names_in(text) if other in study.definitions}
        for name, text in study.definitions.items()
        if isinstance(text, str)
    }
    depths: dict[str, int] = {}
    try:
        for name in TopologicalSorter(needs).static_order():
            depths[name] = 1 + max((depths[other] for other in needs.get(name, ())), default=0)
            if depths[name] > _MOST_CHAINED:
                cause = f"it rests on a chain of more than {_MOST_CHAINED} definitions"
                raise InputError(f"definitions.{name}", cause, "Join some of them.")
    except CycleError as error:
        circle = error.args[1]
        cause = f"it is defined by itself ({' → '.join(circle)})"
        raise InputError(f"definitions.{circle[0]}", cause, "Break the circle.") from None


def _check_sources(study: "Study", own: dict[str, str], outputs: set[str]) -> None:
    """Distributions are fixed before anything is drawn, and the model's inputs before it runs."""
    scope = Scope(definitions=study.definitions)
    later = outputs | set(study.model.profile_axes() if study.model else ()) - set(own)
    drawn = {*later, *study.variables, *study.fields}
    for key, text in _formulas(study):
        table, sources = key.split(".")[0], scope.sources(names_in(text))
        if table in ("variables", "fields"):
            for name in sorted(sources & drawn):
                fix = "Use only numbers, definitions and design variables here."
                raise InputError(key, f"it depends on '{name}', which is not known beforehand", fix)
        elif table == "model":
            for name in sorted(sources & later):
                raise InputError(
                    key, f"it depends on the model's own output '{name}'", "Undo that."
                )
        elif table in ("limit_states", "observations"):
            for name in sorted(
                scope.sources(names_in(text, True), True).intersection(study.fields)
            ):
                raise not_one_number(key, name)
    with under("model"):
        inputs = study.model.input_names() if study.model else ()
    for name in sorted(inputs):
        for output in sorted(scope.sources([name]) & later):
            cause = f"its input '{name}' depends on its own output '{output}'"
            raise InputError("model", cause, "Undo that.")


def _check_at(study: "Study") -> None:
    finders: list[str] = []
    for name, analysis in study.analyses.items():
        if analysis.at is not None and analysis.at not in finders:
            cause = f"'{analysis.at}' is not an earlier analysis that finds a design"
            raise InputError(f"analyses.{name}.at", cause, suggest(analysis.at, finders))
        if analysis.finds_design:
            finders.append(name)
