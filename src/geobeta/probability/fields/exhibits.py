"""What the report shows of the fields."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from geobeta.core.arrays import Array, Indices
from geobeta.core.exhibits import Chart, Drawing, Exhibit, Series, Table, Triangles
from geobeta.core.lines import depth_on
from geobeta.core.scope import FieldDraws, Scope
from geobeta.probability.fields.expansion import Expansion
from geobeta.probability.fields.random_field import RandomField

if TYPE_CHECKING:
    from geobeta.probability.fields.field_set import FieldSet

_ON_A_LINE = 4
_ON_THE_SECTION = 2
_SAMPLE_SEED = 0
_LEFT_OFF = ("dimension", "load", "level")


def exhibits_of(fields: "FieldSet", known: Scope) -> list[Exhibit]:
    """A table of the fields, their spectra, and sample realisations."""
    expansions = {
        name: each.shape.expansion for name, each in fields.members.items() if each.shape.expansion
    }
    if not expansions:
        return []
    shape = _ON_A_LINE, sum(fields.terms.values())
    points = np.random.default_rng(_SAMPLE_SEED).standard_normal(shape)
    draws, section = fields.draws(points, replace(known, rows=_ON_A_LINE)), fields.section()
    shown: list[Exhibit] = [_table(fields, expansions)]
    for name, expansion in expansions.items():
        if min(np.ptp(expansion.x), np.ptp(expansion.depth)) == 0:
            shown.append(_along_a_line(name, expansion, draws[name]))
        else:
            shown += _on_the_section(name, fields.members[name], expansion, draws[name], section)
    return [*shown, _spectra(expansions)]


def _table(fields: "FieldSet", expansions: dict[str, Expansion]) -> Table:
    rows: list[list[str | float | None]] = []
    for name, expansion in expansions.items():
        field = fields.members[name]
        ranges = (field.shape.extent.x, field.shape.extent.depth)
        rows.append(
            [
                name,
                dict(field.shape.law.fixed)["distribution"],
                field.trend.mean,
                field.trend.gradient or None,
                field.trend.laws[0].moments()[1],
                expansion.kernel.name,
                "{:g}, {:g}".format(*expansion.scales),
                *("any" if math.isinf(end) else f"{start:g} to {end:g}" for start, end in ranges),
                field.shape.terms,
                f"{100 * field.variance_kept:.4g} %",
                len(field.measured.scores) if field.measured else None,
            ]
        )
    columns = ["field", "distribution", "mean", "per m", "std", "kernel", "scales (m)"]
    caption = (
        "Mean and deviation are those at the top. "
        "The scales of fluctuation, horizontal and vertical, are the integrals of the correlation "
        "of the normal scores: at half a scale, a Gaussian kernel gives 0.456 and an exponential "
        "one 0.368."
    )
    columns += ["x (m)", "depth (m)", "terms", "variance kept", "measurements"]
    return Table("Random fields", columns, rows, caption, "fields")


def _spectra(expansions: dict[str, Expansion]) -> Chart:
    alike: dict[bytes, list[str]] = {}
    for name, expansion in expansions.items():
        alike.setdefault(expansion.basis.shares.tobytes(), []).append(name)
    series = []
    for names in alike.values():
        name, shares = ", ".join(names), expansions[names[0]].basis.shares
        ranks = np.unique(np.linspace(0, 1, 300) ** 2 * (len(shares) - 1) // 1).astype(int)
        style = "marked" if len(shares) < 40 else "line"
        series.append(Series(name, ranks + 1.0, shares[ranks], style))  # type: ignore[arg-type]
    return Chart("Eigenvalue spectrum", "term", "share of the variance", series, log_y=True)


def _along_a_line(name: str, expansion: Expansion, draws: FieldDraws) -> Chart:
    x, depth = np.linspace(*expansion.x, 400), np.linspace(*expansion.depth, 400)
    rows = enumerate(draws.shape.at(draws.coefficients, x, depth), 1)
    title = f"Sample realisations of {name}"
    if np.ptp(x) > 0:
        return Chart(title, "x (m)", name, [Series(f"sample {n}", x, row) for n, row in rows])
    series = [Series(f"sample {n}", row, depth) for n, row in rows]
    return Chart(title, name, "depth (m)", series, against_depth=True)


def _on_the_section(
    name: str, field: RandomField, expansion: Expansion, draws: FieldDraws, section: Drawing | None
) -> list[Drawing]:
    nodes, corners = _grid(field, expansion)
    values = draws.shape.at(draws.coefficients[:_ON_THE_SECTION], nodes[:, 0], nodes[:, 1])
    parts = section.shapes if section else ()
    shapes = [replace(each, label="") for each in parts if each.kind not in _LEFT_OFF]
    return [
        Drawing(
            f"Sample realisation {number} of {name}",
            shapes,
            Triangles(nodes, corners, row, name, False, (values.min(), values.max())),
            small=True,
        )
        for number, row in enumerate(values, 1)
    ]


def _grid(field: RandomField, expansion: Expansion) -> tuple[Array, Indices]:
    """Triangles that follow the field's bounds, about three to each of its half waves."""
    columns, rows = np.clip(3 * np.array(expansion.basis.counts), 12, (60, 100))
    extent, x = field.shape.extent, np.linspace(*expansion.x, columns)
    top, bottom = (
        np.full(columns, limit) if line is None else np.clip(depth_on(line, x), *expansion.depth)
        for line, limit in zip((extent.top, extent.bottom), expansion.depth, strict=True)
    )
    depth = np.linspace(top, bottom, rows, axis=1)
    first = (np.arange(columns - 1)[:, None] * rows + np.arange(rows - 1)).reshape(-1, 1)
    corners = np.vstack([first + np.array(steps) for steps in ((0, rows, 1), (1, rows, rows + 1))])
    return np.column_stack([np.repeat(x, rows), depth.ravel()]), corners
