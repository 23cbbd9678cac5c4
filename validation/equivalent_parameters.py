"""Equivalent parameters against 10,000 direct runs on both tunnels of Yang et al. (2022).

About ten minutes on one core. Runs are kept under build/, so it can be resumed.
"""

from collections.abc import Iterator

import geobeta as gb
from validation.figures import ROOT, Figure, publish

OUTPUT = "settlement_before_lining"
RUNS = ROOT / "build" / "equivalent_parameters"
LIMITS = {"tunnel": (0.026, 0.04), "tunnel-two-fields": (0.0125, 0.016)}
"""In m, near the 80 % and 99 % quantiles of a pilot sample. The paper's 20 mm does not suit."""
QUICKER = {"model.lining": None, "model.fineness": 0.6}
QUICKER_REMARK = "fineness 0.6, no lining stage"


def with_interval(found: gb.Reliability) -> str:
    return "{:.2g} ({:.2g} to {:.2g})".format(found.pf, *found.pf_interval)


def load(example: str, limits: tuple[float, ...], **values: object) -> gb.Study:
    statements = {f"{1000 * limit:g} mm": f"{OUTPUT} <= {limit}" for limit in limits}
    study = gb.load(ROOT / "examples" / f"{example}.toml")
    return study.with_values({"limit_states": statements, **values})


def against_direct_runs(example: str, quicker: bool) -> Iterator[Figure]:
    """The two methods draw independent samples."""
    study = load(example, LIMITS[example], **QUICKER if quicker else {})
    ours = gb.EquivalentParameters(field="E", samples=1000).run(study, out=RUNS, workers=1)
    direct = gb.MonteCarlo(samples=10_000).run(study, out=RUNS, workers=1)
    equivalent = ours.variables["E"]
    remark = (
        f"{ours.model_calls:,} runs; equivalent E {ours.details['distribution']}, "
        f"mean {equivalent.mean / 1000:.1f} MPa, COV {equivalent.std / equivalent.mean:.3f}"
    ) + "".join(f"; factor of {k} {v:.2f}" for k, v in ours.details["variance_reduction"].items())
    remark += f"; {QUICKER_REMARK}" if quicker else ""
    for name, counted in direct.limit_states.items():
        found = ours.limit_states[name]
        (low, high), (least, most) = found.pf_interval, counted.pf_interval
        case, reference = f"`{example}`: Pf at {name}", f"direct, {with_interval(counted)}"
        yield Figure(case, with_interval(found), reference, low <= most and least <= high, remark)
        remark = ""


def sweep() -> Iterator[Figure]:
    """One change at a time from the paper's basic case, COV 0.3 and θ = [20, 2] m."""
    scale, limit = "fields.E.scale_of_fluctuation", 0.026
    grids = [{"fields.E.cov": [0.1, 0.5]}, {scale: [[10, 2], [40, 2], [20, 1], [20, 4]]}]
    analyses = {"equivalent": gb.EquivalentParameters(samples=300)}
    study = load("tunnel", (limit,), **{scale: [20, 2], "analyses": analyses, "sweep": grids})
    study = study.with_values(QUICKER)
    results = study.run(out=RUNS, workers=1)
    cases = [({}, results.analyses), *((case.set, case.analyses) for case in results.cases)]
    for values, found in cases:
        result, equivalent = found["equivalent"], found["equivalent"].variables["E"]
        yield Figure(
            f"`tunnel`, COV {values.get('fields.E.cov', 0.3)}, θ = {values.get(scale, [20, 2])}: "
            f"Pf at {1000 * limit:g} mm",
            with_interval(result.system),
            "rises with the COV and both scales in the paper",
            remark=f"300 runs, {QUICKER_REMARK}; "
            f"equivalent E: mean {equivalent.mean / 1000:.1f} MPa, "
            f"COV {equivalent.std / equivalent.mean:.3f}",
        )


def figures() -> Iterator[Figure]:
    yield from against_direct_runs("tunnel", quicker=False)
    yield from against_direct_runs("tunnel-two-fields", quicker=True)
    yield from sweep()


if __name__ == "__main__":
    publish(figures(), __file__)
