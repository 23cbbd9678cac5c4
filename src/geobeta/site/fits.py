"""Candidate distributions, fitted by maximum likelihood and ranked."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from geobeta.core.arrays import Array

LEAST_VALUES = 4
_MOST_VALUES = 2000
_FAMILIES = {
    "normal": "norm",
    "lognormal": "lognorm",
    "gamma": "gamma",
    "weibull": "weibull_min",
    "gumbel": "gumbel_r",
}
_POSITIVE = ("lognormal", "gamma", "weibull")


@dataclass(frozen=True)
class Fit:
    """One candidate. `delta_aic` is its Akaike criterion less the best one's: below 2 is a tie.

    `distance` is the largest gap between the fitted and the observed cumulative distribution.
    """

    distribution: str
    mean: float
    std: float
    delta_aic: float
    distance: float
    law: Any = field(repr=False, compare=False)


def _fitted(name: str, values: Array) -> Any:
    from scipy import stats

    family = getattr(stats, _FAMILIES[name])
    size = np.abs(values).mean()
    *shape, location, scale = family.fit(values / size, **{"floc": 0} if name in _POSITIVE else {})
    return family(*shape, location * size, scale * size)


def _distance(law: Any, ordered: Array) -> float:
    steps = np.arange(len(ordered) + 1) / len(ordered)
    cumulative = law.cdf(ordered)
    return float(max((cumulative - steps[:-1]).max(), (steps[1:] - cumulative).max()))


def ranked_fits(values: Array, independent_count: float) -> list[Fit]:
    """The candidates, best first. The likelihood counts only as many values as are independent."""
    if len(values) < LEAST_VALUES or values.std() <= 1e-6 * np.abs(values).mean():
        return []
    ordered = np.sort(values)
    if len(ordered) > _MOST_VALUES:
        ordered = np.quantile(ordered, (np.arange(_MOST_VALUES) + 0.5) / _MOST_VALUES)
    names = [name for name in _FAMILIES if values.min() > 0 or name not in _POSITIVE]
    found = []
    with warnings.catch_warnings(action="ignore"):
        for name in names if np.ptp(ordered) else ():
            try:
                law = _fitted(name, ordered)
            except (ValueError, RuntimeError, OverflowError):
                continue
            criterion = -2 * independent_count * float(law.logpdf(ordered).mean())
            if np.isfinite(criterion):
                found.append((criterion, name, law))
        found.sort(key=lambda fit: fit[0])
        return [
            Fit(name, law.mean(), law.std(), aic - found[0][0], _distance(law, ordered), law)
            for aic, name, law in found
        ]
