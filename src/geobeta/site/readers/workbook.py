"""XLSX workbooks, checked for their unpacked size before they are opened."""

import io
import re
import zipfile
from collections.abc import Iterator

from geobeta.core.errors import InputError
from geobeta.core.files import decode
from geobeta.site.readers.bro import refuse_declarations
from geobeta.site.readers.sheets import MOST_CELLS, Row, tables_in
from geobeta.site.tables import SiteFile

MOST_UNPACKED_BYTES = 200_000_000
_FILLED_CELL = re.compile(r"""<(?:\w+:)?c\s[^<>]*?\br\s*=\s*["']([A-Za-z]+)([0-9]+)[^<>]*(?<!/)>""")
_ROW = re.compile(r"""<(?:\w+:)?row\s[^<>]*?\br\s*=\s*["']([0-9]+)[^<>]*(?<!/)>\s*<(?:\w+:)?c>""")


def _cells_spanned(xml: str) -> int:
    """The size of the rectangle that a sheet's values span, which is held in memory whole."""
    height = max((int(row[:12]) for row in _ROW.findall(xml)), default=0)
    letters = {"A"}
    for match in _FILLED_CELL.finditer(xml):
        letters.add(match[1][:6].upper())
        height = max(height, int(match[2][:12]))
    widths = (
        sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(name)))
        for name in letters
    )
    return height * max(widths)


def _check_archive(content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        if sum(member.file_size for member in members) > MOST_UNPACKED_BYTES:
            cause = f"unpacks to more than the limit of {MOST_UNPACKED_BYTES / 1e6:g} MB"
            raise InputError("", cause, "Save the sheet that you need as CSV.")
        if "xl/workbook.xml" not in archive.namelist():
            cause = "is a ZIP archive, but not an XLSX workbook"
            raise InputError("", cause, "Unpack it, or save it as XLSX or CSV.")
        for member in members:
            with archive.open(member) as file:
                xml = decode(file.read(member.file_size + 1))
            if xml.lstrip().startswith("<") and not member.filename.endswith(".svg"):
                refuse_declarations(xml)
            if _cells_spanned(xml) > MOST_CELLS:
                cause = f"has a sheet that spans more than the limit of {MOST_CELLS:,} cells"
                raise InputError("", cause, "Delete stray cells far from the table.")


def _text(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value).strip()


def _sheets(content: bytes) -> Iterator[tuple[str, list[Row]]]:
    from python_calamine import CalamineWorkbook

    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    for name in workbook.sheet_names:
        sheet = workbook.get_sheet_by_name(name)
        lines = enumerate(sheet.to_python(), (sheet.start or (0, 0))[0] + 1)
        rows = (Row(line, [_text(value) for value in values]) for line, values in lines)
        yield name, [row for row in rows if any(row.cells)]


def read_workbook(content: bytes) -> SiteFile:
    """The tables on all sheets. Formulas give the values last saved with them."""
    try:
        _check_archive(content)
        sheets = list(_sheets(content))
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the compiled reader is no Exception
        cause = f"is a damaged workbook ({str(error)[:100]})"
        raise InputError("", cause, "Open it, and save it again as XLSX or CSV.") from None
    groups = [group for name, rows in sheets for group in tables_in(name, rows, True)]
    if not groups:
        fix = "A table needs a row that names its columns, then a row for each test."
        raise InputError("", "holds no sheet with a header and numbers below it", fix)
    return SiteFile("XLSX", groups)
