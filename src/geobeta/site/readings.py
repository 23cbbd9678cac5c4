"""From a file's tables to the chosen values of one quantity. Whatever is left out is told."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from geobeta.core.arrays import Array, Indices, Mask
from geobeta.core.errors import InputError, suggest
from geobeta.site.cells import Kind
from geobeta.site.columns import (
    Numbers,
    column_named,
    depths_in,
    groups_named,
    measured,
    numbers_in,
)
from geobeta.site.cone import asks_for_strength, strength_warnings, undrained_strength
from geobeta.site.omissions import omissions, with_refusals
from geobeta.site.selection import Selection
from geobeta.site.strata import in_stratum
from geobeta.site.tables import Column, Group, SiteFile, key_of, some_lines
from geobeta.site.units import conversion

_DEPTH_TOLERANCE = 1e-9
_STRENGTH_HEADINGS = ("TRIT_CU", "TRIX_CU", "LVAN_VNPK", "IVAN_IVAN", "TRIT_DEVF", "TRIX_DEVF")


@dataclass(frozen=True)
class Readings:
    """The chosen values in our units, in the file's order. An unknown depth or x is NaN.

    Values with the same entry in `specimens` are stages of one specimen. `notes` say how the
    file was read, and `warnings` what may bias the statistics.
    """

    values: Array
    depths: Array
    x: Array
    boreholes: NDArray[np.object_]
    specimens: NDArray[np.object_]
    unit: str
    transformation_cov: float = 0.0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def numbered(labels: NDArray[np.object_]) -> Indices:
    """A number for each label, counted from 0 in the order in which they first appear."""
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels], np.intp)


def _unknown_quantity(groups: Sequence[Group], quantity: str) -> InputError:
    names = dict.fromkeys(
        column.name for group in groups for column in group.columns if any(column.cells)
    )
    fix = suggest(quantity, names)
    if asks_for_strength(quantity) and (tests := [n for n in _STRENGTH_HEADINGS if n in names]):
        fix = f"Name the test: {', '.join(tests)}."
    return InputError("quantity", f"the file has no column '{quantity}'", fix)


def _sources(site: SiteFile, selection: Selection) -> list[tuple[Group, Column | None]]:
    """The groups that hold the quantity, with its column; with none where it is derived."""
    groups = groups_named(site.groups, selection.tables)
    found = [(group, column_named(group, selection.quantity)) for group in groups]
    sources = [(group, column) for group, column in found if column]
    if not sources and asks_for_strength(selection.quantity):
        return [(each, None) for each in groups if each.playing("qc") or each.playing("qt")]
    names = list(dict.fromkeys(group.name for group, _ in sources))
    if len(names) > 1 and not selection.tables:
        cause = f"'{selection.quantity}' is in several tables: {', '.join(names[:24])}"
        raise InputError("tables", cause, "Name one, or several to pool them.")
    return list(sources)


def _depth_columns(group: Group, selection: Selection) -> Sequence[Column]:
    if selection.depth_column is None:
        return group.depths
    if column := column_named(group, selection.depth_column):
        return [column]
    fix = suggest(selection.depth_column, [column.name for column in group.columns])
    raise InputError("depth_column", f"there is no column '{selection.depth_column}'", fix)


def _plain(name: str) -> str:
    return "".join(name.casefold().split())


def _borehole_names(given: Sequence[str], known: set[str], key: str) -> list[str]:
    """The file's spellings of some boreholes, whatever their case and spaces."""
    spellings = {_plain(name): name for name in sorted(known)}
    names = []
    for name in given:
        match = name if name in known else spellings.get(_plain(name))
        if match is None:
            cause = f"the quantity has no row in a borehole '{name}'"
            raise InputError(key, cause, suggest(name, sorted(known)))
        names.append(match)
    return names


def _in_boreholes(boreholes: Sequence[str], wanted: Sequence[str]) -> Mask:
    plain = {_plain(name) for name in wanted}
    taken = {name for name in set(boreholes) if _plain(name) in plain}
    return np.array([not wanted or name in taken for name in boreholes], bool)


def _chosen_rows(
    site: SiteFile, group: Group, selection: Selection, depths: Array
) -> tuple[Mask, list[str]]:
    boreholes = group.boreholes()
    chosen, warnings = _in_boreholes(boreholes, selection.boreholes), []
    if selection.top is not None or selection.bottom is not None:
        if len(depths) and np.isnan(depths).all():
            cause = f"no column of {group.name} is known to hold depths"
            raise InputError("depth_column", cause, "Name it, or leave out top and bottom.")
        top = -np.inf if selection.top is None else selection.top - _DEPTH_TOLERANCE
        bottom = np.inf if selection.bottom is None else selection.bottom + _DEPTH_TOLERANCE
        if lines := np.array(group.lines)[chosen & np.isnan(depths)].tolist():
            warnings.append(f"{len(lines)} row(s) have no depth: left out ({some_lines(lines)}).")
        chosen &= (top <= depths) & (depths <= bottom)
    if selection.stratum is not None:
        inside, doubts = in_stratum(site, group, selection.stratum, depths)
        chosen &= inside
        warnings += doubts
    predrilled = np.array([site.predrilled.get(name, -np.inf) for name in boreholes])
    if (loose := chosen & (depths < predrilled - _DEPTH_TOLERANCE)).any():
        warnings.append(
            f"{loose.sum()} reading(s) lie in the predrilled (pre-excavated) length, above "
            f"{predrilled[loose].max():g} m. They do not measure the ground and are left out."
        )
    return chosen & ~loose, warnings


