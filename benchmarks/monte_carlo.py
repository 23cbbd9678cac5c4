"""Monte Carlo on the gravity wall's eccentricity, beside OpenTURNS' symbolic function."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator

import openturns as ot
import psutil

import geobeta as gb
from benchmarks.wall_peer import STATICS, input_names, joint_law
from validation.figures import ROOT, Figure, publish

SAMPLES = 1_000_000
TOE, CREST, HEEL, STEP = 2.065, 0.5, 0.0, 0.4


def _study() -> gb.Study:
    design = {"b1": TOE, "b2": CREST, "b3": HEEL, "h": STEP}
    values = {f"design.{name}.start": value for name, value in design.items()}
    values["limit_states"] = {"eccentricity": "eccentricity <= base_width / 6"}
    return gb.load(ROOT / "examples" / "gravity-wall.toml", values)


def _peer(study: gb.Study) -> Callable[[], float]:
    joint = joint_law(study)
    formula = f"""
        var b1 := {TOE}; var b2 := {CREST}; var b3 := {HEEL}; var s := {STEP};
        {STATICS}
        g := b/6 - (b/2 - m/r);"""
    function = ot.SymbolicFunction(input_names(study), ["g"], formula)
    return lambda: function(joint.getSample(SAMPLES)).computeEmpiricalCDF([0.0])


def best_of_five(work: Callable[[], float]) -> tuple[float, float]:
    times = []
    for _ in range(5):
        began = time.process_time()
        pf = work()
        times.append(time.process_time() - began)
    return min(times), pf


def _peak_megabytes(samples: int) -> float:
    code = f"import geobeta as gb, sys\ngb.MonteCarlo(samples={samples}).run(gb.load(sys.argv[1]))"
    child = subprocess.Popen([sys.executable, "-c", code, ROOT / "examples" / "gravity-wall.toml"])
    watched, peak = psutil.Process(child.pid), 0
    while child.poll() is None:
        peak = max(peak, watched.memory_info().rss)
        time.sleep(0.02)
    if child.returncode:
        raise RuntimeError("The run failed.")
    return peak / 1e6


def figures() -> Iterator[Figure]:
    ot.TBB.Disable()
    study = _study()
    ours, our_pf = best_of_five(lambda: gb.MonteCarlo(samples=SAMPLES).run(study).system.pf)
    theirs, their_pf = best_of_five(_peer(study))
    yield Figure(
        "A million samples of the wall's eccentricity",
        f"{ours:.3f} s, {theirs / ours:.1f} times faster",
        f"OpenTURNS {theirs:.2f} s; 5 times",
        theirs / ours >= 5,
        f"Pf = {our_pf:.2e} and {their_pf:.2e}. Ours includes nine outputs and their statistics.",
    )
    small, large = _peak_megabytes(10**6), _peak_megabytes(10**8)
    yield Figure(
        "Peak memory at 1e6 and 1e8 samples",
        f"{small:.0f} and {large:.0f} MB",
        "500 MB",
        large < 500,
    )


if __name__ == "__main__":
    publish(figures(), __file__)
