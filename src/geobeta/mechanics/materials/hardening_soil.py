"""Hardening Soil (Schanz, Vermeer and Bonnier 1999) and its small-strain form (Benz 2007).

This module turns the engineer's parameters into the kernel's constants and initial state.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from geobeta.core.arrays import Array
from geobeta.core.errors import InputError
from geobeta.mechanics.materials import cap, small_strain
from geobeta.mechanics.materials.hardening_kernel import (
    CAP_STRESS,
    MINOR_STRESS,
    SHEAR_STRAIN,
    STRESS_FACTOR,
    update,
)
from geobeta.mechanics.materials.hardening_return import LEAST_STRESS_LEVEL
from geobeta.mechanics.materials.law import Constants, Law, Zone
from geobeta.mechanics.materials.mohr_coulomb import STRENGTH_KEYS, flow_ratio, tension_limit

_FIELDS = (
    *("shear", "bulk", "poisson", "exponent", "reference_pressure", "reference_strength"),
    *("friction", "critical_friction", "strength_slope", "unconfined", "least_stress"),
    *("initial_compliance", "unloading_compliance", "failure_ratio", "dilation_limit"),
    *("cap_shape", "cap_flatness", "cap_modulus", "k0_nc", "remembers_past"),
    *("dilation", "contracts", "knee_friction", "dilation_knee", "dilation_end"),
    *("small_strain_ratio", "threshold", "unloading_over_secant"),
)
_CONSTANTS = np.dtype([*((name, float) for name in _FIELDS), ("memory", np.int64)])
_MEMORIES = {"plaxis": small_strain.TENSOR_MEMORY, "bricks": small_strain.BRICK_MEMORY}
_NO_CAP = 1e30
_LEAST_SHEAR_STRAIN = 1e-14
_UNLOADING_MARGIN = 1.01
_GREATEST_SMALL_STRAIN_RATIO = 20.0


def _least_unloading_modulus(given: Mapping[str, Array]) -> Array:
    """Just above Ei = 2 E50/(2 − Rf), below which first loading would need negative flow."""
    return _UNLOADING_MARGIN * 2 * given["secant_modulus"] / (2 - given["failure_ratio"])


def _plain_constants(given: Mapping[str, Array]) -> Constants:
    soil = np.zeros(len(given["cohesion"]), _CONSTANTS)
    friction, dilation = (
        np.sin(np.radians(given[k])) for k in ("friction_angle", "dilation_angle")
    )
    passive, poisson = flow_ratio(given["friction_angle"]), given["poisson_ratio"]
    unloading = np.maximum(given["unloading_modulus"], _least_unloading_modulus(given))
    for name in ("reference_pressure", "failure_ratio", "dilation_limit", "k0_nc"):
        soil[name] = given[name]
    soil["shear"] = unloading / (2 * (1 + poisson))
    soil["bulk"] = unloading / (3 * (1 - 2 * poisson))
    soil["poisson"], soil["exponent"] = poisson, given["stress_exponent"]
    soil["friction"], soil["dilation"] = friction, dilation
    soil["critical_friction"] = (friction - dilation) / (1 - friction * dilation)
    soil["strength_slope"] = passive - 1
    soil["unconfined"] = 2 * given["cohesion"] * np.sqrt(passive)
    soil["reference_strength"] = np.maximum(cap.strength(soil, given["reference_pressure"]), 1e-30)
    soil["least_stress"] = -tension_limit(given)
    soil["initial_compliance"] = (2 - given["failure_ratio"]) / given["secant_modulus"]
    soil["unloading_compliance"] = 2 / unloading
    soil["unloading_over_secant"] = unloading / given["secant_modulus"]
    soil["cap_shape"] = (3 + friction) / (3 - friction)
    soil["small_strain_ratio"] = 1.0
    return soil


def _shape_dilatancy(soil: Constants, contracts: bool) -> None:
    """Where the mobilised dilatancy starts to rise and where it ends, as sin φm and as w."""
    friction, critical = soil["friction"], soil["critical_friction"]
    floor = np.minimum(friction / (2 - friction), critical)
    knee = floor if contracts else np.maximum(0.75 * friction, critical)
    soil["contracts"], soil["knee_friction"] = contracts & (friction > 0), knee
    share = knee * (1 - friction) / np.maximum(friction * (1 - knee), 1e-30)
    elastic = soil["unloading_compliance"] / soil["initial_compliance"]
    for name, mobilised in (("dilation_knee", share), ("dilation_end", 1.0)):
        ratio = mobilised * soil["failure_ratio"]
        soil[name] = 1 / (1 - ratio) - elastic * ratio


def fitted_cap(zone: Zone) -> cap.Cap:
    """The cap at those points of a zone that have friction."""
    given = zone.properties
    frictional = given["friction_angle"] > 0
    soil = _plain_constants(given)[frictional]
    return cap.calibrate(soil, given["k0_nc"][frictional], given["oedometer_modulus"][frictional])


def _prepare(zone: Zone) -> tuple[Constants, tuple[str, ...]]:
    given, count = zone.properties, len(zone.points)
    if count > 1 and all((values == values[0]).all() for values in given.values()):
        first = {key: values[:1] for key, values in given.items()}
        soil, notes = _prepare(replace(zone, points=zone.points[:1], properties=first))
        return np.repeat(soil, count), notes
    soil, fitted = _plain_constants(given), fitted_cap(zone)
    frictional = given["friction_angle"] > 0
    soil["cap_flatness"][frictional] = fitted.steepness**-2
    soil["cap_modulus"][frictional] = fitted.modulus
    _shape_dilatancy(soil, contracts="small_strain_modulus" in given)
    soil["remembers_past"] = zone.options["initial_hardening"] == "past"
    adjusted = {
        "no cap fits its k0_nc, which was moved to the nearest value that has one": fitted.k0_moved,
        "no cap fits its oedometer_modulus, which was lowered until one does": (
            fitted.modulus_lowered
        ),
        "unloading_modulus was raised to just above the initial modulus 2 E50/(2 − Rf)": (
            given["unloading_modulus"] < _least_unloading_modulus(given)
        ),
    }
    if "small_strain_modulus" in given:
        ratio = given["small_strain_modulus"] / soil["shear"]
        soil["small_strain_ratio"] = np.clip(ratio, 1, _GREATEST_SMALL_STRAIN_RATIO)
        soil["threshold"] = given["threshold_strain"]
        soil["memory"] = _MEMORIES[zone.options["small_strain_memory"]]
        note = "small_strain_modulus was moved to between 1 and 20 times Gur"
        adjusted[note] = ~np.isclose(soil["small_strain_ratio"], ratio)
    return soil, tuple(note for note, where in adjusted.items() if where.any())


def _check(zone: Zone) -> tuple[str, ...]:
    given = zone.properties
    least = _least_unloading_modulus(given)
    if (given["unloading_modulus"] < least).any():
        cause = "unloading would be softer than the start of first loading"
        raise InputError("unloading_modulus", cause, f"It must be at least {least.max():.0f}.")
    if "small_strain_modulus" in given:
        shear = _plain_constants(given)["shear"]
        ratio = given["small_strain_modulus"] / shear
        if ((ratio < 1 - 1e-6) | (ratio > _GREATEST_SMALL_STRAIN_RATIO)).any():
            fix = f"It must be 1 to 20 times Gur = Eur/(2 + 2ν) = {shear.mean():.0f}."
            raise InputError("small_strain_modulus", f"it is {ratio.mean():.3g} times Gur", fix)
    fitted = fitted_cap(zone)
    if not fitted.k0_moved.any():
        return ()
    point = fitted.k0_moved.argmax()
    return (
        f"no cap fits these parameters; the nearest that does has k0_nc = "
        f"{fitted.k0_nc[point]:.3f} and oedometer_modulus = {fitted.oedometer_modulus[point]:.0f}",
    )


def _principal(stress: Array) -> tuple[Array, Array, Array]:
    xx, yy, zz, xy = -stress.T
    centre, radius = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    minor, middle, major = np.sort([centre - radius, zz, centre + radius], axis=0)
    return major, middle, minor


def _cap_through(soil: Constants, major: Array, middle: Array, minor: Array) -> Array:
    deviator = major - middle + soil["cap_shape"] * (middle - minor)
    mean = (major + middle + minor) / 3
    return np.asarray(np.sqrt(mean**2 + soil["cap_flatness"] * deviator**2))


def _start(soil: Constants, stress: Array, past_vertical: Array, isotropic: bool) -> Array:
    """Both surfaces pass through the present stress or the past one, (σp, K0nc σp, K0nc σp)."""
    major, middle, minor = _principal(stress)
    past_lateral = past_vertical if isotropic else soil["k0_nc"] * past_vertical
    history = np.zeros((len(soil), small_strain.HISTORY_SIZES[soil["memory"].max(initial=0)]))
    present = np.maximum(cap.shear_strain(soil, major - minor, minor), _LEAST_SHEAR_STRAIN)
    past = cap.shear_strain(soil, past_vertical - past_lateral, past_lateral)
    history[:, SHEAR_STRAIN] = np.maximum(present, soil["remembers_past"] * past)
    sizes = (
        _cap_through(soil, major, middle, minor),
        _cap_through(soil, past_vertical, past_lateral, past_lateral),
        LEAST_STRESS_LEVEL * soil["reference_pressure"],
    )
    history[:, CAP_STRESS] = np.where(soil["friction"] > 0, np.max(sizes, axis=0), _NO_CAP)
    history[:, STRESS_FACTOR] = cap.stress_factor(soil, minor)
    history[:, MINOR_STRESS] = minor
    return history


def _moduli(soil: Constants, stress: Array, history: Array | None) -> tuple[Array, Array]:
    if history is None:
        factor = cap.stress_factor(soil, _principal(stress)[2])
    else:
        factor = history[:, STRESS_FACTOR]
        if soil["memory"].any():
            factor = factor * (soil["small_strain_ratio"] - history[:, small_strain.LOST_STIFFNESS])
    return soil["shear"] * factor, soil["bulk"] * factor


HARDENING_SOIL = Law(
    keys=(
        *("secant_modulus", "oedometer_modulus", "unloading_modulus", "poisson_ratio"),
        *("stress_exponent", "reference_pressure", "failure_ratio", "k0_nc", "dilation_limit"),
        *STRENGTH_KEYS,
    ),
    options=("initial_hardening",),
    prepare=_prepare,
    update=update,
    moduli=_moduli,
    symmetric=lambda soil: False,
    start=_start,
    check=_check,
)
HARDENING_SOIL_SMALL = replace(
    HARDENING_SOIL,
    keys=(*HARDENING_SOIL.keys, "small_strain_modulus", "threshold_strain"),
    options=(*HARDENING_SOIL.options, "small_strain_memory"),
    strain_memory=slice(small_strain.FURTHEST, None),
)
