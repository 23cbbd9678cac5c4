"""The chance that any of several jointly normal failure modes occurs."""

import numpy as np
from scipy import special

from geobeta.core.arrays import Array

_POINTS = 2048
_NEGLIGIBLE = 1e-9


def union_probability(betas: Array, correlation: Array) -> float:
    """P(z_i > β_i for any i), for standard normal z with this correlation, singular or not.

    The union is cut into disjoint events, "mode i fails and no likelier mode does", so that the
    error is relative however small the sum. Each is integrated by separation of variables
    (Genz 1992) on one fixed lattice, which makes the result smooth in β.
    """
    if np.isnan(betas).any():
        return float("nan")
    order = np.argsort(betas)
    total = 0.0
    for rank, mode in enumerate(order):
        alone = float(special.ndtr(-betas[mode]))
        if alone <= _NEGLIGIBLE * total or total == 1:
            break
        modes = np.append(mode, order[:rank])
        total += alone * _others_hold(betas[modes], correlation[np.ix_(modes, modes)])
    return min(total, 1.0)


def _others_hold(betas: Array, correlation: Array) -> float:
    """P(z_j ≤ β_j for every j > 0, given z_0 > β_0)."""
    count = len(betas)
    if count == 1:
        return 1.0
    factor = np.linalg.cholesky(correlation + 1e-10 * np.eye(count))
    shares = _lattice(count - 1)
    scores = np.empty((count - 1, _POINTS))
    scores[0] = -special.ndtri_exp(np.log(shares[0]) + special.log_ndtr(-betas[0]))
    holds = np.ones(_POINTS)
    for mode in range(1, count):
        room = special.ndtr(
            (betas[mode] - factor[mode, :mode] @ scores[:mode]) / factor[mode, mode]
        )
        holds *= room
        if mode < count - 1:
            scores[mode] = special.ndtri(np.maximum(shares[mode] * room, 1e-300))
    return float(holds.mean())


def _lattice(dimension: int) -> Array:
    """Midpoints on the first axis, and folded multiples of the roots of primes on the others."""
    limit = 20 * dimension + 10
    primes = [n for n in range(2, limit) if all(n % k for k in range(2, int(n**0.5) + 1))]
    steps = np.arange(_POINTS) + 0.5
    folded = np.abs(2 * (np.sqrt(primes[: dimension - 1])[:, None] * steps % 1) - 1)
    return np.vstack([steps / _POINTS, folded])
