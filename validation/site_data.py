"""How often the stated interval holds the scale of fluctuation of a simulated sounding."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from geobeta.core.arrays import Array
from geobeta.site.readings import Readings
from geobeta.site.summary import Summary
from validation.figures import Figure, publish

SPACING = 0.02
REPEATS = 100
CORRELATIONS = {
    "exponential": lambda lags: np.exp(-2 * lags),
    "gaussian": lambda lags: np.exp(-np.pi * lags**2),
    "two-scale": lambda lags: 0.5 * np.exp(-4 * lags) + 0.5 * np.exp(-4 / 3 * lags),
    "spherical": lambda lags: np.where(lags < 4 / 3, 1 - 9 / 8 * lags + 27 / 128 * lags**3, 0),
}
CASES = (
    ("exponential", 0.5, 5, 0.0),
    ("exponential", 0.5, 20, 0.0),
    ("exponential", 2.0, 20, 0.0),
    ("exponential", 0.5, 20, 0.3),
    ("gaussian", 0.5, 10, 0.0),
    ("gaussian", 1.0, 20, 0.3),
    ("spherical", 0.5, 10, 0.0),
    ("two-scale", 0.5, 10, 0.0),
)


@lru_cache(maxsize=2)
def _factor(kernel: str, scale: float, count: int) -> Array:
    depths = SPACING * np.arange(count)
    correlations = CORRELATIONS[kernel](np.abs(depths[:, None] - depths) / scale)
    return np.linalg.cholesky(correlations + 1e-9 * np.eye(count))


def simulated_summary(
    rng: np.random.Generator, kernel: str, scale: float, length: float, noise: float = 0.0
) -> Summary:
    """A lognormal cone resistance that grows with depth, read to 1 kPa every 2 cm."""
    count = round(length / SPACING) + 1
    depths = SPACING * np.arange(count)
    field = _factor(kernel, scale, count) @ rng.normal(size=count) + noise * rng.normal(size=count)
    values = np.round(1000 * np.exp(0.02 * depths + 0.25 * field))
    labels = np.arange(count).astype(object)
    return Summary(
        Readings(values, depths, np.zeros(count), np.full(count, "", object), labels, "")
    )


def figures() -> Iterator[Figure]:
    """The share of soundings whose 95 % interval holds the truth."""
    rng = np.random.default_rng(3)
    for kernel, scale, length, noise in CASES:
        summaries = (simulated_summary(rng, kernel, scale, length, noise) for _ in range(REPEATS))
        found = [summary.fluctuation for summary in summaries if summary.fluctuation]
        lower, upper = np.array([each.interval for each in found]).T
        held = int(np.sum((lower <= scale) & (scale <= upper)))
        yield Figure(
            f"Scale of fluctuation {scale:g} m, {kernel}, {length} m sounding"
            + (f", noise of {noise:g} deviations" if noise else ""),
            f"interval holds it in {held} of {REPEATS}",
            "at least 90 %",
            held >= 0.9 * REPEATS,
            f"median estimate {np.median([each.scale for each in found]):.2f} m, interval "
            f"{np.median(lower):.2f} to {np.median(upper):.2f} m"
            + ("; this kernel is not among those fitted" if kernel == "two-scale" else ""),
        )


if __name__ == "__main__":
    publish(figures(), __file__)
