"""The errors that users meet."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

_MOST_NAMES_LISTED = 24


class InputError(ValueError):
    """Bad input: which key, what is wrong with it, and how to mend it."""

    def __init__(self, key: str, cause: str, fix: str = "") -> None:
        super().__init__(key, cause, fix)
        self.key, self.cause, self.fix = key, cause, fix

    def __str__(self) -> str:
        place = f"{self.key}: " if self.key else ""
        return f"{place}{self.cause.rstrip('.')}. {self.fix}".rstrip()

    def under(self, parent: str) -> "InputError":
        """The same error, with its key placed inside the table `parent`."""
        return InputError(".".join(filter(None, (parent, self.key))), self.cause, self.fix)


@contextmanager
def under(table: str) -> Iterator[None]:
    """Place the key of an `InputError` from this block inside a table."""
    try:
        yield
    except InputError as error:
        raise error.under(table) from None


class RunError(RuntimeError):
    """A study cannot go on: its model keeps failing, or its runs cannot be saved."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The fix for an unknown name: the nearest known one, or else a list of them."""
    names = list(known)
    by_lower_case = {known_name.lower(): known_name for known_name in names}
    nearest = get_close_matches(name.lower()[:200], by_lower_case, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    if not names:
        return "None is defined: add one first."
    more = ", ..." if len(names) > _MOST_NAMES_LISTED else "."
    return f"Choose from: {', '.join(names[:_MOST_NAMES_LISTED])}{more}"
