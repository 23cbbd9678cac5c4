"""How much Hardening Soil swells or contracts as it shears.

The mobilised dilatancy changes quickly as the cone grows, and undrained strength is very sensitive
to its integral: taken from the start of a step, it can cost a quarter of the strength. So it is
integrated along the step. In terms of w = 1 + γp F/(2 qa/Ei), it is constant up to a knee, and from
there on close to linear in 1/w until it reaches sin ψ at failure. Each step fits that curve to the
exact rule at its own start, so small steps recover the rule itself.
"""

import math
from typing import NamedTuple

from geobeta.mechanics.materials.law import Record
from geobeta.mechanics.materials.tensors import part


class Dilatancy(NamedTuple):
    """sin ψm through one step: `first` while w grows by `level`, then `peak` − `rise` (1/w − 1/wf).

    w passes from `knee` to `failure` on that curve, and `unit` is the γp that adds 1 to it.
    """

    first: float
    peak: float
    rise: float
    level: float
    knee: float
    failure: float
    unit: float


@part
def mobilised_dilation(soil: Record, mobilised: float) -> float:
    """sin ψm by Rowe's rule, from sin φm.

    Where Rowe's rule would contract, the plain model keeps its volume and the small-strain model
    contracts slightly, after Li and Dafalias (2000).
    """
    friction, critical = soil.friction, soil.critical_friction
    rowe: float = (mobilised - critical) / (1 - mobilised * critical)
    if not soil.contracts:
        return 0.0 if mobilised < 0.75 * friction else max(rowe, 0.0)
    x = max(mobilised, friction / (2 - friction))
    if rowe >= 0 or x >= critical:
        return max(rowe, 0.0)
    at_critical, at_present = 6 * critical / (3 - critical), 6 * x / (3 - x)
    state = max(x * (1 - critical) / ((1 - x) * critical), 1e-4)
    contraction: float = at_present - at_critical * (state * at_critical / at_present) ** (1 / 15)
    return contraction / 10


@part
def _friction_on_cone(soil: Record, w: float) -> float:
    """sin φm, from w − 1 = r/(1 − r) − r Ei/Eur with r = q/qa."""
    elastic = soil.unloading_compliance / soil.initial_compliance
    linear = w - elastic
    ratio = 2 * (w - 1) / (linear + math.sqrt(linear * linear + 4 * elastic * (w - 1)))
    share = min(ratio / soil.failure_ratio, 1.0)
    sine: float = share * soil.friction / (1 - soil.friction * (1 - share))
    return sine


@part
def dilatancy_ahead(soil: Record, shear_strain: float, unit: float, dilates: bool) -> Dilatancy:
    """The curve for a step that starts at γp = `shear_strain`."""
    w, failure = 1 + shear_strain / unit, soil.dilation_end
    peak = soil.dilation if dilates else 0.0
    if w >= failure or (peak == 0 and not soil.contracts):
        return Dilatancy(peak, peak, 0.0, math.inf, failure, failure, unit)
    knee = max(w, soil.dilation_knee)
    at_knee = min(
        mobilised_dilation(soil, max(_friction_on_cone(soil, w), soil.knee_friction)), peak
    )
    first = at_knee if soil.contracts or w >= soil.dilation_knee else 0.0
    rise = (peak - at_knee) / max(1 / knee - 1 / failure, 1e-12)
    return Dilatancy(first, peak, rise, knee - w, knee, failure, unit)


@part
def swelling(curve: Dilatancy, slip: float, hardening: float) -> tuple[float, float]:
    """The plastic gain in volume over a slip that adds `hardening` × `slip` to γp; and its rate."""
    growth = hardening * slip / curve.unit
    if growth <= curve.level:
        return curve.first * slip, curve.first
    w = min(curve.knee + growth - curve.level, curve.failure)
    lag = (curve.peak - curve.first) * curve.level
    lag += curve.rise * (math.log(w / curve.knee) - (w - curve.knee) / curve.failure)
    rate = curve.peak - curve.rise * (1 / w - 1 / curve.failure)
    return curve.peak * slip - lag * curve.unit / hardening, rate
