"""Correlation along one axis. Lags are in scales of fluctuation, so that ∫ρ(τ) dτ = 1.

That is the convention of Vanmarcke (1983). In the plane, ρ is the product of the two axes'.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from geobeta.core.arrays import Array


@dataclass(frozen=True)
class Kernel:
    """A correlation function, and its spectrum."""

    name: ClassVar[str]

    def correlation(self, lag: Array) -> Array:
        """ρ(τ)."""
        raise NotImplementedError

    def spectrum(self, frequency: Array) -> Array:
        """S(ω), where ρ(τ) is the integral of S(ω) cos(ωτ) over the positive ω."""
        raise NotImplementedError

    def cutoff(self, neglected: float) -> float:
        """The frequency above which this share of the variance lies."""
        raise NotImplementedError

    def reach(self) -> float:
        """A lag beyond which the correlation is nothing to speak of."""
        lags = np.arange(1.0, 40, 0.5)
        return float(lags[np.argmax(self.correlation(lags) < 1e-7)])


@dataclass(frozen=True)
class GaussianKernel(Kernel):
    """ρ = exp(−πτ²)."""

    name = "gaussian"

    def correlation(self, lag: Array) -> Array:
        return np.exp(-np.pi * lag**2)

    def spectrum(self, frequency: Array) -> Array:
        return np.exp(-(frequency**2) / (4 * np.pi)) / np.pi

    def cutoff(self, neglected: float) -> float:
        return -math.sqrt(2 * math.pi) * float(special.ndtri(neglected / 2))


@dataclass(frozen=True)
class ExponentialKernel(Kernel):
    """ρ = exp(−2|τ|). Its modes have a closed form, so it needs no spectrum."""

    name = "exponential"

    def correlation(self, lag: Array) -> Array:
        return np.asarray(np.exp(-2 * np.abs(lag)))


@dataclass(frozen=True)
class MaternKernel(Kernel):
    """ρ = 2^(1−ν)/Γ(ν) (κτ)^ν K_ν(κτ), with κ = 2√π Γ(ν + ½)/Γ(ν); ν is the smoothness."""

    name = "matern"
    smoothness: float

    @property
    def _decay(self) -> float:
        return 2 * math.sqrt(math.pi) * float(special.poch(self.smoothness, 0.5))

    def correlation(self, lag: Array) -> Array:
        order, reduced = self.smoothness, np.clip(self._decay * np.abs(lag), 1e-14, 1e3)
        factor = 2 ** (1 - order) / math.gamma(order)
        return np.asarray(factor * reduced**order * special.kv(order, reduced))

    def spectrum(self, frequency: Array) -> Array:
        return np.asarray((1 + (frequency / self._decay) ** 2) ** -(self.smoothness + 0.5) / np.pi)

    def cutoff(self, neglected: float) -> float:
        freedom = 2 * self.smoothness
        return -self._decay * float(special.stdtrit(freedom, neglected / 2)) / math.sqrt(freedom)
