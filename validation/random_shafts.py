"""Limit analysis of 200 random shafts, awkward ones among them: each must end in a bracket."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from geobeta.core.runs import Outcome
from geobeta.core.scope import Scope
from geobeta.structures.shaft import Shaft
from validation.figures import Figure, publish

UNDRAINED, DRAINED, GAP = 200, 16, 0.08


def random_shaft(seed: int, drained: bool = False) -> Shaft:
    """Strengths span three decades. One in five is smooth, or has no strength at the surface."""
    random = np.random.default_rng([seed, drained])

    def spread(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    def or_zero(value: float, chance: float = 0.2) -> float:
        return 0.0 if random.random() < chance else value

    depth, diameter = spread(3, 40), spread(3, 100)
    embedment = or_zero(depth * random.uniform(0.05, 1.5), 0.1)
    base = depth + embedment + diameter * spread(0.1, 4)
    layers = {}
    for number, bottom in enumerate([*np.sort(random.uniform(1, base, seed % 3)), base]):
        layer = {"bottom": bottom, "unit_weight": random.uniform(14, 22)}
        layer["interface"] = or_zero(min(random.uniform(0.1, 1.3), 1))
        if drained:
            layer |= {
                "cohesion": or_zero(spread(1, 60), 0.3),
                "friction_angle": random.uniform(15, 40),
                "tension_factor": or_zero(random.random(), 0.5),
                "horizontal_permeability": spread(1, 30),
                "vertical_permeability": spread(0.3, 3),
            }
        else:
            layer["cohesion"] = cohesion = or_zero(spread(0.5, 500))
            layer["cohesion_gradient"] = or_zero(spread(0.1, 3.5), 0.3 if cohesion else 0)
        layers[f"layer_{number}"] = layer
    wet = drained and seed % 4 > 0
    return Shaft(
        depth=depth,
        diameter=diameter,
        embedment=embedment,
        layers=layers,
        wall={
            "thickness": or_zero(random.uniform(0.3, 1.5), 0.1),
            "vertical": "fixed" if random.random() < 0.3 else "free",
        },
        water={"table": depth * random.uniform(-0.1, 1), "seepage": True} if wet else None,
        surcharge=or_zero(spread(5, 100), 0.6),
        gap=GAP,
        max_elements=800,
    )


def verdict(shaft: Shaft) -> str:
    """What came of one run."""
    run = shaft.run(Scope())
    if run.outcome != Outcome.VALUES:
        return "cannot stand" if run.outcome == Outcome.COLLAPSE else "unsolved"
    lower, upper = run.outputs["lower_bound"], run.outputs["upper_bound"]
    if not lower <= upper:
        return "unsolved"
    if math.isinf(upper):
        return "cannot fail"
    return "within the gap" if upper - lower <= GAP * (upper + lower) / 2 else "wider than the gap"


def figures() -> Iterator[Figure]:
    for count, drained in ((UNDRAINED, False), (DRAINED, True)):
        verdicts = Counter(verdict(random_shaft(seed, drained)) for seed in range(count))
        yield Figure(
            f"{count} shafts in {'c-φ soil or sand, most under seepage' if drained else 'clay'}",
            ", ".join(f"{number} {name}" for name, number in verdicts.most_common()),
            "all solved, lower ≤ upper",
            not verdicts["unsolved"],
            f"one to three layers; gap {GAP:.0%}, at most 800 elements",
        )


if __name__ == "__main__":
    publish(figures(), __file__)
