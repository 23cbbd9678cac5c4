"""The Karhunen-Loève modes of a correlation function on one interval.

Every mode is a sum of waves. So it has a value anywhere, whatever the mesh, and its average
over a window is exact.
"""

import math
from dataclasses import dataclass

import numpy as np

from geobeta.core.arrays import Array
from geobeta.core.threads import one_thread
from geobeta.probability.fields.kernels import ExponentialKernel, Kernel

Interval = tuple[float, float]
MOST_TERMS = 20_000
_FREE_FREQUENCIES = 200
_MOST_FREQUENCIES_MIXED = 1200
_LEAST_SHARE = 1e-13
_MOST_TURNS = 3
_TOLERATED = 10


@dataclass(frozen=True)
class Modes:
    """Mode n is √λₙ φₙ(s) = Σₖ cos(ωₖ s + phaseₖ) weightsₖₙ, with s from the interval's middle.

    Where `weights` is a vector, each mode is one wave. `shares` are the eigenvalues over the
    interval's length, largest first; all of them would add up to one.
    """

    interval: Interval
    shares: Array
    frequencies: Array
    phases: Array
    weights: Array

    def visible(self, count: int, widths: Array | None) -> int:
        """How many of the first `count` modes show in windows of these widths."""
        if widths is None or self.weights.ndim > 1:
            return count
        turns = self.frequencies[:count] * (widths.min(initial=1e300) / (2 * np.pi))
        return int(np.flatnonzero(turns < _MOST_TURNS).max(initial=0)) + 1

    def values(self, count: int, positions: Array, widths: Array | None = None) -> Array:
        """The first modes (points by modes), each averaged over a window cut to the interval.

        A mode of one wave that turns many times within a window has averaged out, and is zero.
        """
        start, end = self.interval
        if not self.frequencies.any():
            return np.ones((len(positions), 1))
        waves = slice(count) if self.weights.ndim == 1 else slice(None)
        frequencies, half = self.frequencies[waves], 0.0 if widths is None else widths / 2
        low, high = np.clip(positions - half, start, end), np.clip(positions + half, start, end)
        table = np.cos(np.outer((low + high - start - end) / 2, frequencies) + self.phases[waves])
        if widths is not None:
            table *= np.sinc(np.outer((high - low) / (2 * np.pi), frequencies))
        if widths is not None and self.weights.ndim == 1:
            table[:, 1:] *= np.outer(widths / (2 * np.pi), frequencies[1:]) < _MOST_TURNS
        if self.weights.ndim == 1:
            return np.asarray(table * self.weights[waves])
        return np.asarray(table @ self.weights[:, :count])


def modes_of(kernel: Kernel, interval: Interval, scale: float, neglected: float) -> Modes:
    """The modes for a scale of fluctuation; `neglected` is the share of variance they may miss."""
    length = (interval[1] - interval[0]) / scale if math.isfinite(scale) else 0.0
    if length < 1e-12:
        return Modes(interval, np.ones(1), np.zeros(1), np.zeros(1), np.ones(1))
    if isinstance(kernel, ExponentialKernel):
        shares, frequencies, phases, weights = _exponential_modes(length)
    else:
        shares, frequencies, phases, weights = _spectral_modes(kernel, length, neglected)
    return Modes(interval, shares, frequencies / scale, phases, weights)


def _exponential_modes(length: float) -> tuple[Array, Array, Array, Array]:
    """The closed form of Ghanem and Spanos (1991), on a length L in scales of fluctuation.

    With u = ωL/2, mode n solves u = nπ/2 + atan(L/u), and has λ = 4/(ω² + 4). Newton's steps
    start below the root of this concave equation, and so rise to it.
    """
    order = np.arange(MOST_TERMS)
    roots = order * np.pi / 2
    roots[0] = min(math.sqrt(length), 1.0) / 2
    for _ in range(8):
        miss = roots - order * np.pi / 2 - np.arctan(length / roots)
        roots = roots - miss / (1 + length / (roots**2 + length**2))
    frequencies = 2 * roots / length
    shares = 4 / (frequencies**2 + 4) / length
    mean_squares = (1 + length / (roots**2 + length**2)) / 2
    return shares, frequencies, order % 4 * np.pi / 2, np.sqrt(shares / mean_squares)


def _spectral_modes(
    kernel: Kernel, length: float, neglected: float
) -> tuple[Array, Array, Array, Array]:
    """Write ρ(τ) = Σ aₖ² cos(ωₖτ) by the midpoint rule on its spectrum, then diagonalise.

    The waves aₖ cos(ωₖs) and aₖ sin(ωₖs) have the kernel as their covariance, and the eigenvectors
    of their Gram matrix on the interval mix them into its modes. Where too many waves are
    needed for that, on an interval of very many scales, they are left unmixed: the covariance is
    the same, and they are nearly as few as the modes.
    """
    step = 2 * np.pi / (length + kernel.reach())
    for_free = min(kernel.cutoff(1e-14) / step, _FREE_FREQUENCIES)
    count = math.ceil(min(max(kernel.cutoff(neglected) / step, for_free), MOST_TERMS))
    if kernel.cutoff(min(_TOLERATED * neglected, 0.01)) / step < _MOST_FREQUENCIES_MIXED:
        count = min(count, _MOST_FREQUENCIES_MIXED)
    frequencies = (np.arange(count) + 0.5) * step
    amplitudes = np.sqrt(kernel.spectrum(frequencies) * step)
    phases = np.repeat([0.0, np.pi / 2], count)
    turns = frequencies * length / (2 * np.pi)
    if count > _MOST_FREQUENCIES_MIXED:
        overlap = np.sinc(2 * turns)
        shares = np.tile(amplitudes**2, 2) * np.concatenate([1 + overlap, 1 - overlap]) / 2
        order = np.argsort(-shares, kind="stable")
        waves = np.tile(frequencies, 2)[order], phases[order], np.tile(amplitudes, 2)[order]
        return shares[order], *waves
    shares, weights = _diagonalise(turns, amplitudes)
    at_start = np.cos(phases - np.tile(frequencies, 2) * length / 2) @ weights
    return shares, np.tile(frequencies, 2), phases, weights * np.where(at_start < 0, -1, 1)


def _diagonalise(turns: Array, amplitudes: Array) -> tuple[Array, Array]:
    """Shares and weights of the even and the odd modes, for waves of so many turns each."""
    count = len(turns)
    apart, together = np.sinc(turns[:, None] - turns), np.sinc(turns[:, None] + turns)
    shares, weights = np.empty(2 * count), np.zeros((2 * count, 2 * count))
    for part, sign in ((slice(count), 1), (slice(count, None), -1)):
        gram = np.outer(amplitudes, amplitudes) * (apart + sign * together) / 2
        shares[part], vectors = symmetric_eigenpairs(gram)
        weights[part, part] = amplitudes[:, None] * vectors
    order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares > _LEAST_SHARE)]
    return shares[order], weights[:, order]


def symmetric_eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors, found on one thread so that every process gets equal bits."""
    with one_thread():
        values, vectors = np.linalg.eigh(matrix)
    return values, vectors
