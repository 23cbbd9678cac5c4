"""The cap of the Hardening Soil model, fitted to the oedometer modulus and K0nc of each point.

In a virgin oedometer test at σ1 = pref, with both the cone and the cap yielding, the cap must give
whatever strain the elastic part and the cone leave. Its volumetric and deviatoric shares, v and d
for a unit of σ1, fix its shape M and modulus H in closed form. No cap exists unless both are
positive.
"""

from dataclasses import dataclass

import numpy as np

from geobeta.core.arrays import Array, Mask
from geobeta.mechanics.materials.hardening_return import LEAST_STRESS_LEVEL
from geobeta.mechanics.materials.law import Constants

_LEAST_SHARE = 1e-3
_K0_GRID = np.linspace(0.02, 0.999, 100)
_BISECTIONS = 30


@dataclass(frozen=True)
class Cap:
    """M and H, the K0nc and Eoed that they reproduce, and where those are not the ones given."""

    steepness: Array
    modulus: Array
    k0_nc: Array
    oedometer_modulus: Array
    k0_moved: Mask
    modulus_lowered: Mask


def strength(soil: Constants, minor: Array) -> Array:
    """The deviator qf at failure."""
    return np.asarray(np.maximum(soil["strength_slope"] * minor + soil["unconfined"], 0))


def stress_factor(soil: Constants, stress: Array) -> Array:
    """F = ((σ + c cot φ)/(pref + c cot φ))^m."""
    level = np.maximum(strength(soil, stress) / soil["reference_strength"], LEAST_STRESS_LEVEL)
    return np.asarray(level ** soil["exponent"])


def _mobilisation(soil: Constants, deviator: Array, minor: Array) -> Array:
    """q/qa, with q no more than qf."""
    failure = np.maximum(strength(soil, minor), 1e-30)
    return np.asarray(soil["failure_ratio"] * np.minimum(deviator / failure, 1))


def shear_strain(soil: Constants, deviator: Array, minor: Array) -> Array:
    """The γp at which the cone passes through a stress: (2/Ei) q/(1 − q/qa) − 2q/Eur."""
    secant = soil["initial_compliance"] / (1 - _mobilisation(soil, deviator, minor))
    return np.asarray(
        deviator * (secant - soil["unloading_compliance"]) / stress_factor(soil, minor)
    )


def _mobilised_friction(soil: Constants, major: Array, minor: Array) -> Array:
    """sin φm = (σ1 − σ3)/(σ1 + σ3 + 2c cot φ)."""
    total = np.maximum(strength(soil, major) + strength(soil, minor), 1e-30)
    return np.asarray(
        np.minimum((major - minor) * soil["strength_slope"] / total, soil["friction"])
    )


def _other_strains(soil: Constants, k0: Array) -> tuple[Array, Array]:
    """The volumetric and deviatoric strain of elasticity and the cone, for a unit of σ1."""
    major, poisson = soil["reference_pressure"], soil["poisson"]
    minor, deviator = k0 * major, (1 - k0) * major
    factor, ratio = stress_factor(soil, minor), _mobilisation(soil, deviator, minor)
    tangent = soil["initial_compliance"] / (1 - ratio) ** 2
    by_deviator = (tangent - soil["unloading_compliance"]) / factor
    by_minor = -soil["strength_slope"] * (
        tangent * ratio**2 / (soil["failure_ratio"] * factor)
        + soil["exponent"] * shear_strain(soil, deviator, minor) / strength(soil, minor)
    )
    slip = np.maximum((1 - k0) * by_deviator + k0 * by_minor, 0)
    mobilised, critical = _mobilised_friction(soil, major, minor), soil["critical_friction"]
    rowe = np.maximum((mobilised - critical) / (1 - mobilised * critical), 0)
    dilation = np.where(mobilised < 0.75 * soil["friction"], 0.0, rowe)
    elastic = soil["unloading_compliance"] / (2 * factor)
    return (
        (1 - 2 * poisson) * (1 + 2 * k0) * elastic - dilation * slip,
        (1 + poisson) * (1 - k0) * elastic + slip * (3 - dilation) / 4,
    )


def _stiffest(soil: Constants, k0: Array) -> Array:
    """The greatest Eoed for which a cap exists; zero where K0nc lies at failure."""
    pressure = soil["reference_pressure"]
    stands = (1 - k0) * pressure < strength(soil, k0 * pressure)
    return np.asarray(stands * (1 - _LEAST_SHARE) / np.maximum(*_other_strains(soil, k0)))


def _nearest_k0(soil: Constants, k0: Array, modulus: Array) -> tuple[Array, Mask]:
    """The nearest K0nc that admits a cap, or else the one that admits the stiffest; and which."""
    stiffest = _stiffest(soil[:, None], _K0_GRID)
    distance = np.where(stiffest >= modulus[:, None], np.abs(_K0_GRID - k0[:, None]), np.inf)
    found = np.isfinite(distance.min(axis=1))
    good, bad = _K0_GRID[distance.argmin(axis=1)], k0
    for _ in range(_BISECTIONS):
        middle = (good + bad) / 2
        admitted = _stiffest(soil, middle) >= modulus
        good, bad = np.where(admitted, middle, good), np.where(admitted, bad, middle)
    return np.where(found, good, _K0_GRID[stiffest.argmax(axis=1)]), found


def calibrate(soil: Constants, k0_nc: Array, oedometer_modulus: Array) -> Cap:
    """The cap of soil with friction.

    Where none exists, K0nc moves to the nearest value at which the cap gives at least a thousandth
    of both strains. If there is no such value, Eoed is lowered to the greatest that any K0nc
    admits. The rule is continuous, so samples on either side of it give nearly the same answer.
    """
    k0, modulus = np.minimum(k0_nc, _K0_GRID[-1]), oedometer_modulus.copy()
    moved = _stiffest(soil, k0) < modulus
    lowered = np.zeros(len(soil), bool)
    if moved.any():
        k0[moved], found = _nearest_k0(soil[moved], k0[moved], modulus[moved])
        lowered[moved] = ~found
        modulus[lowered] = _stiffest(soil[lowered], k0[lowered])
    volumetric, deviatoric = (1 / modulus - strain for strain in _other_strains(soil, k0))
    pressure = soil["reference_pressure"]
    mean, deviator = pressure * (1 + 2 * k0) / 3, pressure * (1 - k0)
    steepness = np.sqrt(1.5 * deviator / mean * volumetric / deviatoric)
    size = np.hypot(mean, deviator / steepness)
    hardening = size / (pressure * volumetric * stress_factor(soil, size))
    return Cap(steepness, hardening, k0, modulus, moved, lowered)
