"""Cone tests in the Geotechnical Exchange Format (GEF-CPT-Report)."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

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
from geobeta.site.units import conversion

GEF_START = re.compile(r"(?im)^[ \t]*#[ \t]*(GEFID|COLUMNINFO)[ \t]*=")
_END_OF_HEADER = re.compile(r"(?im)^[ \t]*#[ \t]*EOH\b.*")
_KEYWORD = re.compile(r"(?m)^[ \t]*#[ \t]*(\w+)[ \t]*=(.*)")
_NAMES_BY_QUANTITY_NUMBER = {
    1: ("penetration length",),
    2: ("qc", "cone resistance"),
    3: ("fs", "local friction", "sleeve friction"),
    4: ("Rf", "friction ratio"),
    5: ("u1", "pore pressure u1"),
    6: ("u2", "pore pressure u2"),
    7: ("u3", "pore pressure u3"),
    11: ("corrected depth",),
    13: ("qt", "corrected cone resistance"),
    14: ("qn", "net cone resistance"),
    15: ("Bq", "pore ratio"),
}
_DEPTHS = ("penetration length", "corrected depth")
_AREA_RATIO, _PREDRILLED_DEPTH = 3, 13
_VOID_DEPTH = 99

Header = Mapping[str, Sequence[str]]


def _first(header: Header, keyword: str) -> str:
    return next(iter(header.get(keyword, ())), "")


def _numbered(header: Header, keyword: str) -> dict[int, list[str]]:
    """The lines `#KEYWORD= number, ...`, by number."""
    lines = ([part.strip() for part in line.split(",")] for line in header.get(keyword, ()))
    return {
        int(first): rest for first, *rest in lines if re.fullmatch(r"[0-9]{1,4}", first) and rest
    }


def _records(header: Header, data: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    between_columns = _first(header, "COLUMNSEPARATOR")
    between_records = _first(header, "RECORDSEPARATOR") or "!"
    for number, line in enumerate(data.split("\n"), first_line):
        for record in line.split(between_records):
            if between_columns and between_columns in record:
                cells = [cell.strip() for cell in record.split(between_columns)]
            else:
                cells = record.replace(";", " ").split()
            if any(cells):
                yield number, cells


def _column(info: Sequence[str], void: float, cells: Sequence[str]) -> Column:
    unit, label, number, *_ = (*info, "", "")
    if len(info) > 3 and not number.isdecimal():
        label, number = ", ".join(info[1:-1]), info[-1]
    known = _NAMES_BY_QUANTITY_NUMBER.get(int(number[:9]) if number.isdecimal() else 0, ())
    name, *aliases = (*known, label or f"quantity {number}")
    voids = {cell for cell in set(cells) if abs(plain_number(cell) - void) <= 1e-6 * abs(void)}
    cells = ["" if cell in voids else cell for cell in cells]
    return Column(name, unit, cells, role_of(name), tuple(aliases))


def _measurement(header: Header, number: int) -> float:
    value, unit, *_ = (*_numbered(header, "MEASUREMENTVAR").get(number, []), "", "")
    known = conversion(unit)
    return abs(plain_number(value)) * (known.factor if known else 1)


def _read_header(text: str) -> Header:
    header = defaultdict(list)
    for keyword, value in _KEYWORD.findall(text):
        header[keyword.upper()].append(value.strip())
    kind = _first(header, "REPORTCODE") + _first(header, "PROCEDURECODE")
    if re.search("BORE|DISS|SIEVE", kind.upper()) and "CPT" not in kind.upper():
        cause = f"is a GEF file of another kind than a cone test ({kind.split(',')[0]})"
        raise InputError("", cause, "Give a GEF-CPT-Report, or save the values as a table.")
    return header


def read_gef(text: str) -> SiteFile:
    """One sounding. A void blanks its own cell only, and depth is the penetration length."""
    end = _END_OF_HEADER.search(text)
    header = _read_header(text[: end.start()] if end else "")
    infos, voids = _numbered(header, "COLUMNINFO"), _numbered(header, "COLUMNVOID")
    infos.pop(0, None)
    if not end or not infos:
        cause = f"is a GEF file without {'#COLUMNINFO' if end else '#EOH'}"
        raise InputError("", cause, "It may be cut short: export it again.")
    width = max(infos)
    records = list(_records(header, text[end.end() :], text.count("\n", 0, end.end()) + 1))
    whole = [(line, cells[:width]) for line, cells in records if len(cells) >= width]
    cells = transposed([row for _, row in whole], width)
    columns = [
        _column(info, plain_number(voids.get(number, [""])[0]), cells[number - 1])
        for number, info in sorted(infos.items())
    ]
    name = _first(header, "TESTID") or "CPT"
    depths = [column for wanted in _DEPTHS for column in columns if column.name == wanted]
    depths = depths or depth_columns(columns)
    short = [line for line, row in records if len(row) < width]
    warnings = _miscounts(short, len(records), plain_number(_first(header, "LASTSCAN")))
    group = Group("CPT", columns, [line for line, _ in whole], depths[:1], name, True, warnings)
    predrilled, ratio = _measurement(header, _PREDRILLED_DEPTH), _measurement(header, _AREA_RATIO)
    return SiteFile(
        "GEF",
        [group],
        {name: predrilled} if 0 < predrilled < _VOID_DEPTH else {},
        {name: ratio} if 0 < ratio <= 1 else {},
    )


def _miscounts(short: Sequence[int], rows: int, announced: float) -> tuple[str, ...]:
    warnings = []
    if short:
        warnings.append(
            f"{len(short)} row(s) have too few columns and are left out ({some_lines(short)})."
        )
    if announced > 0 and announced != rows:
        warnings.append(
            f"LASTSCAN announces {announced:.0f} rows, but the file holds {rows}; these are read."
        )
    return tuple(warnings)
