"""Which tests lie in a stratum: by a table's own column, or by the borehole logs of an AGS file."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geobeta.core.arrays import Array, Mask
from geobeta.core.errors import InputError, suggest
from geobeta.site.columns import measured
from geobeta.site.tables import Column, Group, SiteFile, key_of

_CODES = ("GEOL_GEOL", "GEOL_GEO2", "GEOL_FORM", "GEOL_BGS", "GEOL_STAT", "GEOL_LEG")


class Layer(NamedTuple):
    """One line of a borehole log."""

    borehole: str
    top: float
    base: float
    codes: tuple[str, ...]
    description: str


def layers_in(site: SiteFile) -> list[Layer]:
    """The logged layers of all boreholes."""
    layers: list[Layer] = []
    for group in site.groups:
        named = {column.name: column for column in group.columns}
        if "GEOL_TOP" in named and "GEOL_BASE" in named:
            tops, bases = (measured(group, named[name]) for name in ("GEOL_TOP", "GEOL_BASE"))
            codes = zip(*(group.cells(name) for name in _CODES), strict=True)
            layers += map(Layer, group.boreholes(), tops, bases, codes, group.cells("GEOL_DESC"))
    return layers


def stratum_names(site: SiteFile) -> list[str]:
    """The codes and names of a file's strata; legend codes only where there are no others."""
    layers = layers_in(site)
    columns = (column for group in site.groups for column in group.columns)
    names = [cell for column in columns if column.role == "stratum" for cell in column.cells]
    names += [code for layer in layers for code in layer.codes[:-1]]
    names = names if any(names) else [layer.codes[-1] for layer in layers]
    return list({key_of(name): name.strip() for name in sorted(set(names)) if name}.values())


def _described_as(stratum: str, texts: set[str]) -> set[str]:
    """The texts that hold these words. A main soil type, logged in capitals, comes first."""
    words = r"\s+".join(map(re.escape, unicodedata.normalize("NFKC", stratum).split()))
    pattern = re.compile(rf"(?<!\w){words}(?!\w)", re.IGNORECASE)
    found = {text: pattern.findall(unicodedata.normalize("NFKC", text)) for text in texts}
    in_capitals = {text for text, hits in found.items() if any(hit.isupper() for hit in hits)}
    if len(stratum.split()) == 1 and in_capitals:
        return in_capitals
    return {text for text, hits in found.items() if hits}


def _by_description(site: SiteFile, stratum: str, texts: set[str]) -> tuple[set[str], str]:
    matching = _described_as(stratum, texts) if stratum.strip() else set()
    if not matching:
        cause = f"no stratum is named or described as '{stratum}'"
        raise InputError("stratum", cause, suggest(stratum, stratum_names(site)))
    examples = "; ".join(
        f"'{text[:60]}'" for text in sorted(matching, key=lambda t: (len(t), t))[:3]
    )
    return matching, (
        f"No stratum has the very name '{stratum}', so the {len(matching)} description(s) with "
        f"those words are taken, such as {examples}."
    )


def _by_column(site: SiteFile, column: Column, stratum: str) -> tuple[Mask, list[str]]:
    texts, warnings = set(column.cells), []
    matching = {text for text in texts if key_of(text) == key_of(stratum)}
    if not matching:
        matching, warning = _by_description(site, stratum, texts)
        warnings.append(warning)
    if blank := sum(not text for text in column.cells):
        warnings.append(f"{blank} row(s) name no stratum and are left out.")
    return np.array([text in matching for text in column.cells], bool), warnings


def _by_logs(
    site: SiteFile, layers: Sequence[Layer], stratum: str, boreholes: Sequence[str], depths: Array
) -> tuple[Mask, list[str]]:
    warnings = []
    chosen = [
        layer for layer in layers if key_of(stratum) in map(key_of, filter(None, layer.codes))
    ]
    if not chosen:
        matching, warning = _by_description(site, stratum, {each.description for each in layers})
        chosen = [layer for layer in layers if layer.description in matching]
        warnings.append(warning)
    rows_of = defaultdict(list)
    for row, borehole in enumerate(boreholes):
        rows_of[borehole].append(row)
    inside = np.zeros(len(depths), bool)
    for layer in chosen:
        rows = np.array(rows_of.get(layer.borehole, ()), np.intp)
        inside[rows] |= (layer.top <= depths[rows]) & (depths[rows] < layer.base)
    if unlogged := sorted(set(rows_of) - {layer.borehole for layer in layers}):
        warnings.append(f"Tests in boreholes with no log are left out: {', '.join(unlogged[:10])}.")
    return inside, warnings


def in_stratum(site: SiteFile, group: Group, stratum: str, depths: Array) -> tuple[Mask, list[str]]:
    """Which rows lie in a stratum, and warnings. A test on a boundary is in the layer below."""
    if layers := layers_in(site):
        return _by_logs(site, layers, stratum, group.boreholes(), depths)
    if column := group.playing("stratum"):
        return _by_column(site, column, stratum)
    cause = "the file has neither a GEOL group nor a column of strata"
    raise InputError("stratum", cause, "Choose depths with top and bottom instead.")
