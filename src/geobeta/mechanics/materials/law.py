"""What a material supplies, and the list of them. Importing this compiles nothing.

Stresses are effective and positive in tension, with components (xx, yy, zz, xy); the shear strain
is the engineering one.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from importlib import import_module
from typing import Any

from numpy.typing import NDArray

from geobeta.core.arrays import Array, Indices

LAWS = {
    "mohr-coulomb": "geobeta.mechanics.materials.mohr_coulomb:MOHR_COULOMB",
    "elastic": "geobeta.mechanics.materials.elastic:ELASTIC",
    "hardening-soil": "geobeta.mechanics.materials.hardening_soil:HARDENING_SOIL",
    "hardening-soil-small": "geobeta.mechanics.materials.hardening_soil:HARDENING_SOIL_SMALL",
}

Constants = NDArray[Any]
"""One record for each point, with the fields that its law's kernel reads."""
Record = Any
"""One element of `Constants`, inside a kernel."""


class Yielding(IntEnum):
    """What a point did in its last step."""

    UNSOLVED = -1
    ELASTIC = 0
    FAILURE = 1
    TENSION = 2
    SHEAR_HARDENING = 3
    CAP = 4
    SHEAR_AND_CAP = 5


@dataclass(frozen=True)
class Zone:
    """Stress points of one material, with a value of each of its law's keys for each point."""

    material: str
    points: Indices
    properties: Mapping[str, Array]
    undrained: bool = False
    options: Mapping[str, str] = field(default_factory=dict)
    name: str = ""

    def named(self, name: str) -> "Zone":
        """The same zone under the name by which notes and errors speak of it."""
        return replace(self, name=name)


@dataclass(frozen=True)
class Law:
    """A material.

    `update(points, active, constants, strain, old_stress, old_history, stress, history, tangent,
    yielding)` is its compiled kernel: for the active points it writes the last four from the
    strain increment and the old state. `constants` has a record for each of `points`.
    """

    keys: tuple[str, ...]
    """The properties that it reads."""
    prepare: Callable[[Zone], tuple[Constants, tuple[str, ...]]]
    """The constants of a zone, and notes on what had to be adjusted."""
    update: Callable[..., None]
    moduli: Callable[[Constants, Array, Array | None], tuple[Array, Array]]
    """The elastic shear and bulk modulus at a stress and history; without one, at large strain."""
    symmetric: Callable[[Constants], bool]
    """Whether the tangent is always symmetric."""
    options: tuple[str, ...] = ()
    """The choices in words that it reads."""
    start: Callable[[Constants, Array, Array, bool], Array] | None = None
    """The history that goes with a stress and a past vertical stress, isotropic or at K0nc."""
    strain_memory: slice | None = None
    """The columns of the history that hold the small-strain memory; zero in fresh soil."""
    check: Callable[[Zone], tuple[str, ...]] = lambda zone: ()
    """Refuses properties that make no sense as given, and returns warnings."""


def law_named(name: str) -> Law:
    """A law from the list, imported on first use."""
    module, attribute = LAWS[name].split(":")
    law: Law = getattr(import_module(module), attribute)
    return law
