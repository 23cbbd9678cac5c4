"""Universal Kriging with an anisotropic Matérn 5/2 correlation (Rasmussen and Williams 2006)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize
from scipy.linalg import blas, lapack

from geobeta.core.arrays import Array, Indices
from geobeta.surrogates.approximation import (
    Approximation,
    Training,
    blocks,
    root_mean_square,
    squared_distances,
)

Trend = Callable[[Array], Array]
"""From points (rows) to the terms of a trend (rows) at each point (columns)."""

_LOG_LENGTHS = (np.log(0.03), np.log(1e3))
_LOG_NUGGETS = (np.log(1e-12), np.log(10.0))
_NUGGET_PENALTY, _SHORT_PENALTY = 0.1, 2.0
_LENGTH_SCATTER = 1.5
_LEAST_VARIANCE = 1e-24


def matern(squares: Array) -> Array:
    """(1 + s + s²/3)·exp(−s) from s², where s is √5 times the scaled distance. Overwrites s²."""
    distances = np.sqrt(squares)
    squares *= 1 / 3
    squares += distances
    squares += 1
    squares *= np.exp(np.negative(distances, out=distances), out=distances)
    return squares


def scaled(points: Array, parameters: Array) -> Array:
    """Points in units of length/√5. `parameters` are the logarithms of the lengths and nugget."""
    return np.asarray(points * (np.sqrt(5) * np.exp(-parameters[:-1])))


@dataclass(frozen=True)
class Whitened:
    """The correlation R = LLᵀ of the runs, and their trend terms F as L⁻¹F = Q·T."""

    inverse: Array
    basis: Array
    triangle: Array

    @classmethod
    def of(cls, correlation: Array, nugget: float, terms: Array) -> "Whitened":
        """Factorise, with a greater nugget where rounding makes that necessary."""
        while True:
            matrix = correlation.copy()
            matrix.flat[:: len(matrix) + 1] = 1 + nugget
            factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
            if not failed:
                break
            nugget *= 10
        inverse = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        basis, triangle = linalg.qr(inverse @ terms.T, mode="economic", check_finite=False)
        return cls(inverse, basis, triangle)

    def misfit(self, values: Array) -> tuple[Array, float]:
        """What the trend leaves of the whitened values, and the process variance that it shows."""
        whitened = self.inverse @ values
        misfit = whitened - self.basis @ (whitened @ self.basis)
        freedom = max(len(values) - len(self.triangle), 1)
        return misfit, max(float(misfit @ misfit) / freedom, _LEAST_VARIANCE)


def _cost(parameters: Array, points: Array, values: Array, terms: Array) -> tuple[float, Array]:
    """Minus the logarithm of the restricted likelihood times the prior, and its gradient."""
    positions, nugget = scaled(points, parameters), float(np.exp(parameters[-1]))
    squares = squared_distances(positions, positions)
    distances = np.sqrt(squares)
    slopes = (1 + distances) * np.exp(-distances) / 3
    whitened = Whitened.of(matern(squares), nugget, terms)
    misfit, variance = whitened.misfit(values)
    cost = (
        (len(values) - len(terms)) / 2 * np.log(variance)
        - np.log(whitened.inverse.diagonal()).sum()
        + np.log(np.abs(whitened.triangle.diagonal())).sum()
    )
    explained = np.vstack([whitened.basis.T, misfit / np.sqrt(variance)]) @ whitened.inverse
    influence = whitened.inverse.T @ whitened.inverse - explained.T @ explained
    by_nugget = nugget * np.trace(influence) / 2
    influence *= slopes
    np.fill_diagonal(influence, 0)
    by_length = influence.sum(axis=1) @ positions**2
    by_length -= np.einsum("ij,ij->j", positions, influence @ positions)
    prior, prior_slope = _prior(parameters)
    return float(cost + prior), np.append(by_length, by_nugget) + prior_slope


def _prior(parameters: Array) -> tuple[float, Array]:
    """Lengths lean to one another and to the points' spread; a nugget must earn its place.

    Lengths under one standard deviation are unlikely, lest they pass noise off as detail.
    """
    lengths = parameters[:-1]
    apart, off = lengths - lengths.mean(), lengths.mean() - _usual_length(len(lengths))
    cost = (apart @ apart + off**2) / (2 * _LENGTH_SCATTER**2) + _NUGGET_PENALTY * parameters[-1]
    slope = (apart + off / len(lengths)) / _LENGTH_SCATTER**2
    short = np.minimum(lengths, 0)
    return float(cost + _SHORT_PENALTY * short @ short), np.append(
        slope + 2 * _SHORT_PENALTY * short, _NUGGET_PENALTY
    )


def _usual_length(inputs: int) -> float:
    return float(np.log(3 * np.sqrt(inputs)))


def calibrate(points: Array, values: Array, terms: Array, start: Array | None) -> Array:
    """The most probable parameters, from `start`, or else from a smooth and a noisy guess."""
    inputs = points.shape[1]
    usual = np.full(inputs, _usual_length(inputs))
    noisy = np.log(1e-3 if len(terms) == 1 else 0.3)
    guesses = [np.append(usual - 1, _LOG_NUGGETS[0]), np.append(usual, noisy)]
    found = [
        optimize.minimize(
            _cost,
            guess,
            (points, values, terms),
            method="L-BFGS-B",
            jac=True,
            bounds=[*[_LOG_LENGTHS] * inputs, _LOG_NUGGETS],
            options={"maxfun": 40, "ftol": 1e-4, "gtol": 0.05, "maxls": 6},
        )
        for guess in (guesses if start is None else [start])
    ]
    return np.asarray(min(found, key=lambda each: each.fun).x)


def merged(training: Training) -> tuple[Training, Indices]:
    """The runs with each repeated point once, at its mean value, and each run's new row."""
    points, rows = np.unique(training.points, axis=0, return_inverse=True)
    values = np.bincount(rows, training.values) / np.bincount(rows)
    return replace(training, points=points, values=values), rows


