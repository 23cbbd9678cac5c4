"""The honesty of `auto`'s intervals on the known problems, and the published closed-form cases."""

from collections.abc import Iterator

import numpy as np
from scipy import special

import geobeta as gb
from validation.figures import ROOT, Figure, publish
from validation.problems import PROBLEMS, KnownProblem

SEEDS = range(20)


def _coverage() -> Iterator[Figure]:
    total = 0
    for name, problem in PROBLEMS.items():
        found = [gb.Auto().run(problem.study(seed)).system for seed in SEEDS]
        held = sum(each.pf_interval[0] <= problem.pf <= each.pf_interval[1] for each in found)
        total += held
        ours = f"{np.mean([each.pf for each in found]):.3e}; {held} of 20 intervals hold it"
        yield Figure(
            f"`auto` on {name}, mean of 20 seeds", ours, f"{problem.pf:.3e}; 14", held >= 14
        )
    share = total / (len(PROBLEMS) * len(SEEDS))
    yield Figure("All those intervals", f"{100 * share:.1f} % hold", "90 %", share >= 0.9)


def _subset_scatter() -> Figure:
    terms = " + ".join(f"x{index}" for index in range(1, 11))
    limit = -special.ndtri(1e-6) * 10**0.5
    plane = KnownProblem(f"{terms} <= {limit}", 10 * [gb.Normal(mean=0, std=1)], 1e-6)
    found = [gb.Subset(samples=1000).run(plane.study(seed)).system for seed in range(400)]
    reported = np.mean([each.details["cov"] for each in found])
    actual = np.std([each.pf for each in found]) / plane.pf
    case = "COV that `subset` reports: 10 variables, Pf = 1e-6, 1,000 a level"
    return Figure(
        case, f"{reported:.2f}", f"{actual:.2f} over 400 seeds", abs(reported / actual - 1) < 0.25
    )


def figures() -> Iterator[Figure]:
    wall = gb.Form().run(gb.load(ROOT / "examples" / "gravity-wall.toml"))
    betas, published = (
        [each.beta for each in wall.limit_states.values()],
        [17.085, 6.667, 3.666, 4.897],
    )
    yield Figure(
        "β of the first guess of the gravity wall (Mahmood 2020)",
        ", ".join(f"{beta:.3f}" for beta in betas),
        ", ".join(map(str, published)),
        np.allclose(betas, published, rtol=0, atol=0.005),
    )
    yield _subset_scatter()
    yield from _coverage()


if __name__ == "__main__":
    publish(figures(), __file__)
