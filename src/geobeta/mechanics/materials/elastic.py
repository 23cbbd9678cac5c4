"""Isotropic linear elasticity."""

import numpy as np

from geobeta.core.arrays import Array, Indices, Mask
from geobeta.mechanics.materials.law import Constants, Law, Yielding, Zone
from geobeta.mechanics.materials.tensors import (
    elastic_step,
    kernel,
    row,
    store,
    store_elastic_tangent,
)


def lame_constants(young_modulus: Array, poisson_ratio: Array) -> tuple[Array, Array]:
    """G and λ."""
    shear = young_modulus / (2 * (1 + poisson_ratio))
    return shear, 2 * shear * poisson_ratio / (1 - 2 * poisson_ratio)


def constant_moduli(constants: Constants, *_: Array | None) -> tuple[Array, Array]:
    """The shear and bulk modulus of a law whose stiffness never changes."""
    return constants["shear"], constants["lame"] + 2 / 3 * constants["shear"]


def _prepare(zone: Zone) -> tuple[Constants, tuple[str, ...]]:
    constants = np.zeros(len(zone.points), [("shear", float), ("lame", float)])
    constants["shear"], constants["lame"] = lame_constants(
        zone.properties["young_modulus"], zone.properties["poisson_ratio"]
    )
    return constants, ()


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
        if active[point]:
            shear, lame = constants[number].shear, constants[number].lame
            new = elastic_step(row(old_stress, point), row(strain, point), shear, lame)
            store(stress, point, new)
            store_elastic_tangent(tangent, point, shear, lame)
            yielding[point] = Yielding.ELASTIC.value


ELASTIC = Law(
    keys=("young_modulus", "poisson_ratio"),
    prepare=_prepare,
    update=_update,
    moduli=constant_moduli,
    symmetric=lambda constants: True,
)
