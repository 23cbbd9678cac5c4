"""Finding the table in a sheet as people lay it out: titles, a units row, gaps and totals."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from geobeta.core.errors import InputError
from geobeta.site.cells import Kind, read_cell
from geobeta.site.tables import (
    Column,
    Group,
    depth_columns,
    depth_rank,
    key_of,
    role_of,
    some_lines,
    transposed,
)
from geobeta.site.units import conversion, split_heading

_ROWS_ABOVE_HEADER = 200
_ROWS_JUDGED = 60
_MOST_COLUMNS = 1000
MOST_CELLS = 20_000_000
_UNLIKE_A_NAME = re.compile(r":$|[0-9][.,][0-9]+$|^-?inf(inity)?$", re.IGNORECASE)
_SUMMARY = re.compile(
    r"((sub|grand)?totals?|sum|summe|totaal|mean|average|avg|median|min(imum)?|max(imum)?|count"
    r"|(std?|standard)dev(iation)?|std|sd|variance|cov|coefficientofvariation|characteristic"
    r"|mittelwert|standardabweichung|gemiddelde?|moyenne|écarttype)(values?)?"
)


class Row(NamedTuple):
    """The cells of one line that is not empty."""

    line: int
    cells: Sequence[str]

    @property
    def width(self) -> int:
        """How many cells there are up to the last that is filled."""
        return max(place for place, cell in enumerate(self.cells, 1) if cell)

    def at(self, place: int) -> str:
        """A cell; blank beyond the row's end."""
        return self.cells[place] if place < len(self.cells) else ""


def _is_units(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell and key_of(cell) not in ("unit", "units")]
    known = [cell for cell in filled if conversion(cell) or re.fullmatch(r"[(\[].*[)\]]", cell)]
    numeric = any(read_cell(cell).numeric for cell in filled)
    labelled = key_of(row.at(0)) in ("unit", "units") and row.at(0).isupper()
    return not numeric and bool(known) and (2 * len(known) >= len(filled) or labelled)


def _is_familiar(heading: str) -> bool:
    name, unit = split_heading(heading)
    return bool(unit or role_of(name)) or depth_rank(name) is not None


def _may_be_header(row: Row) -> bool:
    """Words only; or a depth heading first, where the other columns are named by numbers."""
    if row.at(0)[:1].isalpha() and depth_rank(split_heading(row.at(0))[0]) == 0:
        return True
    kinds = (read_cell(cell).kind for cell in row.cells if cell != "#")
    return all(kind in (Kind.TEXT, Kind.BLANK) for kind in kinds) and not _is_units(row)


def _merit(header: Row, below: Sequence[Row]) -> float:
    """How well a row heads those below: numbers under its names count for it, words against."""
    below = [row for row in below if not _is_units(row)]
    merit, numbers_seen = 0.0, False
    for place, heading in enumerate(header.cells[:_MOST_COLUMNS]):
        cells = [read_cell(row.at(place)) for row in below] if heading else []
        numbers = sum(cell.numeric for cell in cells)
        words = sum(cell.kind == Kind.TEXT for cell in cells)
        if numbers and 2 * numbers >= words:
            numbers_seen = True
            merit += 1 + max(numbers - 2 * words, 0) / _ROWS_JUDGED
            merit -= 0.25 * (cells[0].kind == Kind.TEXT)
        merit += 0.5 * _is_familiar(heading) - bool(_UNLIKE_A_NAME.search(heading))
    return max(merit, 0.01) if numbers_seen else 0.0


def header_place(rows: Sequence[Row]) -> int | None:
    """Which row names the columns, if any does."""
    merits = {
        place: _merit(row, rows[place + 1 : place + 1 + _ROWS_JUDGED])
        for place, row in enumerate(rows[:_ROWS_ABOVE_HEADER])
        if _may_be_header(row)
    }
    best = max(merits, key=merits.__getitem__, default=None)
    if best is None or not merits[best]:
        return None
    earlier = (place for place in merits if merits[place] and _starts_table(rows, place))
    return min(best, next(earlier, best))


