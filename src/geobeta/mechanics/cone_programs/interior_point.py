"""The primal-dual method of Mehrotra (1992), for a run of programs that differ little."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geobeta.core.arrays import Array
from geobeta.mechanics.cone_programs.condensation import Condensed
from geobeta.mechanics.cone_programs.cone_program import ConeProgram, Optimum
from geobeta.mechanics.cone_programs.cones import Cones, Scaling

_LEAST_GAP, _RESIDUAL = 1e-5, 1e-4
_ROUGHNESS, _FAR = 0.03, 0.3
_GAP_PER_CHANGE, _GAIN_BETWEEN_WAYPOINTS = 0.15, 1.5
_MOST_STEPS = 60
_SHARE_OF_STEP = 0.99


@dataclass(frozen=True)
class _Point:
    """An iterate, or a direction. Slacks and prices are those of the limits and the cones."""

    unknowns: Array
    need: float
    forces: Array
    slacks: Array
    prices: Array

    def moved(self, direction: "_Point", step: float) -> "_Point":
        return _Point(*(own + step * vars(direction)[key] for key, own in vars(self).items()))


class _Newton:
    """The linearised conditions of optimality of one program."""

    def __init__(self, program: ConeProgram) -> None:
        self.program, self.system = program, Condensed(program)
        self.cones = Cones(len(program.room), len(program.cones))
        self._picked = self.system.cones.ravel()
        self._held = np.r_[program.held, np.zeros(len(self._picked))]
        self._room = np.r_[program.room, np.zeros(len(self._picked))]
        self._limits_transposed = self.system.limits.T

    def _opened(self, unknowns: Array, need: float) -> Array:
        """The slacks that these add."""
        by_limits = self.program.held * need - self.system.limits @ unknowns
        return np.concatenate([by_limits, unknowns[self._picked]])

    def _pull(self, prices: Array) -> Array:
        """The transpose of `_opened`, for the unknowns."""
        pull = -(self._limits_transposed @ prices[: self.cones.lines])
        pull[self._picked] += prices[self.cones.lines :]
        return np.asarray(pull)

    def residuals(self, point: _Point) -> _Point:
        """What each condition lacks, under the name of its multiplier."""
        return _Point(
            self._pull(point.prices) - self.system.balance_transposed @ point.forces,
            float(self._held @ point.prices) - self.program.weight,
            self.program.loads - self.system.balance @ point.unknowns,
            np.empty(0),
            point.slacks - self._room - self._opened(point.unknowns, point.need),
        )

    def prepare(self, scaling: Scaling) -> None:
        """Factorise, and find how all else follows the need, whose column is dense."""
        self.scaling = scaling
        self.system.factorise(*scaling.stiffness())
        held = scaling.divided(self._held)
        pull = self._pull(scaling.divided(held))
        unknowns, forces = self.system.solve(-pull, np.zeros(len(self.program.loads)))
        self._by_need = unknowns, forces, scaling.divided(self._opened(unknowns, 1.0)), held

    def direction(self, lacking: _Point, centring: Array) -> tuple[_Point, Array, Array]:
        """The step that removes the residuals, with W⁻¹ ds + W dz = `centring`; and those two."""
        divided = self.scaling.divided
        wanted = centring + divided(lacking.prices)
        first = lacking.unknowns + self._pull(divided(wanted))
        unknowns, forces = self.system.solve(first, lacking.forces)
        left = wanted - divided(self._opened(unknowns, 0.0))
        its_unknowns, its_forces, its_slacks, held = self._by_need
        need = float((lacking.need + held @ left) / (held @ its_slacks))
        unknowns, prices = unknowns + need * its_unknowns, left - need * its_slacks
        slacks = self._opened(unknowns, need) - lacking.prices
        step = _Point(unknowns, need, forces + need * its_forces, slacks, divided(prices))
        return step, centring - prices, prices

    def start(self) -> _Point:
        """The least slacks and the least prices that meet the equations, moved into the cones."""
        cones, program = self.cones, self.program
        one, none = cones.identity, np.zeros_like(self._room)
        self.prepare(Scaling(cones, one, one))
        still = np.zeros(len(self.system.rank))
        primal = self.direction(_Point(still, 0.0, program.loads, none, -self._room), none)[0]
        unloaded = _Point(still, -program.weight, 0 * program.loads, none, none)
        dual = self.direction(unloaded, none)[0]
        slacks, prices = (
            each + max(0.0, 1 - cones.depth(each)) * one for each in (primal.slacks, dual.prices)
        )
        return _Point(primal.unknowns, primal.need, dual.forces, slacks, prices)

    def advance(self, point: _Point, lacking: _Point) -> _Point:
        """The next point, by a predictor and a corrector."""
        cones = self.cones
        self.prepare(Scaling(cones, point.slacks, point.prices))
        middle = self.scaling.middle
        _, slacks, prices = self.direction(lacking, -middle)
        centring = (1 - min(1.0, cones.longest_step(middle, slacks, prices))) ** 3
        aim = centring * (middle @ middle) / (cones.lines + cones.count) * cones.identity
        bend = cones.quotient(aim - cones.product(slacks, prices), middle)
        direction, slacks, prices = self.direction(lacking, bend - middle)
        step = min(1.0, _SHARE_OF_STEP * cones.longest_step(middle, slacks, prices))
        return point.moved(direction, step)


class _Waypoint(NamedTuple):
    setting: float
    gap: float
    point: _Point


class InteriorPoint:
    """Serves a search for the setting at which the need is 1, such as a strength reduction factor.

    Each solve starts from a point on the way to the last optimum: the nearer the settings, the
    later the point.
    """

    def __init__(self) -> None:
        self._way: list[_Waypoint] = []

    def solve(self, program: ConeProgram, setting: float, roughly: bool) -> Optimum | None:
        """The optimum, or None if the steps do not lead there.

        `roughly` allows the need an error of 3 % of its distance from 1.
        """
        newton, way = _Newton(program), self._way
        while way and way[-1].gap < _GAP_PER_CHANGE * abs(setting - way[-1].setting):
            way.pop()
        with np.errstate(all="ignore"):
            point = way.pop().point if way else newton.start()
            for _ in range(_MOST_STEPS):
                lacking = newton.residuals(point)
                gap, residual = _errors(point, lacking, program.weight)
                if not np.isfinite(gap + residual) or gap < _LEAST_GAP**2:
                    break
                if not way or gap < way[-1].gap / _GAIN_BETWEEN_WAYPOINTS:
                    way.append(_Waypoint(setting, gap, point))
                distance = roughly * min(point.need, abs(1 - point.need), _FAR)
                if gap <= max(_LEAST_GAP, _ROUGHNESS * distance) and residual <= _RESIDUAL:
                    unknowns = point.unknowns[newton.system.rank]
                    prices = point.prices[: len(program.room)]
                    return Optimum(unknowns, point.need, point.forces, prices)
                point = newton.advance(point, lacking)
        way.clear()
        return None


def _errors(point: _Point, lacking: _Point, weight: float) -> tuple[float, float]:
    """The duality gap, and the worst of the primal residuals and of the work of the dual ones."""
    size = weight * max(1, point.need)
    dual = np.abs(lacking.unknowns) @ (1 + np.abs(point.unknowns)) + abs(lacking.need)
    worst = np.max([np.abs(lacking.forces).max(), np.abs(lacking.prices).max(), dual / size])
    return float(point.slacks @ point.prices) / size, float(worst)