def _specimens(group: Group, depths: Array, rows: Indices) -> list[str]:
    """A label for each row: rows of one borehole, depth and sample share theirs."""
    keys = [column.cells for column in group.columns if column.role == "specimen"]
    if not keys and not (group.playing("borehole") and np.isfinite(depths).all()):
        return [f"{group.name} {group.borehole} line {group.lines[row]}" for row in rows]
    boreholes = group.boreholes()
    return [
        "|".join((boreholes[row], f"{depths[row]:g}", *(cells[row] for cells in keys)))
        for row in rows
    ]


def _unit_remarks(column: Column, numbers: Numbers) -> tuple[list[str], list[str]]:
    """Notes and warnings on a column's unit."""
    known = conversion(numbers.stated)
    if known and known.factor != 1:
        change = f"from {numbers.stated} to {known.unit} (× {known.factor:g})"
        return [f"{column.name} is converted {change}."], []
    if numbers.unit and conversion(numbers.unit):
        return [f"{column.name} is in {numbers.unit}."], []
    if numbers.stated:
        return [], [f"The unit '{numbers.stated}' is not known, so the values are not converted."]
    if column.role == "spt":
        return [], []
    return [], [f"{column.name} has no unit, so its values are not converted; `unit` states one."]


def _from_group(
    site: SiteFile, group: Group, column: Column | None, selection: Selection
) -> tuple[Readings, int]:
    """One group's readings, and how many of them took qc for qt."""
    depths, notes = depths_in(group, _depth_columns(group, selection), selection.decimal)
    chosen, warnings = _chosen_rows(site, group, selection, depths)
    if column is None:
        numbers, uncorrected = undrained_strength(site, group, selection, depths)
    else:
        numbers = numbers_in(group, column, selection.decimal, selection.unit or "")
        numbers = with_refusals(group, numbers) if column.role == "spt" else numbers
        uncorrected = np.zeros_like(chosen)
        on_unit, doubts = _unit_remarks(column, numbers)
        notes, warnings = on_unit + notes, doubts + warnings
    at_limit = selection.censored == "limit"
    warnings += omissions(group, column, numbers, chosen, at_limit)
    usable = np.isfinite(numbers.values) if at_limit else numbers.kinds == Kind.NUMBER
    rows = np.flatnonzero(chosen & usable)
    along = group.playing("x") if selection.x is None else None
    readings = Readings(
        numbers.values[rows],
        depths[rows],
        measured(group, along, selection.decimal)[rows] if along else np.full(len(rows), np.nan),
        np.array(group.boreholes(), object)[rows],
        np.array(_specimens(group, depths, rows), object),
        numbers.unit,
        notes=tuple(notes),
        warnings=(*group.warnings, *warnings),
    )
    return readings, int(uncorrected[rows].sum())


def _pooled(parts: Sequence[Readings], quantity: str) -> Readings:
    units = sorted({part.unit for part in parts if len(part.values)})
    if len(units) > 1:
        cause = f"'{quantity}' has units that do not agree: {', '.join(map(repr, units))}"
        raise InputError("quantity", cause, "State the unit in every table, or choose one table.")
    return Readings(
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.depths for part in parts]),
        np.concatenate([part.x for part in parts]),
        np.concatenate([part.boreholes for part in parts]),
        np.concatenate([part.specimens for part in parts]),
        "".join(units),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        warnings=tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
    )


def _why_empty(sources: Sequence[tuple[Group, Column | None]], readings: Readings) -> Iterator[str]:
    yield from readings.warnings
    for group, column in sources:
        if column and not any(column.cells):
            if column.name.endswith("_CU") and any(group.cells(f"{group.name}_DEVF")):
                yield f"{group.name}_DEVF is filled: half of that deviator stress is the strength."
            else:
                yield "Choose another quantity."
            return
    depths = np.concatenate([depths_in(group, group.depths, "point")[0] for group, _ in sources])
    if np.isfinite(depths).any():
        yield f"The rows lie between {np.nanmin(depths):g} and {np.nanmax(depths):g} m."
    yield "Widen the choice of depths, boreholes or stratum."


def _placed(readings: Readings, selection: Selection, known: set[str]) -> Readings:
    if selection.x is None:
        return readings
    if not isinstance(selection.x, dict):
        return replace(readings, x=np.full(len(readings.values), selection.x))
    names = _borehole_names(list(selection.x), known, "x")
    places = dict(zip(names, selection.x.values(), strict=True))
    return replace(readings, x=np.array([places.get(name, np.nan) for name in readings.boreholes]))


def select(site: SiteFile, selection: Selection) -> Readings:
    """The values that a selection chooses. There is at least one."""
    sources = _sources(site, selection)
    if not sources or not key_of(selection.quantity):
        raise _unknown_quantity(site.groups, selection.quantity)
    known = {name for group, _ in sources for name in group.boreholes()}
    _borehole_names(selection.boreholes, known, "boreholes")
    parts = [_from_group(site, group, column, selection) for group, column in sources]
    readings = _pooled([part for part, _ in parts], selection.quantity)
    if not len(readings.values):
        cause = f"'{selection.quantity}' has no value in the rows chosen (count 0)"
        raise InputError("quantity", cause, " ".join(_why_empty(sources, readings)))
    if sources[0][1] is None:
        doubts = strength_warnings(selection, readings.values, sum(count for _, count in parts))
        readings = replace(
            readings,
            transformation_cov=selection.cone_factor_cov,
            warnings=(*doubts, *readings.warnings),
        )
    return _placed(readings, selection, known)
