"""The settings of a braced pit, and its factor of safety against basal heave."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from geobeta.core.errors import InputError
from geobeta.core.exhibits import Drawing, Exhibit, Table
from geobeta.core.formulas import Value
from geobeta.core.model import Model
from geobeta.core.quantities import NonNegative, Positive, Share
from geobeta.core.runs import Outcome, Run, Runs
from geobeta.core.scope import Scope
from geobeta.structures.basal_heave.drawing import pit_section
from geobeta.structures.basal_heave.mechanisms import FANS, MECHANISMS, Pit

_USUAL_STRUT_HEIGHT = 3.0
_SKEMPTON = ("bjerrum-eide", "modified-bjerrum-eide")
_NO_ADHESION = ("terzaghi", "bjerrum-eide", "slip-circle")


class BasalHeave(Model):
    """A braced excavation in undrained clay, whose base may heave."""

    type: Literal["basal-heave"] = "basal-heave"
    depth: Positive
    """Depth of the pit, H (m)."""
    width: Positive
    """Full width of the pit, B (m)."""
    embedment: NonNegative
    """Length of the wall below the pit's base, D (m)."""
    undrained_strength: Positive
    """Undrained shear strength of the clay, Su (kPa)."""
    unit_weight: Positive
    """Total unit weight of the clay (kN/m³)."""
    interface: Share = 1.0
    """Adhesion on the wall as a share of the clay's strength, r_i."""
    mechanism: Literal[
        "improved",
        "prandtl",
        "terzaghi",
        "modified-terzaghi",
        "bjerrum-eide",
        "modified-bjerrum-eide",
        "slip-circle",
    ] = "improved"
    """How the factor of safety is found."""
    surcharge: NonNegative = 0.0
    """Pressure on the ground beside the pit (kPa)."""
    hard_stratum_depth: Positive | None = None
    """Depth of a hard stratum below the ground surface (m); by default there is none."""
    length: Positive | None = None
    """Length of the pit, for the mechanisms of Bjerrum and Eide (m); by default it is long."""
    lowest_strut_height: Positive | None = None
    """Height of the lowest strut above the base, the slip circle's centre (m); by default 3."""

    @model_validator(mode="after")
    def _suits_its_mechanism(self) -> Self:
        if refusal := self._refusal_by(self.mechanism):
            raise refusal
        return self

    def _refusal_by(self, mechanism: str) -> InputError | None:
        if self.hard_stratum_depth is not None and mechanism in _SKEMPTON:
            cause = f"'{mechanism}' rests on Skempton's factor, which is for deep clay"
            return InputError("hard_stratum_depth", cause, "Remove it, or use 'improved'.")
        if self.length is not None and mechanism not in _SKEMPTON:
            cause = f"'{mechanism}' is a mechanism in plane strain, for a long pit"
            return InputError("length", cause, "Remove it, or use 'modified-bjerrum-eide'.")
        return None

    @property
    def cheap(self) -> bool:
        return True

    def output_names(self) -> tuple[str, ...]:
        return ("safety_factor",)

    def check(self, scope: Scope) -> list[str]:
        for key, formula in self.formulas():
            if scope.varies_in_space(formula):
                cause = f"'{self.mechanism}' is for uniform clay, and '{formula}' is a field"
                raise InputError(key, cause, "Use 'limit-analysis', or the field's average(...).")
        warnings = super().check(scope)
        for broken, error in self._misfits(self._pit(scope)):
            if np.any(broken):
                raise error
        if self.mechanism in _NO_ADHESION and self.interface != 1:
            warnings.append(f"The mechanism '{self.mechanism}' takes no account of `interface`.")
        return warnings

    def run(self, scope: Scope) -> Run:
        runs = self.run_batch(scope)
        if runs.messages:
            return Run(Outcome.NO_ANSWER, message=runs.messages[0])
        return Run(Outcome.VALUES, {"safety_factor": float(runs.outputs["safety_factor"][0])})

    def run_batch(self, scope: Scope) -> Runs:
        pit = self._pit(scope)
        with np.errstate(all="ignore"):
            factor = np.full(scope.rows, MECHANISMS[self.mechanism](pit))
        outcomes, messages = np.zeros(scope.rows, np.int8), {}
        for broken, error in self._misfits(pit):
            if np.any(broken):
                rows = np.flatnonzero(np.broadcast_to(broken, scope.rows))
                factor[rows], outcomes[rows] = np.nan, Outcome.NO_ANSWER
                messages |= dict.fromkeys(rows.tolist(), str(error))
        return Runs(outcomes, {"safety_factor": factor}, messages=messages)

    def section(self, scope: Scope) -> Drawing:
        return pit_section(self._pit(scope), self.mechanism)

    def exhibits(self, scope: Scope) -> list[Exhibit]:
        pit = self._pit(scope)
        with np.errstate(all="ignore"):
            rows = [
                (name, float(mechanism(pit)), _wedge_angle(pit, name))
                for name, mechanism in MECHANISMS.items()
                if not self._refusal_by(name)
            ]
        caption = f"The analyses use '{self.mechanism}'. No analytical mechanism is a safe bound."
        columns = ("Mechanism", "Factor of safety", "Wedge angle (°)")
        return [Table("The analytical mechanisms compared", columns, rows, caption)]

    def _pit(self, scope: Scope) -> Pit:
        def value(quantity: float | str | None, otherwise: Value = math.inf) -> Value:
            given = otherwise if quantity is None else scope.value(quantity)
            return np.asarray(given).flat[0] if scope.rows == 1 else given

        depth = value(self.depth)
        return Pit(
            depth,
            value(self.width),
            value(self.embedment),
            value(self.undrained_strength),
            value(self.unit_weight),
            value(self.interface),
            value(self.surcharge),
            value(self.length),
            value(self.hard_stratum_depth),
            value(self.lowest_strut_height, np.minimum(depth, _USUAL_STRUT_HEIGHT)),
        )

    def _misfits(self, pit: Pit) -> list[tuple[np.ndarray | np.bool_, InputError]]:
        """For each rule between two keys, the rows that break it and the error."""
        return [
            (np.less_equal(pit.hard_stratum_depth, pit.toe), _STRATUM_ABOVE_TOE),
            (np.less(pit.length, pit.width), _SHORTER_THAN_WIDE),
            (np.greater(pit.lowest_strut_height, pit.depth), _STRUT_ABOVE_GROUND),
        ]


_STRATUM_ABOVE_TOE = InputError(
    "hard_stratum_depth",
    "the wall reaches the hard stratum, so no clay can flow under it",
    "It is measured from the ground surface, and must exceed depth + embedment.",
)
_SHORTER_THAN_WIDE = InputError("length", "the pit is wider than it is long", "Swap the two.")
_STRUT_ABOVE_GROUND = InputError(
    "lowest_strut_height", "the strut lies above the ground", "It must be at most the depth."
)


def _wedge_angle(pit: Pit, mechanism: str) -> float | None:
    if mechanism not in FANS:
        return None
    return math.degrees(math.atan(FANS[mechanism](pit).wedge_slope))
