"""PC-Kriging: Kriging whose trend is a sparse chaos (Schöbi, Sudret and Wiart 2015)."""

from functools import partial
from typing import Literal

import numpy as np

from geobeta.core.arrays import Array
from geobeta.surrogates.approximation import Training, squared_distances
from geobeta.surrogates.chaos import SparseBasis, find_basis
from geobeta.surrogates.kriging import (
    Kriging,
    Whitened,
    calibrate,
    matern,
    merged,
    scaled,
    standardised,
)

_DEGREE = 4
_MOST_TERMS_PER_RUN = 0.5


class PcKriging(Kriging):
    """Kriging on the first `count` terms of a sparse basis. `ladder` keeps each calibration."""

    def __init__(
        self, training: Training, basis: SparseBasis, count: int, ladder: dict[int, Array]
    ) -> None:
        super().__init__(training, partial(basis.values, count=count), _nearest(ladder, count))
        self.basis, self.ladder = basis, ladder
        self.description = f"PC-Kriging with {count} term{'s' * (count > 1)} in its trend"


def fit_pc_kriging(
    training: Training,
    *,
    degree: int = _DEGREE,
    q_norm: float | None = None,
    trend: Literal["optimal", "sequential"] = "optimal",
) -> PcKriging:
    """Rank terms by least angle regression; keep all, or the count of least leave-one-out error.

    To keep the optimal form quick, the correlation is calibrated for a ladder of three counts, and
    each count between them is judged with the parameters of the nearest one.
    """
    distinct = merged(training)[0]
    previous = training.previous if isinstance(training.previous, PcKriging) else None
    earlier = previous.basis if previous else None
    basis = find_basis(distinct, degree, q_norm, earlier, _MOST_TERMS_PER_RUN)
    terms, values = basis.values(distinct.points), standardised(distinct.values)[0]
    counts = {len(terms)} if trend == "sequential" else {1, -(-len(terms) // 3), len(terms)}
    ladder = {}
    for count in sorted(counts):
        start = _nearest(previous.ladder, count) if previous else None
        ladder[count] = calibrate(distinct.points, values, terms[:count], start)
    if trend == "sequential":
        return PcKriging(training, basis, len(terms), ladder)
    errors = {
        rung: _errors_by_count(distinct.points, values, terms, parameters)
        for rung, parameters in ladder.items()
    }
    best = min(range(1, len(terms) + 1), key=lambda count: errors[_rung(ladder, count)][count - 1])
    return PcKriging(training, basis, best, ladder)


def _rung(ladder: dict[int, Array], count: int) -> int:
    return min(ladder, key=lambda rung: abs(np.log(rung / count)))


def _nearest(ladder: dict[int, Array], count: int) -> Array:
    return ladder[_rung(ladder, count)]


def _errors_by_count(points: Array, values: Array, terms: Array, parameters: Array) -> Array:
    """The leave-one-out error with the first term, the first two, and so on, from one QR."""
    positions = scaled(points, parameters)
    correlation = matern(squared_distances(positions, positions))
    whitened = Whitened.of(correlation, float(np.exp(parameters[-1])), terms)
    inverse, explained = whitened.inverse, whitened.basis.T @ whitened.inverse
    weights = inverse @ values @ inverse - np.cumsum(explained * (explained @ values)[:, None], 0)
    precisions = np.einsum("ij,ij->j", inverse, inverse) - np.cumsum(explained**2, axis=0)
    return np.asarray(np.mean((weights / np.maximum(precisions, 1e-12)) ** 2, axis=1))
