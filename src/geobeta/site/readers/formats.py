"""Telling a file's format from its content, whatever its extension."""

from pathlib import Path

from geobeta.core.errors import InputError
from geobeta.core.files import decode, read_bytes
from geobeta.site.readers.ags import AGS3_START, AGS4_START, read_ags3, read_ags4
from geobeta.site.readers.bro import read_bro
from geobeta.site.readers.delimited import read_delimited
from geobeta.site.readers.gef import GEF_START, read_gef
from geobeta.site.readers.workbook import read_workbook
from geobeta.site.tables import SiteFile

MOST_BYTES = 100_000_000
_HEAD = 8192
_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "an XLS workbook, or one locked by a password",
    b"%PDF": "a PDF document",
    b"\x1f\x8b": "a gzip archive",
}


def parse_site_file(content: bytes, name: str) -> SiteFile:
    """The tables in a file's content. `name` is given to a table that has none."""
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content)
    for start, kind in _NOT_READ.items():
        if content.startswith(start):
            raise InputError("", f"is {kind}, which is not read", "Save its table as XLSX or CSV.")
    text = decode(content)
    head = text[:_HEAD]
    if not text or text.isspace():
        raise InputError("", "is empty", "Export it again.")
    if head.lstrip().startswith("<"):
        return read_bro(text)
    if ags4 := AGS4_START.search(head):
        return read_ags4(text, separator=ags4[1])
    if AGS3_START.search(head):
        return read_ags3(text)
    if GEF_START.search(head):
        return read_gef(text)
    return read_delimited(text.replace("\0", ""), name)


def read_site_file(path: Path) -> SiteFile:
    """The tables of an AGS, GEF, BRO-XML, CSV or XLSX file."""
    content = read_bytes(path, MOST_BYTES)
    try:
        return parse_site_file(content, path.stem)
    except InputError as error:
        raise InputError(str(path), error.cause, error.fix) from None
