"""The three example shafts, run whole, beside the findings of Zhang (2023)."""

from collections.abc import Iterator
from typing import NamedTuple

import geobeta as gb
from validation.figures import ROOT, Figure, probability, publish, runs_of


class Published(NamedTuple):
    pf: str
    indices: str


EXAMPLES = {
    "shaft-undrained": Published(
        "2.2e-3 from 99 runs", "k 0.34, ri 0.33, su0 0.30, gamma under 0.08"
    ),
    "shaft-seepage": Published("0.018 from 80 runs", "c 0.6, then rk, ri and phi"),
    "shaft-seepage-field": Published("8.7e-3 from 1,945 runs", "not given"),
}


def of_example(name: str, published: Published) -> Iterator[Figure]:
    study = gb.load(ROOT / "examples" / f"{name}.toml")
    analyses = study.run(out=ROOT / "build" / "validation" / name, workers=1).analyses
    sampling, sobol = analyses["sampling"], analyses["sobol"]
    remark = f"{runs_of(sampling)}; {sampling.status}; gap {study.model.gap:.0%}"
    yield Figure(f"`{name}`: Pf", probability(sampling), published.pf, None, remark)
    if form := analyses.get("form"):
        (state,) = form.limit_states.values()
        ours = f"β {state.beta:.2f}, Pf {state.pf:.1e}"
        yield Figure(f"`{name}`: FORM", ours, "the sampled Pf", remark=form.status)
    ranked = sorted(sobol.indices.total.items(), key=lambda item: -item[1])
    yield Figure(
        f"`{name}`: total Sobol indices",
        ", ".join(f"{key} {index:.2f}" for key, index in ranked),
        published.indices,
        remark=f"further {runs_of(sobol)}; {sobol.status}",
    )


def figures() -> Iterator[Figure]:
    for name, published in EXAMPLES.items():
        yield from of_example(name, published)


if __name__ == "__main__":
    publish(figures(), __file__)
