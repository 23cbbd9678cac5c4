"""What every surrogate takes, and what it gives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from geobeta.core.arrays import Array

REPLICATES = 100
_NUMBERS_IN_CACHE = 2**15


@dataclass(frozen=True)
class Measure:
    """The law of one input, as a quadrature rule."""

    nodes: Array
    weights: Array


@dataclass(frozen=True)
class Training:
    """Finite values at points (rows by inputs). Each input has about zero mean and unit variance.

    `measures` gives each input's law; None, for one or for all, means standard normal.
    `previous` is a fit to most of the same points, from which a search may start.
    """

    points: Array
    values: Array
    rng: np.random.Generator
    measures: Sequence[Measure | None] | None = None
    previous: "Approximation | None" = None


class Approximation:
    """A surrogate of one quantity. A subclass sets `residuals` and gives `predict`.

    `residuals` are true minus predicted values at the training points, each from a fit that did
    not see that point. `noise` is the scatter that no further run would explain.
    """

    residuals: Array
    noise: float = 0.0
    description: str = ""

    def predict(self, points: Array) -> Array:
        """The best guess at each point."""
        raise NotImplementedError

    def predict_with_error(self, points: Array) -> tuple[Array, Array]:
        """The best guess and its standard error, `noise` aside."""
        return self.predict(points), np.full(len(points), root_mean_square(self.residuals))

    def residual_errors(self) -> Array:
        """The standard error that the surrogate expects of each of its `residuals`."""
        return np.full(len(self.residuals), root_mean_square(self.residuals))

    def error_covariance(self, points: Array) -> Array:
        """The covariance of the errors at a few hundred points, `noise` aside."""
        errors = self.predict_with_error(points)[1]
        squares = squared_distances(points, points)
        return np.asarray(np.outer(errors, errors) * np.exp(-4 * squares / (squares.mean() or 1)))

    def replicates(self, points: Array) -> Array:
        """Equally plausible predictions: `REPLICATES` rows, and a column for each point."""
        mean, error = self.predict_with_error(points)
        scores = special.ndtri((np.arange(REPLICATES) + 0.5) / REPLICATES)
        return np.asarray(mean + scores[:, None] * error)


def root_mean_square(values: Array) -> float:
    """√mean(values²)."""
    return float(np.sqrt(np.mean(np.square(values))))


def squared_distances(first: Array, second: Array) -> Array:
    """Between each row of `first` and each row of `second`."""
    squares = first @ (-2 * second.T)
    squares += np.einsum("ij,ij->i", first, first)[:, None]
    squares += np.einsum("ij,ij->i", second, second)
    return np.asarray(np.maximum(squares, 0, out=squares))


def blocks(rows: int, numbers_per_row: int) -> Iterator[slice]:
    """Slices of rows so short that the work on one stays in the processor's cache."""
    size = max(256, _NUMBERS_IN_CACHE // max(numbers_per_row, 1))
    return (slice(start, start + size) for start in range(0, rows, size))
