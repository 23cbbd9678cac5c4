"""AGS4 and AGS3, the transfer formats of the Association of Geotechnical Specialists."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from sys import intern

from geobeta.core.errors import InputError
from geobeta.site.cells import plain_number
from geobeta.site.tables import (
    Column,
    Group,
    SiteFile,
    depth_columns,
    role_of,
    some_lines,
    transposed,
)

AGS4_START = re.compile(r'(?im)^[ \t]*"?GROUP"?[ \t]*([,;\t])[ \t]*"?\w+"?\W*\n\W*HEADING\b')
AGS3_START = re.compile(r'(?m)^[ \t]*"?\*\*\??[A-Z]{3,4}"?[ \t,]*\n\s*"?\*')
_RECORD = re.compile(r'[ \t]*"?(?:GROUP|HEADING|UNIT|TYPE|DATA)"?[ \t]*[,;\t]', re.IGNORECASE)
_BARE = re.compile(r"[\s,;]*")


@dataclass
class _Draft:
    """A group while it is being read."""

    name: str
    headings: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    broken: list[int] = field(default_factory=list)

    def add(self, line: int, cells: list[str]) -> None:
        width = len(self.headings)
        if not width or len(cells) < width or any(cells[width:]):
            self.broken.append(line)
        else:
            self.rows.append(list(map(intern, cells[:width])))
            self.lines.append(line)

    def finish(self) -> Group:
        units = self.units + [""] * len(self.headings)
        cells = transposed(self.rows, len(self.headings))
        columns = [
            Column(heading, unit.strip(), column, role_of(heading))
            for heading, unit, column in zip(self.headings, units, cells, strict=False)
        ]
        warning = (
            f"{len(self.broken)} row(s) of {self.name} do not have one field for each heading and "
            f"are left out ({some_lines(self.broken)})."
        )
        warnings = (warning,) if self.broken else ()
        return Group(self.name, columns, self.lines, depth_columns(columns), warnings=warnings)


def _fields(record: str, separator: str, width: int) -> list[str]:
    """A record's fields. Splitting between quotes also survives a stray quote in a text."""
    record = record.strip()
    if record[:1] == record[-1:] == '"':
        fields = record[1:-1].split(f'"{separator}"')
        if len(fields) == width:
            plain = record.count('"') == 2 * width
            return fields if plain else [text.replace('""', '"') for text in fields]
    try:
        return next(csv.reader([record], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return record.split(separator)[:1]


def _headings(cells: Sequence[str]) -> list[str]:
    headings = [cell.strip().lstrip("*?").upper() for cell in cells]
    while headings and not headings[-1]:
        headings.pop()
    return headings


def _records(text: str) -> Iterator[tuple[int, str]]:
    """AGS4 records with their line numbers. A line without a descriptor continues the last."""
    start, parts = 0, list[str]()
    for number, line in enumerate(text.split("\n"), 1):
        if _RECORD.match(line):
            if parts:
                yield start, " ".join(parts)
            start, parts = number, [line]
        elif parts and not _BARE.fullmatch(line):
            if len(parts) == 1 and parts[0].count('"') % 2 == 0:
                yield start, parts[0]
                start, parts = number, []
            parts.append(line)
    if parts:
        yield start, " ".join(parts)


def _groups_of_ags4(text: str, separator: str) -> Iterator[Group]:
    draft = _Draft("")
    for line, record in _records(text):
        descriptor, *cells = _fields(record, separator, len(draft.headings) + 1) or [""]
        match descriptor.strip().upper():
            case "GROUP":
                yield draft.finish()
                draft = _Draft("".join(_headings(cells)))
            case "HEADING":
                yield draft.finish()
                draft = _Draft(draft.name, _headings(cells))
            case "UNIT":
                draft.units = cells
            case "DATA":
                draft.add(line, cells)
            case other if other != "TYPE":
                draft.broken.append(line)
    yield draft.finish()


def _groups_of_ags3(text: str) -> Iterator[Group]:
    """In AGS3, headings and units run on after a comma, and rows in a `<CONT>` row."""
    draft, units_run_on = _Draft(""), False
    for line, record in enumerate(text.split("\n"), 1):
        if _BARE.fullmatch(record):
            continue
        cells = _fields(record, ",", len(draft.headings)) or [""]
        runs_on = record.rstrip().endswith('",')
        if cells[0].startswith("**"):
            yield draft.finish()
            draft = _Draft("".join(_headings(cells)))
        elif cells[0].startswith("*") and not draft.rows:
            draft.headings += _headings(cells)
        elif cells[0] == "<UNITS>" or units_run_on:
            units = cells if units_run_on else ["", *cells[1:]]
            draft.units += units[:-1] if runs_on else units
            units_run_on = runs_on and len(draft.units) < len(draft.headings)
        elif cells[0] == "<CONT>" and draft.rows:
            for place, more in enumerate(cells[1 : len(draft.headings)], 1):
                draft.rows[-1][place] += more
        else:
            draft.add(line, cells)
    yield draft.finish()


def _area_ratios(groups: Sequence[Group]) -> dict[str, float]:
    return {
        borehole: ratio
        for group in groups
        if group.name == "SCPG"
        for borehole, cell in zip(group.boreholes(), group.cells("SCPG_CAR"), strict=True)
        if 0 < (ratio := plain_number(cell)) <= 1
    }


def _site_file(edition: str, found: Iterator[Group]) -> SiteFile:
    groups = [group for group in found if group.columns]
    if not groups:
        cause = f"begins as {edition} but holds no group with headings"
        raise InputError("", cause, "Export it again.")
    return SiteFile(edition, groups, area_ratios=_area_ratios(groups))


def read_ags4(text: str, separator: str = ",") -> SiteFile:
    """The groups of an AGS4 file."""
    return _site_file("AGS4", _groups_of_ags4(text, separator))


def read_ags3(text: str) -> SiteFile:
    """The groups of an AGS3 file."""
    return _site_file("AGS3", _groups_of_ags3(text))
