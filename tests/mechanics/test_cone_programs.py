from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import block_diag, csr_array, random_array

from geobeta.mechanics.cone_programs.cone_program import ConeProgram, by_clarabel
from geobeta.mechanics.cone_programs.cones import Cones, Scaling
from geobeta.mechanics.cone_programs.interior_point import InteriorPoint

seeds = given(st.integers(0, 10**6))
quick = settings(max_examples=15, deadline=None, derandomize=True)


def inside(cones, random):
    vector = random.standard_normal(cones.lines + 3 * cones.count)
    return vector + (0.01 - cones.depth(vector)) * cones.identity


def random_program(seed, points=30):
    """At each point a radius, two stresses within it and a mean stress, in shuffled columns."""
    random = np.random.default_rng(seed)
    blocks = [[[1, 0, 0, sine], [0, 0, 0, 1], [0, 0, 0, -0.1]] for sine in random.random(points)]
    order = random.permutation(4 * points)
    balance = random_array((points, 4 * points), density=0.1, rng=random, format="csr")
    return ConeProgram(
        balance,
        balance @ random.standard_normal(4 * points),
        csr_array(block_diag(blocks, format="csr")[:, order]),
        random.uniform(0.5, 2, 3 * points),
        -random.random(3 * points),
        np.argsort(order).reshape(points, 4)[:, :3],
        10.0,
    )


@quick
@seeds
def test_the_scaling_takes_slacks_and_prices_to_one_point(seed):
    cones, random = Cones(4, 5), np.random.default_rng(seed)
    slacks, prices = inside(cones, random), inside(cones, random)
    scaling = Scaling(cones, slacks, prices)
    of_lines, of_cones = scaling.stiffness()
    lines, rest = cones.parts(slacks)
    assert scaling.divided(scaling.middle) == pytest.approx(prices)
    assert np.r_[of_lines * lines, (of_cones * rest).sum(axis=1).ravel()] == pytest.approx(prices)
    assert cones.quotient(cones.product(slacks, prices), prices) == pytest.approx(slacks)


@quick
@seeds
def test_the_longest_step_ends_on_the_boundary(seed):
    cones, random = Cones(2, 9), np.random.default_rng(seed)
    start, direction = inside(cones, random), random.standard_normal(29)
    end = start + cones.longest_step(start, direction) * direction
    assert cones.depth(end) == pytest.approx(0, abs=1e-9)


@quick
@seeds
def test_the_optimum_is_clarabels_from_a_cold_start_and_from_a_warm_one(seed):
    program, solver = random_program(seed), InteriorPoint()
    for change in (0, 0.2, 0.201):
        changed = replace(program, room=program.room - change)
        found = solver.solve(changed, change, False)
        assert found.need == pytest.approx(next(by_clarabel(changed)).need, rel=1e-4)
        assert changed.overruns(found.unknowns, found.need).max() < 1e-4
        assert changed.balance @ found.unknowns == pytest.approx(changed.loads, abs=1e-4)


def test_a_rough_optimum_is_within_its_stated_error():
    program = random_program(1)
    exact = next(by_clarabel(program)).need
    assert abs(InteriorPoint().solve(program, 0, True).need - exact) <= 0.03 * abs(1 - exact)


def test_a_program_without_a_solution_gives_none():
    program = random_program(2)
    assert InteriorPoint().solve(replace(program, held=0 * program.held), 0, False) is None
