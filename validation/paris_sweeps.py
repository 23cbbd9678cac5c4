"""Pf of the Paris excavation against its limit and its interface factor (Zhang 2023, 3.4)."""

from collections.abc import Iterator

from validation.figures import Figure, probability, publish, runs_of
from validation.paris import RUNS, STUDY

SWEEPS = {
    "definitions.limit": {
        0.017: "the deflection peaks near this limit",
        0.020: "",
        0.024: "falls to 3.6e-4 at 28 mm",
    },
    "definitions.contact": {0.75: "", 0.5: "about 1,000 times that at 1"},
}


def figures() -> Iterator[Figure]:
    grids = [{key: list(values)} for key, values in SWEEPS.items()]
    results = STUDY.with_values({"sweep": grids}).run(only="reliability", out=RUNS, workers=1)
    for case in results.cases:
        ((key, value),), found = case.set.items(), case.analyses["reliability"]
        remark = f"{runs_of(found)}; {found.status}"
        yield Figure(f"`{key}` = {value}", probability(found), SWEEPS[key][value], None, remark)


if __name__ == "__main__":
    publish(figures(), __file__)
