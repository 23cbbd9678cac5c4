"""What workers gain, and what the run store costs. Times are by the wall clock."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from geobeta.core.scope import Scope
from geobeta.evaluation.evaluator import Evaluator
from geobeta.evaluation.pool import usable_cores
from geobeta.evaluation.user_models.python_model import PythonModel
from validation.figures import Figure, publish

SOURCE = """
def busy(a, turns):
    total = 0
    for turn in range(int(turns)):
        total += turn * turn % 7
    return {"y": a + total}

def instant(a, b, c, d, e, f):
    return {"y": a + b + c, "z": d + e + f}
"""
BUSY_SECONDS, BUSY_RUNS = 0.2, 100
STORED, BATCH = 100_000, 1000
NOISE = 1.1


def _turns_for(seconds: float) -> int:
    """A fixed amount of work, so that workers which slow each other down show it."""
    names: dict[str, object] = {}
    exec(SOURCE, names)
    trial, start = 3_000_000, time.process_time()
    names["busy"](0, trial)  # type: ignore[operator]
    return round(trial * seconds / (time.process_time() - start))


def _throughput(folder: Path) -> Figure:
    """One worker and two are timed in turn, so that both meet the same machine."""
    inputs = {"turns": _turns_for(BUSY_SECONDS)}
    model = PythonModel(function=f"{folder / 'model.py'}:busy", outputs=["y"], inputs=inputs)
    seconds = {1: 0.0, 2: 0.0}
    with Evaluator(folder / "one", 1) as one, Evaluator(folder / "two", 2) as two:
        for rows in np.split(np.arange(BUSY_RUNS, dtype=float), 5):
            for workers, evaluator in ((1, one), (2, two)):
                start = time.perf_counter()
                evaluator.run(model, Scope(len(rows), {"a": rows}))
                seconds[workers] += time.perf_counter() - start
    gain = seconds[1] / seconds[2]
    remark = (
        f"{BUSY_RUNS} runs in {seconds[1]:.1f} s and {seconds[2]:.1f} s on {usable_cores()} cores, "
        "with starting the workers and storing"
    )
    case = f"Two workers against one, {BUSY_SECONDS} s CPU-bound model"
    return Figure(case, f"{gain:.2f} times", "at least 1.8", gain >= 1.8, remark)


def _milliseconds_per_run(evaluator: Evaluator, model: PythonModel, seed: int) -> float:
    columns = np.random.default_rng(seed).random((6, BATCH))
    start = time.perf_counter()
    evaluator.run(model, Scope(BATCH, dict(zip("abcdef", columns, strict=True))))
    return 1000 * (time.perf_counter() - start) / BATCH


def _overhead(folder: Path) -> Iterator[Figure]:
    """The small and the large store are timed in turn, so that both meet the same machine."""
    model = PythonModel(function=f"{folder / 'model.py'}:instant", outputs=["y", "z"])
    batches = STORED // BATCH
    with Evaluator(folder / "small", 1) as small, Evaluator(folder / "large", 1) as large:
        for seed in range(batches - 5):
            _milliseconds_per_run(large, model, seed)
        for seed in range(batches // 10 - 5):
            _milliseconds_per_run(small, model, seed)
        pairs = [
            [_milliseconds_per_run(each, model, batches + seed) for each in (small, large)]
            for seed in range(10)
        ]
    at_small, at_large = np.median(pairs, axis=0)
    remark = "all the time of an instant model in a worker; median of 10 batches of 1,000"
    case = "Overhead of a stored run, at {:,} runs"
    yield Figure(
        case.format(STORED // 10), f"{at_small:.2f} ms", "under 2 ms", at_small < 2, remark
    )
    yield Figure(
        case.format(STORED),
        f"{at_large:.2f} ms",
        "under 2 ms, and no worse",
        at_large < min(2, NOISE * at_small),
        f"{at_large / at_small:.2f} times that at 10,000; up to {NOISE} counts as timing noise",
    )
    with Evaluator(folder / "large", 1) as resumed:
        first, *later = (_milliseconds_per_run(resumed, model, seed) for seed in range(6))
    remark = f"opening and checking the store takes {first * BATCH / 1000:.1f} s, once"
    yield Figure("Reusing a run, at 100,000 runs", f"{np.median(later):.2f} ms", "", None, remark)


def figures() -> Iterator[Figure]:
    """Throughput, then overhead."""
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "model.py").write_text(SOURCE, encoding="utf-8")
        yield _throughput(Path(name))
        yield from _overhead(Path(name))


if __name__ == "__main__":
    publish(figures(), __file__)
