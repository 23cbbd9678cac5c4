"""Laboratory tests on the soil of a layer, to see what its parameters mean before using them.

Compression is positive and stresses are effective. Where a test takes a list of targets it goes to
each in turn, so that it can unload and reload. `values` gives the names in the soil's formulas.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from geobeta.core.arrays import Array
from geobeta.core.errors import InputError
from geobeta.core.scope import Scope
from geobeta.mechanics.element_tests import AXIAL, RADIAL, SHEAR, Sample
from geobeta.mechanics.materials.law import law_named
from geobeta.structures.at_rest import stress_at_rest
from geobeta.structures.soils import Material, PointValues

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Curves", "oedometer", "simple_shear", "triaxial"]

Targets = float | Sequence[float]


@dataclass(frozen=True)
class Curves:
    """The readings of a test, by name, and warnings about the soil's parameters."""

    title: str
    readings: Mapping[str, Array]
    warnings: tuple[str, ...]
    _panels: tuple[tuple[str, str], ...]

    def __getitem__(self, name: str) -> Array:
        return self.readings[name]

    def plot(self, path: str | Path | None = None, beside: Sequence["Curves"] = ()) -> "Figure":
        """The test's usual charts, with other tests of its kind; saved if a path is given."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(3.6 * len(self._panels), 3.2), layout="constrained")
        for number, (x, y) in enumerate(self._panels, 1):
            axes = figure.add_subplot(1, len(self._panels), number)
            for test in (self, *beside):
                axes.plot(test[x], test[y], label=test.title if number == 1 else None)
            axes.set(xlabel=_label(x), ylabel=_label(y))
            axes.grid(alpha=0.3)
        figure.legend(loc="outside upper center", ncols=3, frameon=False)
        if path is not None:
            figure.savefig(path)
        return figure


def _label(name: str) -> str:
    return name.replace("_", " ").capitalize() + ("" if name.endswith("strain") else " (kPa)")


def _targets(key: str, given: Targets, steps: int) -> list[float]:
    targets = np.atleast_1d(np.asarray(given, float))
    if not targets.size or not np.isfinite(targets).all():
        raise InputError(key, "there is no finite target", "Give a number or a list of numbers.")
    if steps < 1:
        raise InputError("steps", f"{steps} is not possible", "It must be at least 1.")
    return [float(target) for target in targets]


def _consolidate(
    soil: Material,
    values: Mapping[str, float] | None,
    stress: float,
    drained: bool | None,
    isotropic: bool = False,
) -> tuple[Sample, tuple[str, ...]]:
    """A sample under an axial stress, with the past that the soil's OCR or POP gives it."""
    if not 0 <= stress < np.inf:
        raise InputError("", f"a stress of {stress:g} is not possible", "It must be at least 0.")
    properties = PointValues(soil, Scope(values=values or {}), np.zeros(1), np.zeros(1))
    zone = properties.zone(np.zeros(1, np.intp))
    if drained is not None:
        zone = replace(zone, undrained=not drained)
    warnings = law_named(zone.material).check(zone)
    at_rest, past, _ = stress_at_rest(properties, np.array([float(stress)]))
    return Sample(zone, stress, stress if isotropic else at_rest[0], past[0], isotropic), warnings


def triaxial(
    soil: Material,
    cell_pressure: float = 100.0,
    axial_strain: Targets = 0.1,
    *,
    drained: bool | None = None,
    steps: int = 400,
    values: Mapping[str, float] | None = None,
) -> Curves:
    """Consolidate on all sides, then compress, or extend by a negative strain.

    The test drains as the soil does, unless `drained` says otherwise.
    """
    sample, warnings = _consolidate(soil, values, cell_pressure, drained, isotropic=True)
    for target in _targets("axial_strain", axial_strain, steps):
        sample.load({AXIAL: target}, {RADIAL: cell_pressure}, steps)
    found = sample.readings()
    axial, radial = found.stress[:, AXIAL], found.stress[:, RADIAL]
    readings = {
        "axial_strain": found.strain[:, AXIAL],
        "volumetric_strain": found.strain[:, AXIAL] + 2 * found.strain[:, RADIAL],
        "deviator_stress": axial - radial,
        "mean_stress": (axial + 2 * radial) / 3,
        "excess_pore_pressure": found.excess_pore_pressure,
    }
    response = "excess_pore_pressure" if found.excess_pore_pressure.any() else "volumetric_strain"
    panels = (
        ("axial_strain", "deviator_stress"),
        ("axial_strain", response),
        ("mean_stress", "deviator_stress"),
    )
    return Curves(f"Triaxial, {cell_pressure:g} kPa", readings, warnings, panels)


def oedometer(
    soil: Material,
    initial_stress: float = 10.0,
    vertical_stress: Targets = 400.0,
    *,
    steps: int = 400,
    values: Mapping[str, float] | None = None,
) -> Curves:
    """Start at rest, then load and unload, drained, with no lateral strain."""
    sample, warnings = _consolidate(soil, values, initial_stress, drained=True)
    for target in _targets("vertical_stress", vertical_stress, steps):
        sample.load(stresses={AXIAL: target}, steps=steps)
    found = sample.readings()
    readings = {
        "vertical_strain": found.strain[:, AXIAL],
        "vertical_stress": found.stress[:, AXIAL],
        "horizontal_stress": found.stress[:, RADIAL],
    }
    panels = (("vertical_strain", "vertical_stress"), ("horizontal_stress", "vertical_stress"))
    return Curves(f"Oedometer, from {initial_stress:g} kPa", readings, warnings, panels)


def simple_shear(
    soil: Material,
    vertical_stress: float = 100.0,
    shear_strain: Targets = 0.1,
    *,
    drained: bool | None = None,
    steps: int = 400,
    values: Mapping[str, float] | None = None,
) -> Curves:
    """Start at rest, then shear under a constant total vertical stress."""
    sample, warnings = _consolidate(soil, values, vertical_stress, drained)
    for target in _targets("shear_strain", shear_strain, steps):
        sample.load({SHEAR: target}, {AXIAL: vertical_stress}, steps)
    found = sample.readings()
    readings = {
        "shear_strain": found.strain[:, SHEAR],
        "vertical_strain": found.strain[:, AXIAL],
        "shear_stress": found.stress[:, SHEAR],
        "vertical_stress": found.stress[:, AXIAL],
        "excess_pore_pressure": found.excess_pore_pressure,
    }
    response = "excess_pore_pressure" if found.excess_pore_pressure.any() else "vertical_strain"
    panels = (("shear_strain", "shear_stress"), ("shear_strain", response))
    return Curves(f"Simple shear, {vertical_stress:g} kPa", readings, warnings, panels)
