"""The cone program that both bounds share: stresses in balance, with the greatest margin."""

from collections.abc import Iterator
from dataclasses import dataclass

import clarabel
import numpy as np
from scipy.sparse import csc_array, csr_array, hstack, vstack

from geobeta.core.arrays import Array
from geobeta.mechanics.limit_analysis.bernstein import scaled
from geobeta.mechanics.limit_analysis.body import Strength

_DIFFERENCE = 1e-6
_OBJECTIVE_PER_ROW = 0.1
_EMPTY_ROW = 1e-12
_ATTEMPTS = ((1e-5, False, 1e-8), (1e-6, True, 1e-10), (1e-6, True, 1e-8), (1e-7, True, 1e-12))
"""The solver's tolerance, whether it refines its linear solves, and how it regularises them."""


class UnsolvedError(ArithmeticError):
    """No solution passed the checks, so there is no bound."""


@dataclass(frozen=True)
class Stresses:
    """Total stresses at points, as rows on the unknowns: σxx, σzz = mean ± deviator.

    `radius` bounds that of Mohr's circle in the plane. Plane strain has no `hoop`.
    """

    mean: csr_array
    deviator: csr_array
    shear: csr_array
    radius: csr_array
    hoop: csr_array | None
    strength: Strength


@dataclass(frozen=True)
class Tractions:
    """Total stresses across contacts, as rows on the unknowns."""

    normal: csr_array
    shear: csr_array
    strength: Strength


@dataclass(frozen=True)
class Solution:
    """The unknowns, the velocities that do work on the loads, and d(margin)/d(ln factor).

    `imbalance` is the largest residual of equilibrium. `unearned` is the margin that all residuals
    may have bought, to first order: each times its multiplier.
    """

    unknowns: Array
    velocities: Array
    margin: float
    slope: float
    imbalance: float
    unearned: float