def _starts_table(rows: Sequence[Row], place: int) -> bool:
    """Whether a row is beyond doubt a header: a familiar name, and numbers straight below."""
    header, below = rows[place], [row for row in rows[place + 1 : place + 4] if not _is_units(row)]
    if len(below) < 2 or not _may_be_header(header):
        return False
    return any(
        _is_familiar(heading)
        and (split_heading(heading)[1] or depth_rank(heading) is not None)
        and all(read_cell(row.at(at)).numeric for row in below[:2])
        for at, heading in enumerate(header.cells[:_MOST_COLUMNS])
    )


def _is_summary(row: Row) -> bool:
    label = next(cell for cell in row.cells if cell)[:40].partition("(")[0]
    return bool(_SUMMARY.fullmatch(key_of(label)))


def _agreed_unit(heading: str, in_heading: str, below: str) -> str:
    below = "" if read_cell(below).kind == Kind.MISSING else below
    known = {conversion(in_heading), conversion(below)} - {None}
    if len(known) > 1:
        cause = f"gives '{heading}' the unit '{below}' in the row below"
        raise InputError("", cause, "Keep the right one of the two units.")
    return in_heading if conversion(in_heading) else below or in_heading


def _columns(header: Row, units: Row, rows: Sequence[Row]) -> Iterator[Column]:
    width = len(header.cells)
    padded = [[*row.cells[:width], *[""] * (width - len(row.cells))] for row in rows]
    for place, cells in enumerate(transposed(padded, width)):
        heading = " ".join(unicodedata.normalize("NFKC", header.at(place)).split())
        name, unit = split_heading(heading)
        unit = _agreed_unit(heading, unit, units.at(place).strip("()[] "))
        if heading or any(cells):
            aliases = (heading, f"{name} {unit}")
            yield Column(name or f"column {place + 1}", unit, cells, role_of(name), aliases)


def _filled_down(column: Column) -> Column:
    """A borehole named once for a run of rows, as in merged cells, named in each of them."""
    cells, last = [], ""
    for cell in column.cells:
        last = cell or last
        cells.append(last)
    return replace(column, cells=cells)


def _group(name: str, rows: Sequence[Row], point_is_decimal: bool) -> Group:
    header, *body = rows
    header = Row(header.line, header.cells[: header.width])
    if header.width > _MOST_COLUMNS or header.width * len(body) > MOST_CELLS:
        cause = f"has a table of more than {_MOST_COLUMNS} columns or {MOST_CELLS:,} cells"
        raise InputError("", cause, "Give each quantity a column, and each test a row.")
    units = body.pop(0) if body and _is_units(body[0]) else Row(0, ())
    warnings = []
    if totals := [row.line for row in body if _is_summary(row)]:
        warnings.append(f"Totals or averages are left out ({some_lines(totals)}).")
    body = [row for row in body if not _is_summary(row) and row.at(0) != "TYPE"]
    columns = list(_columns(header, units, body))
    for place, column in enumerate(columns):
        if column.role == "borehole" and any(column.cells) and not all(column.cells):
            columns[place] = _filled_down(column)
            warnings.append(f"Rows with no {column.name} are taken to belong to the one above.")
    lines = [row.line for row in body]
    depths = depth_columns(columns)
    depths = depths if any(column.name == "SAMP_TOP" for column in depths) else depths[:1]
    return Group(name, columns, lines, depths, name, point_is_decimal, tuple(warnings))


def tables_in(name: str, rows: Sequence[Row], point_is_decimal: bool) -> list[Group]:
    """The tables of a sheet. Those under one and the same header share a name."""
    first = header_place(rows)
    if first is None:
        return []
    starts = [first] + [
        place
        for place in range(first + 2, len(rows))
        if rows[place].cells == rows[first].cells
        or (_may_be_header(rows[place]) and _starts_table(rows, place))
    ]
    names: dict[tuple[str, ...], str] = {}
    groups = []
    for start, end in pairwise([*starts, len(rows)]):
        own = f"{name} {len(names) + 1}" if names else name
        own = names.setdefault(tuple(rows[start].cells), own)
        groups.append(_group(own, rows[start:end], point_is_decimal))
    above = [row.line for row in rows[:first] if _numbers_in(row) >= max(2, len(row.cells) / 2)]
    if above:
        warning = f"Numbers above the header are not read ({some_lines(above)})."
        groups[0] = replace(groups[0], warnings=(*groups[0].warnings, warning))
    return groups


def _numbers_in(row: Row) -> int:
    return sum(read_cell(cell).numeric for cell in row.cells)
