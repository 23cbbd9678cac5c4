"""Active learning on public problems: accuracy, calls and honesty over seeds."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

import geobeta as gb
from geobeta.surrogates.approximation import Measure, Training
from geobeta.surrogates.chaos import fit_chaos
from validation.figures import ROOT, Figure, publish
from validation.problems import PROBLEMS, KnownProblem

CALLS = {
    "four_branch_k6": (85, "126"),
    "four_branch": (75, "96"),
    "oscillator": (50, "43 to 60"),
    "truss": (70, "55 to 300"),
}


def ishigami(points):
    """The function of Ishigami and Homma (1990), on three uniform inputs of unit variance."""
    x = points.T * math.pi / math.sqrt(3)
    return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2


def ishigami_error(seed):
    """The relative mean square error of a sparse chaos fitted to 100 random points."""
    rng = np.random.default_rng(seed)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    points, tests = np.split(math.sqrt(3) * rng.uniform(-1, 1, (5100, 3)), [100])
    measures = 3 * [Measure(math.sqrt(3) * nodes, weights / 2)]
    chaos = fit_chaos(Training(points, ishigami(points), rng, measures))
    return np.mean((chaos.predict(tests) - ishigami(tests)) ** 2) / ishigami(tests).var()


def decaying_terms(count, beta=3.0):
    """A lognormal response to terms of falling weight, as a random field gives."""
    weights = np.arange(1, count + 1) ** -0.8
    weights /= np.linalg.norm(weights)
    total = " + ".join(f"{weight:.6f}*x{index}" for index, weight in enumerate(weights, 1))
    statement = f"exp(0.065*({total})) <= {math.exp(0.065 * beta)}"
    return KnownProblem(statement, count * [gb.Normal(mean=0, std=1)], special.ndtr(-beta))


class Trial:
    """One problem over some seeds."""

    def __init__(self, problem, seeds, kind="pck", target_cov=0.01, **keys):
        analysis = gb.Auto(surrogate=kind, target_cov=target_cov)
        studies = (problem.study(seed, surrogates={kind: keys}) for seed in range(seeds))
        results = [analysis.run(study) for study in studies]
        self.errors = np.array([abs(each.system.pf / problem.pf - 1) for each in results])
        self.calls = np.median([each.model_calls - each.verification_calls for each in results])
        self.ok = np.array([each.status == "ok" for each in results])
        lower, upper = np.transpose([each.system.pf_interval for each in results])
        self.honest = ~self.ok | ((lower <= problem.pf) & (problem.pf <= upper))

    def __str__(self):
        return (
            f"{self.calls:.0f} calls; worst error {100 * self.errors.max():.1f} %; "
            f"{self.ok.sum()} of {len(self.ok)} ok"
        )


def _accuracy() -> Iterator[Figure]:
    trials = {}
    for name, (target, published) in CALLS.items():
        trial = trials[name] = Trial(PROBLEMS[name], 20)
        within = int((trial.errors <= 0.05).sum())
        yield Figure(
            f"{name}, 20 seeds: median calls before verification",
            f"{trial}; {within} within 5 %",
            f"at most {target} calls; 19 within 5 %",
            trial.calls <= target and within >= 19,
            f"published: {published}; errors include 1 % of sampling",
        )
    others = {
        name: Trial(problem, 3, target_cov=0.02)
        for name, problem in PROBLEMS.items()
        if name not in CALLS and len(problem.variables) <= 20
    }
    for name, trial in others.items():
        yield Figure(f"{name}, 3 seeds", str(trial), f"Pf = {PROBLEMS[name].pf:.3g}")
    honest = np.concatenate([trial.honest[:3] for trial in (trials | others).values()])
    yield Figure(
        "Intervals that hold the true Pf, or runs that say not-converged",
        f"{honest.sum()} of {len(honest)}",
        "90 %",
        honest.mean() >= 0.9,
        "the problems above, 3 seeds each",
    )


def _alternatives() -> Iterator[Figure]:
    settings = {
        "Kriging": {"kind": "kriging"},
        "U function": {"learning_function": "u"},
        "U function and rule": {"learning_function": "u", "stopping_rule": "u"},
        "U function, stability rule": {"learning_function": "u", "stopping_rule": "stability"},
    }
    for name in ("four_branch", "truss"):
        for label, keys in settings.items():
            trial = Trial(PROBLEMS[name], 3, max_calls=240, **keys)
            yield Figure(
                f"{name}, 3 seeds: {label}",
                str(trial),
                "the defaults, above",
                None,
                "240 calls allowed",
            )


def _many_inputs() -> Iterator[Figure]:
    thesis = {"learning_function": "fbr", "stopping_rule": "bootstrap"}
    cases = [
        ("36 terms", decaying_terms(36), {}),
        ("36 terms, the thesis' rule", decaying_terms(36), thesis),
        ("RP63, 100 inputs", PROBLEMS["RP63"], {}),
        ("600 terms", decaying_terms(600), {}),
    ]
    for label, problem, keys in cases:
        trial = Trial(problem, 1, "pce", 0.03, **keys)
        reference = f"the interval holds Pf = {problem.pf:.3g}"
        yield Figure(f"Sparse chaos, {label}", str(trial), reference, (trial.honest & trial.ok)[0])


def _basal_heave() -> Iterator[Figure]:
    analyses = {
        "sampled": gb.MonteCarlo(surrogate="pck", samples=10**6),
        "subset": gb.Subset(surrogate="pck", target_cov=0.02),
        "form": gb.Form(surrogate="pck"),
        "sobol": gb.Sobol(surrogate="pck", output="safety_factor"),
    }
    study = gb.load(ROOT / "examples" / "basal-heave.toml")
    found = study.with_values({"analyses": analyses, "sweep": {}}).run().analyses
    calls = sum(each.model_calls - each.verification_calls for each in found.values())
    form, case = found["form"].limit_states["heave"], "Basal heave (Zhang 2023, Table 2.2)"
    rows = [
        ("Pf by Monte Carlo", found["sampled"].system.pf, 1.15e-2, 0.05),
        ("Pf by subset simulation", found["subset"].system.pf, 1.13e-2, 0.1),
        ("β by FORM", form.beta, 2.266, 0.002),
        ("strength at the design point", form.design_point["su"], 25.4, 0.01),
        ("unit weight at the design point", form.design_point["gamma"], 18.5, 0.01),
        ("importance of the strength", form.importance["su"], 0.938, 0.01),
        ("total index of the strength", found["sobol"].indices.total["su"], 0.93, 0.02),
    ]
    yield Figure(f"{case}: calls for all four analyses", str(calls), "22", calls <= 22)
    for label, ours, theirs, share in rows:
        met = abs(ours / theirs - 1) <= share
        yield Figure(f"{case}: {label}", f"{ours:.4g}", f"{theirs:g} ± {100 * share:g} %", met)


def figures() -> Iterator[Figure]:
    worst = max(map(ishigami_error, range(20)))
    case = "Sparse chaos of Ishigami from 100 points: worst relative error of 20 seeds"
    yield Figure(case, f"{worst:.1e}", "under 1e-5", worst < 1e-5)
    yield from _basal_heave()
    yield from _accuracy()
    yield from _alternatives()
    yield from _many_inputs()


if __name__ == "__main__":
    publish(figures(), __file__)
