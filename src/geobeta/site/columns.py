"""Finding a column by name, and reading it as numbers in our units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geobeta.core.arrays import Array, Indices
from geobeta.core.errors import InputError, suggest
from geobeta.site.cells import Kind, proven_mark, read_cell
from geobeta.site.tables import Column, Group, key_of, role_of
from geobeta.site.units import Conversion, conversion

_MARKS = {"point": ".", "comma": ",", None: ""}


@dataclass(frozen=True)
class Numbers:
    """A column's values, with NaN where a cell has none and the limit where it is a bound.

    `stated` is the unit in the file and `unit` that of the values; both are empty if unknown.
    """

    values: Array
    kinds: Indices
    stated: str
    unit: str


def _plays_alike(column: Column, name: str) -> bool:
    """Whether a name means the same quantity. N60 is corrected for energy, and so is not N."""
    return column.role == (role_of(name) or None) and ("60" in name) == ("60" in column.name)


def column_named(group: Group, name: str) -> Column | None:
    """The column that a name means. Of several that share it, `NAME#2` is the second."""
    plain, _, place = name.rpartition("#")
    if not (plain and place.isdecimal() and len(place) < 5):
        plain, place = name, ""
    found = (
        [column for column in group.columns if column.name == plain]
        or [column for column in group.columns if column.answers_to(plain)]
        or [column for column in group.columns if _plays_alike(column, plain)]
    )
    if place:
        return dict(enumerate(found, 1)).get(int(place))
    if len(found) > 1:
        cause = f"{len(found)} columns of {group.name} answer to '{name}'"
        raise InputError("quantity", cause, f"Write '{name}#1' for the first, and so on.")
    return found[0] if found else None


def groups_named(groups: Sequence[Group], names: Sequence[str]) -> list[Group]:
    """The groups of these names; all if there is no name."""
    known = {key_of(group.name): group.name for group in groups}
    for name in names:
        if key_of(name) not in known:
            raise InputError("tables", f"there is no table '{name}'", suggest(name, known.values()))
    wanted = {key_of(name) for name in names} or set(known)
    return [group for group in groups if key_of(group.name) in wanted]


def _decimal_mark(group: Group, column: Column, unclear: str) -> str:
    """The mark that the column proves, or else the table; a point wherever that is safe."""
    if mark := proven_mark(column.cells):
        return mark
    marks = (read_cell(text).mark for other in group.columns for text in other.cells)
    if "." in unclear and group.point_is_decimal and next(filter(None, marks), ".") == ".":
        return "."
    mixed = any(read_cell(text).mark for text in set(column.cells))
    mark = proven_mark(text for other in group.columns for text in set(other.cells))
    if mark and not mixed and (mark in unclear or not group.point_is_decimal or mark == "."):
        return mark
    cell = read_cell(unclear)
    line = group.lines[column.cells.index(unclear)]
    cause = (
        f"'{unclear}' ({column.name}, line {line}) is ambiguous: it may be "
        f"{cell.with_point:g} or {cell.with_comma:g}"
    )
    raise InputError("decimal", cause, 'State the decimal mark, as "point" or "comma".')


def _conversions(column: Column, units: set[str], stated: str) -> dict[str, Conversion]:
    """The conversion for each unit typed in a cell, and under "" that of the other cells."""
    found = {unit: conversion(unit) or Conversion(1, unit) for unit in units}
    if stated or len({each.factor for each in found.values()}) == 1:
        stated = stated or min(units)
        found[""] = conversion(stated) or Conversion(1, stated)
    elif not found:
        found[""] = Conversion(1, "")
    if len({each.unit for each in found.values()}) > 1:
        cause = f"the column {column.name} mixes the units {', '.join(sorted(units | {stated}))}"
        raise InputError("quantity", cause, "Give it one unit.")
    return found


def numbers_in(group: Group, column: Column, decimal: str | None = None, unit: str = "") -> Numbers:
    """Read a column. `unit` stands in for the file's own."""
    cells = {text: read_cell(text) for text in dict.fromkeys(column.cells)}
    unclear = next((text for text, cell in cells.items() if cell.ambiguous), "")
    mark = _MARKS[decimal] or (_decimal_mark(group, column, unclear) if unclear else ".")
    typed = {cell.unit for cell in cells.values()} - {""}
    conversions = _conversions(column, typed, unit or column.unit)
    values, kinds = {}, {}
    for text, cell in cells.items():
        known = cell.numeric and cell.unit in conversions
        value = cell.with_comma if (cell.mark or mark) == "," else cell.with_point
        values[text] = value * conversions[cell.unit].factor if known else np.nan
        kinds[text] = int(Kind.TEXT if cell.numeric and not known else cell.kind)
    return Numbers(
        np.array([values[text] for text in column.cells], float),
        np.array([kinds[text] for text in column.cells], np.intp),
        unit or column.unit or ", ".join(sorted(typed)),
        next(iter(conversions.values())).unit,
    )


def measured(group: Group, column: Column, decimal: str | None = None, unit: str = "") -> Array:
    """A column's plain numbers, with NaN for bounds too."""
    numbers = numbers_in(group, column, decimal, unit)
    return np.where(numbers.kinds == Kind.NUMBER, numbers.values, np.nan)


def depths_in(
    group: Group, columns: Sequence[Column], decimal: str | None = None
) -> tuple[Array, list[str]]:
    """Each row's depth in m, from the first of the columns that gives one, and notes on that."""
    depths, notes = np.full(len(group.lines), np.nan), []
    for column in columns:
        numbers = numbers_in(group, column, decimal)
        if numbers.unit not in ("m", ""):
            cause = f"the depths in {column.name} are in '{numbers.stated}', which is not a length"
            raise InputError("depth_column", cause, "Name the column of depths, or mend its unit.")
        taken = np.isnan(depths) & (numbers.kinds == Kind.NUMBER)
        if taken.any():
            depths[taken] = numbers.values[taken]
            unit = f"in {numbers.stated}" if numbers.stated else "taken to be in m"
            notes.append(f"Depth is {column.name}, {unit}.")
    if (depths < 0).any() and not (depths > 0).any():
        notes.append("The file counts depth as negative; the sign is reversed.")
        depths = np.abs(depths)
    return depths, notes
