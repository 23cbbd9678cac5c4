"""Tables saved as text, with commas, semicolons, tabs, bars or spaces between the columns."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from sys import intern

from geobeta.core.errors import InputError
from geobeta.site.cells import read_cell
from geobeta.site.readers.sheets import Row, header_place, tables_in
from geobeta.site.tables import SiteFile

_SEPARATORS = ("\t", ";", "|", ",", " ")
_NO_SEPARATOR = "\x1f"
_ROWS_SAMPLED = 300
_WORD = re.compile(r'"[^"]*"|\S+(?: [(\[][^()\[\]]*[)\]])?')


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        for number, line in enumerate(io.StringIO(text), 1):
            words = line.split() if line.lstrip()[:1] in "([" else _WORD.findall(line.lstrip("#"))
            yield number, [word.strip('"') for word in words]
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if any(cell.count("\n") > 1 and cell.count(separator) > 3 for cell in cells):
                raise csv.Error("a quote is not closed")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        cause = f"cannot be read as a table from line {number} on ({error})"
        raise InputError("", cause, "Check the quotes there.") from None


def _rows(text: str, separator: str) -> Iterator[Row]:
    for number, cells in _split(text, separator):
        if cells and cells[0].startswith("# ") and cells[0][2:3].isalpha():  # a commented header
            cells[0] = cells[0][2:]
        cells = [intern(cell.strip()) for cell in cells]
        if any(cells) and not cells[0].startswith(("```", "sep=")):
            yield Row(number, cells)


def _separates(text: str, separator: str) -> bool:
    """Whether a separator gives a header of several names, and splits most rows below it."""
    try:
        rows = list(islice(_rows(text, separator), _ROWS_SAMPLED))
    except InputError:
        return separator != " " and text.count(separator) >= text.count("\n") / 2
    place = header_place(rows)
    if place is None or len(rows[place].cells) < 2:
        return False
    widths = [len(row.cells) for row in rows[place + 1 :]]
    return 2 * sum(width > 1 for width in widths) >= len(widths)


def _refuse_shifted(rows: Sequence[Row], separator: str) -> None:
    """Refuse rows whose cells cannot be matched to the header's names."""
    place = header_place(rows) or 0
    width = len(rows[place].cells)
    named = rows[place].width
    for row in rows[place + 1 :]:
        if not any(read_cell(cell).numeric for cell in row.cells):
            width = named = max(width, len(row.cells))
        elif (len(row.cells) > width and any(row.cells[named:])) or (
            separator == " " and len(row.cells) != width
        ):
            cause = f"has {len(row.cells)} cells in line {row.line}, but {width} in its header"
            fix = (
                "A decimal comma, a separator within a text or a missing cell may have shifted "
                "them: save the table with semicolons or as XLSX."
            )
            raise InputError("", cause, fix)


def read_delimited(text: str, name: str) -> SiteFile:
    """The table in a text file."""
    separator = next((each for each in _SEPARATORS if _separates(text, each)), _NO_SEPARATOR)
    rows = list(_rows(text, separator))
    groups = tables_in(name, rows, point_is_decimal=separator != ";")
    if not groups:
        raise InputError(
            "",
            "is not AGS, GEF, BRO-XML or XLSX, and holds no header with numbers below it",
            "A table needs a row that names its columns, then a row for each test.",
        )
    _refuse_shifted(rows, separator)
    return SiteFile("CSV", groups)
