"""The search for the Taipei pit's front once its runs are stored, in units of those runs."""

import time
from collections.abc import Iterator

import geobeta as gb
from validation.figures import Figure, publish
from validation.pareto import EXAMPLE, OUT

TIMED_RUNS = 20


def _seconds_per_run() -> float:
    analysis = gb.MonteCarlo(samples=TIMED_RUNS)
    analysis.replace(samples=1).run(gb.load(EXAMPLE), workers=1)
    began = time.process_time()
    analysis.run(gb.load(EXAMPLE), workers=1)
    return (time.process_time() - began) / TIMED_RUNS


def figures() -> Iterator[Figure]:
    study = gb.load(EXAMPLE)
    study.run(only="front", out=OUT)
    began = time.process_time()
    study.run(only="front", out=OUT, workers=1)
    search, run = time.process_time() - began, _seconds_per_run()
    yield Figure(
        "The front of 675 designs, with the runs stored",
        f"{search:.1f} s, or {search / run:.0f} runs",
        "50 runs",
        search < 50 * run,
        f"A run takes {run:.2f} s. The time includes the fit and the checks.",
    )


if __name__ == "__main__":
    publish(figures(), __file__)
