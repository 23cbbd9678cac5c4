"""Cone tests in the XML of the Dutch key register of the subsurface (BRO)."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError, fromstring

from geobeta.core.errors import InputError
from geobeta.site.cells import plain_number
from geobeta.site.tables import Column, Group, SiteFile, role_of, transposed

_RECORD = {
    "penetrationLength": "m",
    "depth": "m",
    "elapsedTime": "s",
    "coneResistance": "MPa",
    "correctedConeResistance": "MPa",
    "netConeResistance": "MPa",
    "magneticFieldStrengthX": "nT",
    "magneticFieldStrengthY": "nT",
    "magneticFieldStrengthZ": "nT",
    "magneticFieldStrengthTotal": "nT",
    "electricalConductivity": "S/m",
    "inclinationEW": "deg",
    "inclinationNS": "deg",
    "inclinationX": "deg",
    "inclinationY": "deg",
    "inclinationResultant": "deg",
    "magneticInclination": "deg",
    "magneticDeclination": "deg",
    "localFriction": "MPa",
    "poreRatio": "-",
    "temperature": "degC",
    "porePressureU1": "MPa",
    "porePressureU2": "MPa",
    "porePressureU3": "MPa",
    "frictionRatio": "%",
}
_SYMBOLS = {
    "frictionRatio": ("Rf",),
    "poreRatio": ("Bq",),
    "netConeResistance": ("qn",),
    "porePressureU1": ("u1",),
    "porePressureU3": ("u3",),
}
_VOID = -999999


def refuse_declarations(xml: str) -> None:
    """Refuse XML that declares entities, which can expand without limit or read other files."""
    if re.search(r"<!(DOCTYPE|ENTITY)", xml, re.IGNORECASE):
        cause = "holds XML with a DOCTYPE or entity declarations, which is not read"
        raise InputError("", cause, "Remove them, or export the file again.")


def _parse(text: str) -> Element:
    refuse_declarations(text)
    try:
        return fromstring(re.sub(r"\A\s*<\?xml[^>]*>", "", text))
    except (ParseError, ValueError) as error:
        raise InputError("", f"is not well-formed XML ({error})", "Export it again.") from None


def _text(parent: Element, name: str) -> str:
    return (parent.findtext(f".//{{*}}{name}") or "").strip()


def _rows(result: Element) -> list[list[str]]:
    encoding = result.find(".//{*}TextEncoding")
    marks = {} if encoding is None else encoding.attrib
    blocks = _text(result, "values").split(marks.get("blockSeparator") or ";")
    rows = [
        [cell.strip() for cell in block.split(marks.get("tokenSeparator") or ",")]
        for block in blocks
        if block.strip()
    ]
    for number, row in enumerate(rows, 1):
        if len(row) != len(_RECORD):
            cause = f"has {len(row)} values in record {number} of its cone test"
            raise InputError("", cause, f"A record has {len(_RECORD)}: export the file again.")
    return rows


def _sounding(name: str, result: Element) -> Group:
    rows = _rows(result)
    columns = []
    for (heading, unit), cells in zip(_RECORD.items(), transposed(rows, len(_RECORD)), strict=True):
        voids = {cell for cell in set(cells) if plain_number(cell) == _VOID}
        kept = ["" if cell in voids else cell for cell in cells]
        if any(kept):
            columns.append(Column(heading, unit, kept, role_of(heading), _SYMBOLS.get(heading, ())))
    depths = [column for column in columns if column.name in ("penetrationLength", "depth")]
    return Group("CPT", columns, range(1, len(rows) + 1), depths[:1], name)


def _surveys(root: Element) -> Iterator[tuple[str, Element]]:
    for parent in root.iter():
        for survey in parent.findall("{*}conePenetrometerSurvey"):
            yield _text(parent, "broId") or _text(parent, "objectIdAccountableParty"), survey


def read_bro(text: str) -> SiteFile:
    """Every sounding in a document. Dissipation tests are not read."""
    groups: list[Group] = []
    predrilled, area_ratios = {}, {}
    for name, survey in _surveys(_parse(text)):
        if (result := survey.find(".//{*}cptResult")) is None:
            continue
        name = name or f"CPT{len(groups) + 1}"
        groups.append(_sounding(name, result))
        if (depth := plain_number(_text(survey, "predrilledDepth"))) > 0:
            predrilled[name] = depth
        if 0 < (ratio := plain_number(_text(survey, "coneSurfaceQuotient"))) <= 1:
            area_ratios[name] = ratio
    if not groups:
        cause = "is XML, but holds no BRO cone test (conePenetrometerSurvey with a cptResult)"
        raise InputError("", cause, "Give a BRO CPT document, or save the values as a table.")
    return SiteFile("BRO-XML", groups, predrilled, area_ratios)
