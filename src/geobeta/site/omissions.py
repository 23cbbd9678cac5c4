"""Saying which cells gave no value, and what leaving them out does to the statistics."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from geobeta.core.arrays import Mask
from geobeta.site.cells import Kind, plain_number
from geobeta.site.columns import Numbers
from geobeta.site.tables import Column, Group, some_lines

_REFUSAL_BLOWS = 50
_FULL_PENETRATION = 450
_REPORTED = re.compile(r"([0-9]{1,3})\s*(?:/|for)\s*[0-9]{1,3}\s*(?:mm)?\)?\s*$")


def _blows_at_refusal(main: str, penetration: str, report: str, remark: str) -> float:
    """The blows after which a standard penetration test was given up; NaN if it was not."""
    blows, reported = plain_number(main), _REPORTED.search(report[-100:])
    short = 1 < plain_number(penetration) < _FULL_PENETRATION
    if blows >= _REFUSAL_BLOWS or short or reported or "refus" in (report + remark).lower():
        return float(np.nanmax([blows, float(reported[1]) if reported else np.nan, _REFUSAL_BLOWS]))
    return np.nan


def with_refusals(group: Group, numbers: Numbers) -> Numbers:
    """SPT values in which a blank that other headings show to be a refusal is a lower bound."""
    evidence = [group.cells(f"ISPT_{name}") for name in ("MAIN", "NPEN", "REP", "REM")]
    values, kinds = numbers.values.copy(), numbers.kinds.copy()
    for row in np.flatnonzero(np.isnan(values)).tolist():
        values[row] = _blows_at_refusal(*(cells[row] for cells in evidence))
        kinds[row] = kinds[row] if np.isnan(values[row]) else Kind.ABOVE
    return replace(numbers, values=values, kinds=kinds)


def _examples(group: Group, column: Column | None, rows: Mask) -> str:
    places = np.flatnonzero(rows)[:20]
    texts = dict.fromkeys(column.cells[row].strip()[:30] for row in places) if column else {}
    shown = [f"'{text}'" for text in texts if text][:3]
    lines = some_lines([group.lines[row] for row in places])
    return f"({', '.join(shown)}{'; ' if shown else ''}{lines})"


def omissions(
    group: Group, column: Column | None, numbers: Numbers, chosen: Mask, at_limit: bool
) -> Iterator[str]:
    """A warning for each kind of cell among the chosen rows that is not a plain number."""
    spt = column is not None and column.role == "spt"
    fate = "are taken at their limit" if at_limit else "are left out"
    advice = "" if at_limit else ' With censored = "limit" they count at their limit.'
    hint = " A blank SPT value is often a refusal, in the strongest ground." if spt else ""
    above = "SPT refusals, with no N value," if spt else "only lower bounds"
    wordings = {
        Kind.BLANK: ("are blank and left out", hint),
        Kind.MISSING: ("are marked as missing and left out", hint),
        Kind.TEXT: ("are not numbers and are left out", ""),
        Kind.BELOW: (f"are only upper bounds and {fate}", f" The mean is too high.{advice}"),
        Kind.ABOVE: (f"are {above} and {fate}", f" The mean is too low.{advice}"),
    }
    cut_short = np.array(
        [bool(_REPORTED.search(text[-100:])) for text in group.cells("ISPT_REP")], bool
    )
    if spt and (kept := chosen & cut_short & (numbers.kinds == Kind.NUMBER)).any():
        where = _examples(group, column, kept)
        yield f"{kept.sum()} N value(s) are of refusals and are kept as given {where}."
    for kind, (what, consequence) in wordings.items():
        rows = chosen & (numbers.kinds == kind)
        if rows.any():
            where = _examples(group, column, rows)
            yield f"{rows.sum()} of {chosen.sum()} values {what} {where}.{consequence}"
