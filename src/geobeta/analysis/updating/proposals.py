"""Markov-chain proposals that follow a sample's shape, in any number of dimensions."""

import math
from dataclasses import dataclass

import numpy as np

from geobeta.core.arrays import Array

_MOST_NUMBERS = 4_000_000
_LEAST_INFORMATION = 0.05
_VARIANCE_KEPT = 0.6


@dataclass(frozen=True)
class Plane:
    """Values as an affine function of the coordinates."""

    intercepts: Array
    slopes: Array

    @classmethod
    def through(cls, points: Array, values: Array) -> "Plane":
        """The least-squares fit to the rows whose values are finite; a ridge where they are few."""
        dimension = points.shape[1]
        rows = np.flatnonzero(np.isfinite(values).all(axis=1))
        if len(rows) < 2:
            return cls(np.zeros(values.shape[1]), np.zeros((dimension, values.shape[1])))
        most = min(max(2000, 8 * dimension), max(500, _MOST_NUMBERS // dimension))
        rows = rows[:: math.ceil(len(rows) / most)]
        centre, level = points[rows].mean(axis=0), values[rows].mean(axis=0)
        x, y = points[rows] - centre, values[rows] - level
        if len(rows) > dimension:
            ridge = 1e-9 * len(rows) if len(rows) > 3 * dimension else 1.0
            slopes = np.linalg.solve(x.T @ x + ridge * np.eye(dimension), x.T @ y)
        else:
            slopes = x.T @ np.linalg.solve(x @ x.T + np.eye(len(rows)), y)
        return cls(level - centre @ slopes, slopes)

    def at(self, points: Array) -> Array:
        """The values at points."""
        return self.intercepts + points @ self.slopes


def informed_directions(points: Array, signals: Array) -> Array:
    """Orthonormal columns along which the sample may differ from the prior.

    In few dimensions these are all the axes. In many, they are the steepest directions of the
    signals, which are scaled so that a change of one matters.
    """
    count, dimension = points.shape
    most = max(8, math.isqrt(count // 4))
    if dimension <= most:
        return np.eye(dimension)
    slopes = Plane.through(points, signals).slopes
    directions, strengths, _ = np.linalg.svd(slopes, full_matrices=False)
    return directions[:, : min(most, np.sum(strengths**2 > _LEAST_INFORMATION))]


@dataclass(frozen=True)
class Proposal:
    """Crank-Nicolson steps about a Student law in the informed directions, the prior elsewhere.

    Steps about the prior need not shrink as dimensions are added. The Student law, fitted to
    the sample, lets steps stay long in a narrow posterior, and its tails keep chains from sticking.
    """

    directions: Array
    centre: Array
    root: Array
    inverse_root: Array

    @classmethod
    def fitted(cls, points: Array, directions: Array, wider: Array | None = None) -> "Proposal":
        """The proposal for a sample like this one.

        A tail cut from a `wider` sample is narrow but reaches far, so its proposal keeps much of
        that sample's variance in every direction.
        """
        inner = points @ directions
        centre = inner.mean(axis=0)
        root, inverse = _roots(inner if wider is None else wider @ directions, 1e-24)
        if wider is not None:
            relative_root, relative_inverse = _roots(inner @ inverse, _VARIANCE_KEPT)
            root, inverse = relative_root @ root, inverse @ relative_inverse
        return cls(directions, centre, root, inverse)

    def step(self, points: Array, reach: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """New points, and the logarithm of their acceptance ratio under the prior alone.

        `reach` is a column between 0 and 1; at 1 a new point does not depend on the old.
        """
        rank = len(self.centre)
        freedom, memory = 8.0 + rank, np.sqrt(1 - reach**2)
        inner = points @ self.directions
        old = (inner - self.centre) @ self.inverse_root
        old_size = freedom + _squares(old)
        spread = np.sqrt(old_size / rng.chisquare(freedom + rank, len(points)))[:, None]
        new = memory * old + reach * spread * rng.standard_normal(old.shape)
        moved = self.centre + new @ self.root
        student = (freedom + rank) / 2 * np.log((freedom + _squares(new)) / old_size)
        log_ratio = student + (_squares(inner) - _squares(moved)) / 2
        if rank == points.shape[1]:
            return moved @ self.directions.T, log_ratio
        outer = memory * points + reach * rng.standard_normal(points.shape)
        return outer + (moved - outer @ self.directions) @ self.directions.T, log_ratio


def _roots(points: Array, least_variance: float) -> tuple[Array, Array]:
    """R and R⁻¹, where RᵀR is the points' covariance with a floor under its eigenvalues."""
    deviations = points - points.mean(axis=0)
    variances, axes = np.linalg.eigh(deviations.T @ deviations / len(points))
    spreads = np.sqrt(variances.clip(max(least_variance, 1e-14 * variances.max(initial=0))))
    return (axes * spreads).T, axes / spreads


def _squares(rows: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))
