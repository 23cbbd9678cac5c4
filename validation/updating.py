"""Bayesian updating against closed forms, and on simulated readings of an excavation."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

import geobeta as gb
from validation.figures import Figure, publish

REPEATS = 100
TRUE_SOIL = {"su": 38.0, "stiffness_ratio": 520.0, "firm_modulus": 65_000.0}
DEPTHS = [float(depth) for depth in range(16)]
READING_ERROR = 0.0003


def conjugate() -> Iterator[Figure]:
    """A lognormal prior, with normal errors in the logarithm of three tests."""
    logs, error, prior_variance = np.log([44.0, 52.0, 47.0]), 0.15, math.log1p(0.3**2)
    variance = 1 / (1 / prior_variance + 3 / error**2)
    prior_mean = math.log(40) - prior_variance / 2
    mean = variance * (prior_mean / prior_variance + logs.sum() / error**2)
    exact = stats.lognorm(math.sqrt(variance), scale=math.exp(mean))
    study = gb.Study(
        variables={"su": gb.Lognormal(mean=40, cov=0.3)},
        observations={"tests": gb.Observation(output="log(su)", value=tuple(logs), std=error)},
        limit_states={"weak": "su >= 31"},
    )
    result = gb.Update().run(study)
    found = result.variables["su"]
    yield Figure(
        "Conjugate lognormal: posterior mean and deviation",
        f"{found.mean:.2f}, {found.std:.3f}",
        f"{exact.mean():.2f}, {exact.std():.3f}",
        abs(found.mean - exact.mean()) < 0.03 * exact.std()
        and abs(found.std / exact.std() - 1) < 0.03,
        "met within 3 % of the deviation",
    )
    yield beside("Conjugate lognormal: posterior Pf", result, exact.cdf(31))


def beside(case: str, result: gb.Result, exact: float) -> Figure:
    """A Pf beside the exact one, which its interval should hold."""
    assert result.system and result.system.pf_interval
    low, high = result.system.pf_interval
    ours = f"{result.system.pf:.2e} ({low:.1e} to {high:.1e})"
    return Figure(case, ours, f"{exact:.2e}", low <= exact <= high, f"{result.model_calls:,} calls")


def linear_study(dimension: int, seed: int) -> tuple[gb.Study, float]:
    """A sharp reading of half the variables' sum, a limit on the whole sum, and the exact Pf."""
    names = [f"x{index}" for index in range(dimension)]
    half, whole = (
        f"({' + '.join(part)}) / sqrt({len(part)})" for part in (names[: dimension // 2], names)
    )
    study = gb.Study(
        seed=seed,
        variables=dict.fromkeys(names, gb.Normal(mean=0, std=1)),
        observations={"half": gb.Observation(output=half, value=-1, std=0.05)},
        limit_states={"whole": f"{whole} <= 2.5"},
    )
    return study, stats.norm.sf(2.5, -math.sqrt(0.5) / 1.0025, math.sqrt(1 - 0.5 / 1.0025))


def small_probabilities() -> Iterator[Figure]:
    """Many dimensions, and how often the interval holds the truth."""
    study, exact = linear_study(200, 0)
    yield beside("Linear, 200 variables: posterior Pf", gb.Update().run(study), exact)
    held = 0
    for seed in range(REPEATS):
        system = gb.Update(samples=2000).run(linear_study(10, seed)[0]).system
        assert system and system.pf_interval
        held += system.pf_interval[0] <= exact <= system.pf_interval[1]
    case = f"Linear, 10 variables, Pf = {exact:.1e}, 2,000 samples: 95 % interval"
    yield Figure(case, f"holds it in {held} of {REPEATS}", "at least 90 %", held >= 0.9 * REPEATS)


def pit(**tables: Any) -> gb.Study:
    """A strutted pit, 8 m deep, in clay over till."""
    soil = {"drainage": "undrained-c", "friction_angle": 0, "poisson_ratio": 0.49, "k0": 0.8}
    clay = {
        "bottom": 14,
        "unit_weight": 18,
        "cohesion": "su",
        "young_modulus": "stiffness_ratio * su",
    }
    till = {"bottom": 26, "unit_weight": 20, "cohesion": 150, "young_modulus": "firm_modulus"}
    model = {
        "type": "excavation",
        "width": 16,
        "extent": 50,
        "surcharge": 10,
        "wall": {"length": 16, "thickness": 0.6, "young_modulus": 3e7},
        "supports": {"top": {"depth": 1, "stiffness": 1e5}},
        "stages": {
            "dig_1": {"dig": 1.5, "install": "top"},
            "dig_2": {"dig": 5},
            "dig_3": {"dig": 8},
        },
        "layers": {"clay": soil | clay, "till": soil | till},
    }
    return gb.Study(seed=1, model=model, **tables)


def excavation() -> Iterator[Figure]:
    """Known soil, from noisy readings of an inclinometer when the pit is 5 m deep."""
    probes = {f"at_{depth:.0f}": f"at(dig_2.deflection, {depth})" for depth in DEPTHS}
    truth = gb.Deterministic().run(pit(definitions=TRUE_SOIL | probes), workers=1).outputs
    noise = np.random.default_rng(1).normal(0, READING_ERROR, len(DEPTHS))
    readings = tuple(np.array([truth[name] for name in probes]) + noise)
    tube = gb.Observation(
        output="at(dig_2.deflection, position)", value=readings, positions=DEPTHS, std=READING_ERROR
    )
    study = pit(
        variables={
            "su": gb.Lognormal(mean=47, cov=0.2),
            "stiffness_ratio": gb.Lognormal(mean=400, cov=0.35),
            "firm_modulus": gb.Lognormal(mean=80_000, cov=0.3),
        },
        observations={"tube": tube},
        limit_states={"deflection": "max_deflection <= 0.045"},
    )
    result = gb.Update(surrogate="kriging").run(study, workers=1)
    for name, true in TRUE_SOIL.items():
        found, prior = result.variables[name], result.details["prior"]["variables"][name]
        yield Figure(
            f"Excavation, 16 simulated readings: {name}",
            f"{found.mean:.4g} ± {found.std:.3g}",
            f"{true:g}",
            abs(found.mean - true) <= 2 * found.std and result.status == "ok",
            f"prior {prior['mean']:.4g} ± {prior['std']:.3g}; met within two deviations",
        )
    forecast, true = result.statistics["max_deflection"], truth["max_deflection"]
    yield Figure(
        "Excavation: deflection forecast for the last stage",
        f"{1000 * forecast.mean:.1f} ± {1000 * forecast.std:.1f} mm",
        f"{1000 * true:.1f} mm",
        abs(forecast.mean - true) <= 2 * forecast.std,
        f"Kriging, {result.model_calls} runs in all",
    )


def figures() -> Iterator[Figure]:
    """Every case."""
    yield from conjugate()
    yield from small_probabilities()
    yield from excavation()


if __name__ == "__main__":
    publish(figures(), __file__)
