"""PC-Kriging: Kriging whose trend is a sparse chaos (Schöbi, Sudret and Wiart 2015)."""

from functools import partial
from typing import Literal

import numpy as np
from scipy import special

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
from geobeta.surrogates.least_angle import EXACT

_DEGREES = (4, 12)
_RUNS_PER_INPUT_FOR_MORE = 20
_COST = 2.0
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
    degree: int | None = None,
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
    runs, inputs = distinct.points.shape
    degree = degree or _DEGREES[runs >= _RUNS_PER_INPUT_FOR_MORE * inputs]
    basis = find_basis(distinct, degree, q_norm, earlier, _MOST_TERMS_PER_RUN)
    terms, values = basis.values(distinct.points), standardised(distinct.values)[0]
    counts = {len(terms)} if trend == "sequential" else {1, -(-len(terms) // 3), len(terms)}
    ladder: dict[int, Array] = {}
    for count in sorted(counts, reverse=True):
        between = ladder[len(terms)] if 1 < count < len(terms) else None
        start = _nearest(previous.ladder, count) if previous else between
        ladder[count] = calibrate(distinct.points, values, terms[:count], start)
    if trend == "sequential":
        return PcKriging(training, basis, len(terms), ladder)
    errors = {
        rung: _errors_by_count(distinct.points, values, terms, parameters)
        for rung, parameters in ladder.items()
    }
    error = np.array([errors[_rung(ladder, index + 1)][index] for index in range(len(terms))])
    scores = len(values) * np.log(np.maximum(error, EXACT)) + _selection_costs(basis)
    return PcKriging(training, basis, int(scores.argmin()) + 1, ladder)


def _selection_costs(basis: SparseBasis) -> Array:
    """What the first terms are charged for having been picked from many.

    The same runs pick the terms and judge them, so leave-one-out errors flatter a long trend, and
    would make the surrogate sure of itself where it has seen nothing. As in the extended
    information criterion of Chen and Chen (2008), a term costs the logarithm of its rivals' number.
    """
    inputs = len(basis.ranking)
    degrees = (-(-basis.terms // inputs)).sum(axis=1)
    rivals = special.comb(inputs + degrees - 1, degrees)
    return np.asarray(np.cumsum(_COST * np.log(rivals) * (degrees > 1)))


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
