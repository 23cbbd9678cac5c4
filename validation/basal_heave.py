"""The analytical mechanisms of basal heave against rigorous bounds and published figures."""

from collections.abc import Iterator

import geobeta as gb
from geobeta.core.scope import Scope
from geobeta.structures.basal_heave.mechanisms import MECHANISMS
from validation.figures import ROOT, Figure, publish
from validation.shafts import overlaps, shown

PIT = gb.BasalHeave(depth=10, width=20, embedment=5, undrained_strength=40, unit_weight=18)
# Depth, width, embedment and interface over the ranges of Zhang (2023), section 2.2.2.
SERIES = {
    "depth 10 to 40 m": [(depth, 20, 5, 1) for depth in (10, 20, 30, 40)],
    "width 10 to 40 m": [(20, width, 5, 1) for width in (10, 20, 30, 40)],
    "embedment 0 to 40 m, narrow": [(20, 10, embedment, 1) for embedment in (0, 10, 20, 40)],
    "embedment 0 to 40 m, wide": [(20, 30, embedment, 1) for embedment in (0, 10, 20, 40)],
    "interface 0 to 1": [(20, B, D, r) for B in (10, 30) for D in (5, 15) for r in (0, 0.5, 1)],
}


def _outputs(case: tuple[float, ...], mechanism: str) -> dict[str, float]:
    keys = dict(zip(("depth", "width", "embedment", "interface"), case, strict=True))
    return dict(PIT.replace(mechanism=mechanism, **keys).run(Scope()).outputs)


def _against_bounds() -> Iterator[Figure]:
    cases = dict.fromkeys(case for series in SERIES.values() for case in series)
    bounds = {case: _outputs(case, "limit-analysis") for case in cases}
    reference = bounds[10, 20, 5, 1]
    met = overlaps(reference, 1.581, 1.608)
    yield Figure(
        "Bounds, H 10, B 20, D 5", shown(reference), "1.581 to 1.608", met, "a separate calculation"
    )
    for mechanism in MECHANISMS:
        errors = {
            case: _outputs(case, mechanism)["safety_factor"] / bounds[case]["safety_factor"] - 1
            for case in cases
        }
        ranges = [
            f"{name}: {min(map(errors.get, series)):+.0%} to {max(map(errors.get, series)):+.0%}"
            for name, series in SERIES.items()
        ]
        yield Figure(
            f"`{mechanism}`, {len(cases)} pits",
            f"{min(errors.values()):+.1%} to {max(errors.values()):+.1%}",
            "the mean of bounds 2 % apart",
            remark="; ".join(ranges),
        )


def _reliability() -> Iterator[Figure]:
    study = gb.load(ROOT / "examples" / "basal-heave.toml")
    form = gb.Form().run(study).limit_states["heave"]
    yield Figure("Table 2.1: β", f"{form.beta:.3f}", "2.267", abs(form.beta - 2.267) < 5e-4)
    learnt = gb.MonteCarlo(surrogate="pck").run(study)
    runs = learnt.model_calls - learnt.verification_calls
    ours = f"{learnt.limit_states['heave'].pf:.2e} from {runs} runs"
    yield Figure(
        "Table 2.1: Pf by PC-Kriging", ours, "1.15e-2 from 22 runs", None, "exactly 1.170e-2"
    )


def figures() -> Iterator[Figure]:
    yield from _reliability()
    yield from _against_bounds()


if __name__ == "__main__":
    publish(figures(), __file__)
