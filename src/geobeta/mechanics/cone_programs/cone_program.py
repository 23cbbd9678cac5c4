"""A cone program in the form that the solvers take, and its solution by Clarabel."""

from collections.abc import Iterator
from dataclasses import dataclass

import clarabel
import numpy as np
from scipy.sparse import csc_array, csr_array, hstack, vstack

from geobeta.core.arrays import Array, Indices

_ATTEMPTS = ((1e-5, False, 1e-8), (1e-6, True, 1e-10), (1e-6, True, 1e-8), (1e-7, True, 1e-12))
"""The solver's tolerance, whether it refines its linear solves, and how it regularises them."""


@dataclass(frozen=True)
class ConeProgram:
    """Minimise `weight` × need, with `balance` x = `loads` and `limits` x ≤ `room` + `held` × need.

    Each row of `cones` names three unknowns, of which the first bounds the norm of the others.
    """

    balance: csr_array
    loads: Array
    limits: csr_array
    held: Array
    room: Array
    cones: Indices
    weight: float

    def overruns(self, unknowns: Array, need: float) -> Array:
        """By how much each limit is passed; negative where it holds."""
        return np.asarray(self.limits @ unknowns - self.held * need - self.room)


@dataclass(frozen=True)
class Optimum:
    """What a solver ends with, unchecked: `forces` multiply the balance, `prices` the limits."""

    unknowns: Array
    need: float
    forces: Array
    prices: Array


def by_clarabel(program: ConeProgram) -> Iterator[Optimum]:
    """Solutions at ever stricter settings."""
    count, picked = program.limits.shape[1], program.cones.ravel()
    equal, limited = len(program.loads), len(program.room)
    cones = csr_array(
        (-np.ones(len(picked)), picked, np.arange(len(picked) + 1)), (len(picked), count)
    )
    rows = vstack([program.balance, program.limits, cones], format="csr")
    column = np.r_[np.zeros(equal), -program.held, np.zeros(len(picked))]
    matrix = hstack([rows, csr_array(column[:, None])], format="csr").tocsc()
    matrix.eliminate_zeros()
    right = np.r_[program.loads, program.room, np.zeros(len(picked))]
    objective = np.r_[np.zeros(count), program.weight]
    kinds = [clarabel.ZeroConeT(equal), clarabel.NonnegativeConeT(limited)]
    kinds += [clarabel.SecondOrderConeT(3)] * len(program.cones)
    problem = (csc_array((count + 1, count + 1)), objective, matrix, right, kinds)
    for attempt in _ATTEMPTS:
        found = clarabel.DefaultSolver(*problem, _settings(*attempt)).solve()
        x, z = np.array(found.x), np.array(found.z)
        if np.isfinite(x).all() and np.isfinite(z).all():
            yield Optimum(x[:-1], float(x[-1]), z[:equal], z[equal : equal + limited])


def _settings(tolerance: float, refine: bool, regularisation: float) -> "clarabel.DefaultSettings":
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_iter = False, 100
    settings.direct_solve_method = "qdldl"
    settings.iterative_refinement_enable = refine
    settings.static_regularization_constant = regularisation
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerance
    return settings
