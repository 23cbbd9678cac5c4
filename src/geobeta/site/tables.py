"""What every reader returns: tables of text, with units and with the part each column plays."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

_ROLES = {
    "borehole": r"locaid|holeid|(borehole|hole|boring|bh|location|sounding|cpt|point|sondering"
    r"|bohrung|sondage|forage|sondeo|inclinometer)(id|no|nr|name|number|ref)?",
    "stratum": r"(stratum|strata|layer|formation|geology|lithology|soil|soilunit|geologicalunit"
    r"|material|grondsoort|schicht|couche)(type|name|code)?|geolgeol",
    "specimen": r"(specimen|sample)(id|no|ref|number)?|samp(ref|type|id)|specref",
    "x": r"x|chainage|offset|distance",
    "qc": r"qc|(measured)?(cone|tip|conetip)resistance(qc)?|conus(weerstand)?|scptres|stcnres",
    "qt": r"qt|corrected(cone|tip)resistance(qt)?|scptqt",
    "fs": r"fs|(local|sleeve)friction(fs)?|scptfres|stcnfres",
    "u2": r"u2|porepressureu2|scptpwp2|stcnpwp2",
    "spt": r"n|(spt)?n(spt|value|60)?|spt|blowcount|blows|isptnval",
}
_DEPTHS = (
    r"depth|penetrationlength|sondeerlengte|diepte|tiefe|teufe|profondeur|profundidade?"
    r"|profondità|głębokość|djup|dybde|глубина|深度",
    r"(?!spec|samp)[a-z]{4}dpth",
    r"specdpth|(test|specimen|mid|mean|average)depth",
    r"(?!samp)[a-z]{4}(top|dep)",
    r"samptop|sampledepth|(depth)?(top|from)|topdepth|z",
    r"(?!.*(water|casing|final|base|bottom|hole))(depth.*|.*depth)",
)


@lru_cache(maxsize=4096)
def key_of(name: str) -> str:
    """A name without letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def role_of(name: str) -> str:
    """The part that a column of this name plays, such as `borehole` or `qc`; else nothing."""
    if name == "Qt":  # the normalised cone resistance
        return ""
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, key_of(name))), "")


def depth_rank(name: str) -> int | None:
    """How surely a column of this name gives the depth of a test: 0 is surest."""
    key = key_of(name)
    return next((rank for rank, names in enumerate(_DEPTHS) if re.fullmatch(names, key)), None)


@dataclass(frozen=True)
class Column:
    """One column, as text. `aliases` are further names by which it may be asked for."""

    name: str
    unit: str
    cells: Sequence[str]
    role: str = ""
    aliases: tuple[str, ...] = ()

    def answers_to(self, name: str) -> bool:
        """Whether this is the column's name or an alias, whatever the case and punctuation."""
        return key_of(name) in {key_of(own) for own in (self.name, *self.aliases)}


@dataclass(frozen=True)
class Group:
    """One table: an AGS group, a sounding or a sheet.

    `lines` are the rows' places in the file. A row's depth is in the first of `depths` that is
    not blank. With `point_is_decimal`, the format rules out that 1.234 means 1234.
    """

    name: str
    columns: Sequence[Column]
    lines: Sequence[int]
    depths: Sequence[Column] = ()
    borehole: str = ""
    point_is_decimal: bool = True
    warnings: tuple[str, ...] = ()

    def playing(self, role: str) -> Column | None:
        """The first column that plays a part."""
        return next((column for column in self.columns if column.role == role), None)

    def cells(self, name: str) -> Sequence[str]:
        """The cells of a column; blanks if there is no such column."""
        found = (column.cells for column in self.columns if column.name == name)
        return next(found, [""] * len(self.lines))

    def boreholes(self) -> list[str]:
        """Each row's borehole."""
        column = self.playing("borehole")
        if column is None:
            return [self.borehole] * len(self.lines)
        return [cell.strip() for cell in column.cells]


@dataclass(frozen=True)
class SiteFile:
    """A file's tables, and by sounding its predrilled depth and its cone's net area ratio."""

    format: str
    groups: Sequence[Group]
    predrilled: Mapping[str, float] = field(default_factory=dict)
    area_ratios: Mapping[str, float] = field(default_factory=dict)


def depth_columns(columns: Sequence[Column]) -> list[Column]:
    """The columns whose names say that they hold the depth, the surest first."""
    ranks = [(depth_rank(column.name), place) for place, column in enumerate(columns)]
    return [columns[place] for _, place in sorted(pair for pair in ranks if pair[0] is not None)]


def transposed(rows: Sequence[Sequence[str]], width: int) -> list[Sequence[str]]:
    """Rows of one width, as columns."""
    return list(zip(*rows, strict=True)) if rows else [()] * width


def some_lines(lines: Sequence[int], most: int = 5) -> str:
    """Line numbers for a message."""
    listed = ", ".join(str(line) for line in lines[:most])
    return f"line{'s' * (len(lines) > 1)} {listed}{', ...' * (len(lines) > most)}"
