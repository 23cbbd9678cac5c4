"""The Taipei pit: its front by three surrogates, by NSGA-III, and its knee by direct runs.

It takes about 1,000 finite element runs, which are kept in the folder `braced-excavation.out`.
"""

from collections.abc import Iterator

import numpy as np
from pymoo.indicators.hv import HV

import geobeta as gb
from geobeta.analysis.targets import beta_of
from validation.figures import ROOT, Figure, publish

OUT = ROOT / "braced-excavation.out"
EXAMPLE = ROOT / "examples" / "braced-excavation.toml"
CALLS, DIRECT_SAMPLES = 235, 300


def front(changes: dict[str, object]) -> gb.Result:
    """The example's front, with some keys changed."""
    study = gb.load(EXAMPLE).with_values(changes)
    return study.run(only="front", out=OUT, workers=1).analyses["front"]


def _hypervolume_share(result: gb.Result, whole: gb.Result) -> float:
    """With objectives scaled to the whole front, and the reference point a tenth beyond it."""
    ours, best = ([(p.cost, -p.system_beta) for p in each.front] for each in (result, whole))
    least, span = np.min(best, axis=0), np.ptp(best, axis=0)
    volume = HV(ref_point=np.array([1.1, 1.1]))
    return float(volume((ours - least) / span) / volume((best - least) / span))


def _direct(design: dict[str, float]) -> gb.Reliability:
    study = gb.load(EXAMPLE).with_values({f"design.{k}.start": v for k, v in design.items()})
    movements = {name: study.limit_states[name] for name in ("deflection", "settlement")}
    study = study.with_values({"limit_states": movements, "analyses": {}})
    return gb.ImportanceSampling(samples=DIRECT_SAMPLES).run(study, out=OUT, workers=1).system


def _knee(label: str, result: gb.Result) -> Figure:
    fits = result.details["surrogate"].get("validation", {})
    squares = [fit["r_squared"] for fit in fits.values()]
    design = ", ".join(f"{name} {value:g}" for name, value in result.design.items())
    remark = f"{result.model_calls} calls, `{result.status}`. Knee: {design}, ${result.cost:,.0f}."
    remark += f" R² from {min(squares):.2f} to {max(squares):.3f}." if squares else ""
    ours = f"{result.knee.system_beta:.2f} on the front, {result.system.beta:.2f} verified"
    if result.status != "ok" and squares:
        return Figure(f"Knee's β, {label}", ours, "", None, remark)
    direct = _direct(result.design)
    least, most = (beta_of(pf) for pf in reversed(direct.pf_interval))
    reference = f"{direct.beta:.2f} ({least:.2f} to {most:.2f}) by direct runs"
    lower, upper = result.system.pf_interval
    holds = lower <= direct.pf_interval[1] and direct.pf_interval[0] <= upper
    return Figure(f"Knee's β, {label}", ours, reference, holds, remark)


def figures() -> Iterator[Figure]:
    example = front({})
    runs = example.details["surrogate"]["training_calls"]
    yield Figure("Calibration runs", f"{runs}", "195", runs == 195)
    yield _knee("logarithmic response surface", example)
    yield _knee(
        "the paper's response surface", front({"surrogates.response-surface.logarithmic": False})
    )
    yield _knee(
        "PC-Kriging", front({"analyses.front.surrogate": "pck", "surrogates.pck.max_calls": CALLS})
    )
    details = example.knee.details
    yield Figure(
        "Knee's β by moments and the multinormal integral",
        f"{details['multinormal_beta']:.2f}",
        f"{details['sampled_beta']:.2f} sampled",
        None,
        "The movements are skewed, so their moments overstate β.",
    )
    yield Figure(
        "Knee against the paper's",
        f"${example.cost:,.0f}, β = {example.knee.system_beta:.2f}",
        "$3,220,136, β = 3.725",
        None,
        "The layers, strut levels and limits are ours. By the paper's own formula, its wall alone "
        "costs $5,397,480.",
    )
    for generations in (50, 15):
        bred = front(
            {"analyses.front.optimizer": "nsga-iii", "analyses.front.generations": generations}
        )
        share = _hypervolume_share(bred, example)
        yield Figure(
            f"Hypervolume of NSGA-III's front, {generations} generations of 30",
            f"{100 * share:.1f} %",
            "99 % of the enumerated front's",
            share >= 0.99 if generations == 50 else None,
            f"{bred.details['designs_rated']} of 675 designs rated.",
        )


if __name__ == "__main__":
    publish(figures(), __file__)
