"""Perfectly plastic Mohr-Coulomb soil with non-associated flow and a tension cut-off.

With compression positive, yield is σ1 − k σ3 = σc and flow is along (1, 0, −m), where
k = (1 + sin φ)/(1 − sin φ), m is the same function of ψ, and σc = 2c √k. The cut-off is σ3 ≥ −σt,
with associated flow; it never lies beyond the apex, and so takes the apex's place. All surfaces are
planes, so each return is exact and in closed form.
"""

from collections.abc import Mapping

import numpy as np

from geobeta.core.arrays import Array, Indices, Mask
from geobeta.mechanics.materials.elastic import constant_moduli, lame_constants
from geobeta.mechanics.materials.law import Constants, Law, Record, Yielding, Zone
from geobeta.mechanics.materials.tensors import (
    ZERO,
    Matrix,
    Vector,
    compose,
    decompose,
    dot,
    elastic_step,
    hooke,
    kernel,
    part,
    plus,
    plus_outer,
    row,
    scaled,
    store,
    store_elastic_tangent,
    store_tangent,
)

STRENGTH_KEYS = ("cohesion", "friction_angle", "dilation_angle", "tensile_strength")
_FIELDS = ("shear", "lame", "friction_ratio", "dilation_ratio", "unconfined", "least_stress")
_ROUNDING = 1e-12


def flow_ratio(angle: Array) -> Array:
    """(1 + sin θ)/(1 − sin θ) of an angle in degrees."""
    sine = np.sin(np.radians(angle))
    return np.asarray((1 + sine) / (1 - sine))


def tension_limit(properties: Mapping[str, Array]) -> Array:
    """The tensile strength, but no more than the apex allows."""
    friction = np.tan(np.radians(properties["friction_angle"]))
    apex = np.full(friction.shape, np.inf)
    np.divide(properties["cohesion"], friction, apex, where=friction > 0)
    return np.asarray(np.minimum(properties["tensile_strength"], apex))


def _prepare(zone: Zone) -> tuple[Constants, tuple[str, ...]]:
    given = zone.properties
    constants = np.zeros(len(zone.points), [(name, float) for name in _FIELDS])
    constants["shear"], constants["lame"] = lame_constants(
        given["young_modulus"], given["poisson_ratio"]
    )
    constants["friction_ratio"] = flow_ratio(given["friction_angle"])
    constants["dilation_ratio"] = flow_ratio(given["dilation_angle"])
    constants["unconfined"] = 2 * given["cohesion"] * np.sqrt(constants["friction_ratio"])
    constants["least_stress"] = -tension_limit(given)
    return constants, ()


@part
def _overstress(stress: Vector, soil: Record) -> float:
    excess: float = stress[0] - soil.friction_ratio * stress[2] - soil.unconfined
    return excess


@part
def _shear_return(trial: Vector, soil: Record) -> tuple[Vector, Matrix]:
    """To the face, or to the edge that the return to the face would cross.

    On an edge the two equal stresses share the flow, which is the same as averaging them first.
    """
    shear, lame, k, m = soil.shear, soil.lame, soil.friction_ratio, soil.dilation_ratio
    first, second, third = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    face_stiffness = dot((1.0, 0.0, -k), hooke((1.0, 0.0, -m), shear, lame))
    closing = 2 * shear * _overstress(trial, soil) / face_stiffness
    upper_gap, lower_gap = trial[0] - trial[1], (trial[1] - trial[2]) / m
    if closing > min(upper_gap, lower_gap):
        if lower_gap < upper_gap:
            second = third = (0.0, 0.5, 0.5)
        else:
            first = second = (0.5, 0.5, 0.0)
    normal = plus(first, -k, third)
    relaxation = hooke(plus(first, -m, third), shear, lame)
    relaxation = scaled(relaxation, -1 / dot(normal, relaxation))
    averaged = dot(first, trial), dot(second, trial), dot(third, trial)
    elastic = hooke(first, shear, lame), hooke(second, shear, lame), hooke(third, shear, lame)
    return (
        plus(averaged, _overstress(averaged, soil), relaxation),
        plus_outer(elastic, relaxation, hooke(normal, shear, lame)),
    )


@part
def _tension_return(trial: Vector, soil: Record) -> tuple[Vector, Matrix]:
    """To one, two or three planes of the cut-off."""
    shear, lame, least = soil.shear, soil.lame, soil.least_stress
    lateral = lame / (lame + 2 * shear)
    rise = lateral * (least - trial[2])
    if trial[1] + rise >= least:
        coupling = 2 * shear * lateral
        direct = 2 * shear + coupling
        slopes = (direct, coupling, 0.0), (coupling, direct, 0.0), ZERO
        return (trial[0] + rise, trial[1] + rise, least), slopes
    poisson = lame / (2 * (lame + shear))
    major = trial[0] + poisson * (2 * least - trial[1] - trial[2])
    if major >= least:
        return (major, least, least), ((2 * shear * (1 + poisson), 0.0, 0.0), ZERO, ZERO)
    return (least, least, least), (ZERO, ZERO, ZERO)


@part
def _corner_return(trial: Vector, soil: Record) -> tuple[Vector, Matrix]:
    """To the line where the cut-off meets the face, or to one of its ends."""
    minor = soil.least_stress
    major = max(soil.friction_ratio * minor + soil.unconfined, minor)
    poisson = soil.lame / (2 * (soil.lame + soil.shear))
    middle = trial[1] + poisson * (major - trial[0] + minor - trial[2])
    stiffness = 2 * soil.shear * (1 + poisson) if minor < middle < major else 0.0
    return (major, min(max(middle, minor), major), minor), (ZERO, (0.0, stiffness, 0.0), ZERO)


@part
def _plastic_return(trial: Vector, soil: Record) -> tuple[Vector, Matrix, int]:
    if _overstress(trial, soil) > 0:
        stress, slopes = _shear_return(trial, soil)
        if stress[2] >= soil.least_stress:
            return stress, slopes, Yielding.FAILURE.value
    if trial[2] < soil.least_stress:
        stress, slopes = _tension_return(trial, soil)
        if _overstress(stress, soil) <= 0:
            return stress, slopes, Yielding.TENSION.value
    stress, slopes = _corner_return(trial, soil)
    return stress, slopes, Yielding.TENSION.value


@kernel
def _update(
    points: Indices,
    active: Mask,
    constants: Constants,
    strain: Array,
    old_stress: Array,
    old_history: Array,
    stress: Array,
    history: Array,
    tangent: Array,
    yielding: Constants,
) -> None:
    for number, point in enumerate(points):
        if not active[point]:
            continue
        soil = constants[number]
        new = elastic_step(row(old_stress, point), row(strain, point), soil.shear, soil.lame)
        trial, frame = decompose(new)
        rounding = _ROUNDING * (abs(trial[0]) + abs(trial[2]))
        if _overstress(trial, soil) > rounding or trial[2] < soil.least_stress - rounding:
            principal, slopes, yielding[point] = _plastic_return(trial, soil)
            new = compose(principal, frame)
            store_tangent(tangent, point, slopes, principal, frame, soil.shear)
        else:
            yielding[point] = Yielding.ELASTIC.value
            store_elastic_tangent(tangent, point, soil.shear, soil.lame)
        store(stress, point, new)


MOHR_COULOMB = Law(
    keys=("young_modulus", "poisson_ratio", *STRENGTH_KEYS),
    prepare=_prepare,
    update=_update,
    moduli=constant_moduli,
    symmetric=lambda soil: np.array_equal(soil["friction_ratio"], soil["dilation_ratio"]),
)