def standardised(values: Array) -> tuple[Array, float, float]:
    """Values with zero mean and unit variance, then that mean and their standard deviation."""
    centre = float(values.mean())
    size = float(np.abs(values - centre).max())
    spread = size * root_mean_square((values - centre) / size) if size else 0.0
    return (values - centre) / (spread or 1), centre, spread


class Kriging(Approximation):
    """A trend plus a Gaussian process, at given parameters.

    Where leave-one-out residuals (Dubrule 1983) are larger than the process expects, its errors
    are scaled up to match them.
    """

    def __init__(self, training: Training, trend: Trend, parameters: Array) -> None:
        distinct, rows = merged(training)
        values, self._centre, self._spread = standardised(distinct.values)
        self.parameters, self._trend = parameters, trend
        self._positions = scaled(distinct.points, parameters)
        lengths = np.einsum("ij,ij->i", self._positions, self._positions)
        self._stacked = np.column_stack([-2 * self._positions, np.ones(len(values)), lengths])
        nugget = float(np.exp(parameters[-1]))
        correlation = self._correlation(distinct.points)
        self._whitened = whitened = Whitened.of(correlation, nugget, trend(distinct.points))
        self._unmix = linalg.solve_triangular(whitened.triangle, np.eye(len(whitened.triangle)))
        self._coefficients = self._unmix @ (whitened.inverse @ values @ whitened.basis)
        misfit, variance = whitened.misfit(values)
        self._weights = misfit @ whitened.inverse
        left = whitened.inverse - whitened.basis @ (whitened.basis.T @ whitened.inverse)
        precisions = np.maximum(np.einsum("ij,ij->j", left, left), 1e-12)
        variance = max(variance, float(np.mean(self._weights**2 / precisions)))
        self._deviation = self._spread * np.sqrt(variance)
        self.residuals = (self._spread * self._weights / precisions)[rows]
        self._residual_errors = (self._deviation / np.sqrt(precisions))[rows]
        self.noise = float(self._deviation * np.sqrt(nugget))
        self.description = "Kriging"

    def _correlation(self, points: Array) -> Array:
        """Between the points (rows) and the runs (columns)."""
        stacked = np.ones((len(points), points.shape[1] + 2))
        stacked[:, :-2] = positions = scaled(points, self.parameters)
        stacked[:, -2] = np.einsum("ij,ij->i", positions, positions)
        squares = stacked @ self._stacked.T
        return matern(np.abs(squares, out=squares))

    def _parts(self, correlation: Array, terms: Array) -> tuple[Array, Array]:
        """The factors of the variance that the runs remove, and that the trend adds."""
        known = blas.dtrmm(1.0, self._whitened.inverse, correlation.T, lower=1, overwrite_b=1)
        return known, self._whitened.basis.T @ known - self._unmix.T @ terms

    def predict(self, points: Array) -> Array:
        mean = np.empty(len(points))
        for block in blocks(len(points), len(self._weights)):
            mean[block] = self._correlation(points[block]) @ self._weights
        for block in blocks(len(points), len(self._coefficients)):
            mean[block] += self._coefficients @ self._trend(points[block])
        return self._centre + self._spread * mean

    def predict_with_error(self, points: Array) -> tuple[Array, Array]:
        mean, variance = np.empty((2, len(points)))
        for block in blocks(len(points), len(self._weights)):
            correlation, terms = self._correlation(points[block]), self._trend(points[block])
            mean[block] = correlation @ self._weights + self._coefficients @ terms
            known, added = self._parts(correlation, terms)
            variance[block] = np.einsum("ij,ij->j", added, added)
            variance[block] += 1 - np.einsum("ij,ij->j", known, known)
        error = self._deviation * np.sqrt(np.maximum(variance, 1e-15))
        return self._centre + self._spread * mean, error

    def residual_errors(self) -> Array:
        return np.asarray(self._residual_errors)

    def error_covariance(self, points: Array) -> Array:
        known, added = self._parts(self._correlation(points), self._trend(points))
        positions = scaled(points, self.parameters)
        prior = matern(squared_distances(positions, positions))
        return np.asarray(self._deviation**2 * (prior - known.T @ known + added.T @ added))


def _constant(points: Array) -> Array:
    return np.ones((1, len(points)))


def fit_kriging(training: Training) -> Kriging:
    """Ordinary Kriging, whose trend is a constant."""
    distinct = merged(training)[0]
    start = training.previous.parameters if isinstance(training.previous, Kriging) else None
    values = standardised(distinct.values)[0]
    parameters = calibrate(distinct.points, values, _constant(distinct.points), start)
    return Kriging(training, _constant, parameters)