@dataclass(frozen=True)
class Program:
    """Maximise the margin, subject to `balance` @ unknowns = `loads` and to yield."""

    balance: csr_array
    loads: Array
    stresses: Stresses
    tractions: Tractions
    stress_unit: float

    def solutions(self, factor: float) -> Iterator[Solution]:
        """Solutions at a strength reduction factor: a quick one, then more careful ones.

        The solver's status is ignored. The caller checks each, and takes the first that passes.
        """
        contact = self.tractions.strength
        smooth = (contact.cohesion == 0) & (contact.friction == 0)
        balance = vstack([self.balance, self.tractions.shear[smooth]], format="csr")
        norms = np.sqrt(balance.multiply(balance).sum(axis=1))
        kept = norms > _EMPTY_ROW * norms.max()
        scale = np.divide(1, norms, out=np.zeros_like(norms), where=kept)
        balance = scaled(scale, balance)[kept]
        loads = (scale * np.r_[self.loads, np.zeros(smooth.sum())])[kept] / self.stress_unit
        limits, room = self._yield_rows(factor)
        nearby_limits, nearby_room = self._yield_rows(factor * (1 + _DIFFERENCE))
        weight = _OBJECTIVE_PER_ROW * (len(room) + self.stresses.mean.shape[0])
        for x, z in _solve(balance, loads, limits, room, self._cone_rows(), weight):
            forces, prices = z[: len(loads)], z[len(loads) : len(loads) + len(room)]
            change = (nearby_room - room) - (nearby_limits - limits) @ x
            residuals, overruns = np.abs(balance @ x[:-1] - loads), np.maximum(limits @ x - room, 0)
            velocities = np.zeros(len(kept))
            velocities[kept] = -forces * scale[kept]
            yield Solution(
                x[:-1] * self.stress_unit,
                velocities[: len(self.loads)],
                1 - float(x[-1]),
                float(prices @ change) / (weight * _DIFFERENCE),
                float(residuals.max()),
                float(np.abs(forces) @ residuals + prices @ overruns) / weight,
            )

    def _yield_rows(self, factor: float) -> tuple[csr_array, Array]:
        """Rows G and h of G (unknowns, 1 − margin) ≤ h, in units of stress."""
        rows, held, room = [], [], []
        for stress, capacity, lift, at in self._conditions(factor):
            rows.append(stress)
            held.append(capacity + lift * at.flooding)
            room.append(-lift * (at.pore_pressure + at.flooding))
        rows.append(csr_array((1, self.balance.shape[1])))
        column = -np.r_[np.concatenate(held) / self.stress_unit, 1.0]
        limits = hstack([vstack(rows, format="csr"), csr_array(column[:, None])], format="csr")
        return limits, np.r_[np.concatenate(room) / self.stress_unit, 0.0]

    def _conditions(self, factor: float) -> Iterator[tuple[csr_array, Array, Array, Strength]]:
        """Each as (stress, capacity, lift, strength): stress + lift × pore pressure ≤ capacity.

        Mohr-Coulomb is (σ1 − σ3)/2 + sin φ (σ1 + σ3)/2 ≤ c cos φ, for each pair that may be the
        greatest and the least of mean + radius, mean − radius and the hoop stress.
        """
        points, soil = self.stresses, self.stresses.strength.reduced(factor)
        major, minor, sine = points.mean + points.radius, points.mean - points.radius, soil.sine
        yield points.radius + scaled(sine, points.mean), soil.radius, sine, soil
        tensile = [(major, soil)]
        if points.hoop is not None:
            tensile.append((points.hoop, soil))
            for greatest, least in ((major, points.hoop), (points.hoop, minor)):
                stress = scaled((1 + sine) / 2, greatest) - scaled((1 - sine) / 2, least)
                yield stress, soil.radius, sine, soil

        contact = self.tractions.strength.reduced(factor)
        rough = (contact.cohesion > 0) | (contact.friction > 0)
        grip, shear = contact.take(rough), self.tractions.shear[rough]
        pressed = scaled(grip.friction, self.tractions.normal[rough])
        yield pressed + shear, grip.cohesion, grip.friction, grip
        yield pressed - shear, grip.cohesion, grip.friction, grip

        for stress, strength in (*tensile, (self.tractions.normal, contact)):
            cut = np.isfinite(strength.tension)
            yield stress[cut], strength.tension[cut], np.ones(cut.sum()), strength.take(cut)

    def _cone_rows(self) -> csr_array:
        """Radius, deviator and shear of each point in turn."""
        points, count = self.stresses, self.stresses.mean.shape[0]
        rows = vstack([points.radius, points.deviator, points.shear], format="csr")
        return rows[np.arange(3 * count).reshape(3, count).T.ravel()]


def _solve(
    balance: csr_array,
    loads: Array,
    limits: csr_array,
    room: Array,
    cones: csr_array,
    weight: float,
) -> Iterator[tuple[Array, Array]]:
    """Minimise the last unknown, at ever stricter settings. Gives primal and dual solutions."""
    count = limits.shape[1]

    def widened(rows: csr_array) -> csr_array:
        return csr_array((rows.data, rows.indices, rows.indptr), (rows.shape[0], count))

    matrix = vstack([widened(balance), limits, -widened(cones)], format="csr").tocsc()
    matrix.eliminate_zeros()
    right = np.concatenate([loads, room, np.zeros(cones.shape[0])])
    objective = np.r_[np.zeros(count - 1), weight]
    kinds = [clarabel.ZeroConeT(len(loads)), clarabel.NonnegativeConeT(len(room))]
    kinds += [clarabel.SecondOrderConeT(3)] * (cones.shape[0] // 3)
    problem = (csc_array((count, count)), objective, matrix, right, kinds)
    for attempt in _ATTEMPTS:
        found = clarabel.DefaultSolver(*problem, _settings(*attempt)).solve()
        x, z = np.array(found.x), np.array(found.z)
        if np.isfinite(x).all() and np.isfinite(z).all():
            yield x, z


def _settings(tolerance: float, refine: bool, regularisation: float) -> "clarabel.DefaultSettings":
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_iter = False, 100
    settings.direct_solve_method = "qdldl"
    settings.iterative_refinement_enable = refine
    settings.static_regularization_constant = regularisation
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerance
    return settings
