"""The shafts of Zhang (2023), chapters 4 and 5, at their mean values."""

from collections.abc import Iterator, Mapping

import geobeta as gb
from geobeta.core.scope import Scope
from geobeta.structures.shaft import Shaft
from validation.figures import ROOT, Figure, publish

# Table 4.3: diameter, clay below the floor, depth, embedment, Su0, gradient, lower and upper bound.
TABLE = (
    (40, 60, 16, 4, 5, 1.5, 1.268, 1.306),
    (40, 60, 16, 4, 10, 1.5, 1.440, 1.504),
    (40, 60, 16, 4, 20, 1.5, 1.783, 1.839),
    (40, 60, 16, 10, 10, 1.5, 1.889, 1.950),
    (40, 72, 24, 4, 10, 1.5, 1.266, 1.300),
    (40, 80, 24, 12, 10, 1.5, 1.721, 1.769),
    (100, 120, 24, 24, 10, 1.5, 2.152, 2.230),
    (20, 60, 16, 10, 10, 1.5, 2.133, 2.223),
    (20, 60, 16, 4, 10, 1.5, 1.521, 1.577),
    (30, 60, 16, 4, 10, 1.5, 1.454, 1.509),
    (40, 60, 16, 4, 20, 1.2, 1.557, 1.621),
    (40, 60, 16, 4, 10, 1.2, 1.226, 1.276),
    (40, 60, 16, 10, 10, 1.2, 1.585, 1.651),
)
# Interface, tension factor and permeability ratio; then the bounds of a separate calculation.
SEEPAGE = (
    (0.7, 0.5, 3, 1.879, 1.895),
    (0.1, 1.0, 3, 1.53, 1.57),
    (0.1, 0.0, 3, 0.665, 0.671),
    (0.7, 0.5, 34, 0.747, 0.768),
)
HEADS = {3: -13.6, 34: -10.3}
MEANS = {
    "shaft-undrained": {"su0": 10, "k": 1, "ri": 0.5, "gamma": 16},
    "shaft-seepage": {"rk": 3, "c": 35, "phi": 25, "ri": 0.7},
}


def example(name: str, changes: Mapping[str, object], **values: float) -> Mapping[str, float]:
    """The outputs of an example's model, with some keys and some means changed."""
    study = gb.load(ROOT / "examples" / f"{name}.toml").with_values(changes)
    return study.model.run(Scope(values=MEANS[name] | values)).outputs


def shown(outputs: Mapping[str, float]) -> str:
    """A bracket in words."""
    return f"{outputs['lower_bound']:.3f} to {outputs['upper_bound']:.3f}"


def overlaps(outputs: Mapping[str, float], lower: float, upper: float) -> bool:
    """Whether our bracket and another have a factor in common."""
    return max(outputs["lower_bound"], lower) <= min(outputs["upper_bound"], upper)


def _undrained() -> Iterator[Figure]:
    for case, (diameter, below, depth, embedment, su0, k, lower, upper) in enumerate(TABLE, 1):
        clay = {"bottom": depth + below, "unit_weight": 16, "cohesion": su0, "cohesion_gradient": k}
        shaft = Shaft(depth=depth, diameter=diameter, embedment=embedment, layers={"clay": clay})
        ours = shaft.run(Scope()).outputs
        narrower = ours["upper_bound"] - ours["lower_bound"] < upper - lower
        met = overlaps(ours, lower, upper) and narrower
        reference = f"{lower:.3f} to {upper:.3f}"
        yield Figure(f"Table 4.3, case {case}", shown(ours), reference, met, "overlap, narrower")
    for embedment, published in ((3, 1.06), (6, 1.26), (10, 1.506), (14, 1.77)):
        ours = example("shaft-undrained", {"model.embedment": embedment})
        case, reference = f"Table 4.1, embedment {embedment} m", f"{published}, a lower bound"
        yield Figure(case, shown(ours), reference, published <= ours["upper_bound"])


def _seepage() -> Iterator[Figure]:
    for ri, rt, rk, lower, upper in SEEPAGE:
        ours = example("shaft-seepage", {"model.layers.soil.tension_factor": rt}, ri=ri, rk=rk)
        near = abs(2 * ours["safety_factor"] / (lower + upper) - 1) < 0.03
        case, remark = (
            f"Seepage, r_i {ri}, r_t {rt}, r_k {rk}",
            "a separate calculation; within 3 %",
        )
        met = near and overlaps(ours, lower, upper)
        yield Figure(case, shown(ours), f"{lower} to {upper}", met, remark)
        if rt == 0.5:
            head, met = ours["toe_head"], abs(ours["toe_head"] / HEADS[rk] - 1) < 0.03
            yield Figure(
                f"Head under the toe, r_k {rk}", f"{head:.2f} m", f"{HEADS[rk]} m", met, remark
            )
        if (rt, rk) == (0.5, 3):
            unknown = "the thesis gives neither its domain nor the flow's boundaries"
            yield Figure(
                "Seepage, mean factor", f"{ours['safety_factor']:.2f}", "1.53", None, unknown
            )


def figures() -> Iterator[Figure]:
    yield from _undrained()
    yield from _seepage()


if __name__ == "__main__":
    publish(figures(), __file__)
