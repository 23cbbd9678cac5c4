"""The PC-Kriging analyses of the two example shafts, beside those of Zhang (2023)."""

from collections.abc import Iterator

import geobeta as gb
from validation.figures import ROOT, Figure, publish

# The example, its gap here, and the thesis' Pf, runs, β by FORM and total Sobol indices.
CASES = (
    ("shaft-undrained", 0.02, "2.2e-3", 99, "", "k 0.34, ri 0.33, su0 0.30, gamma under 0.08"),
    ("shaft-seepage", 0.1, "1.8e-2", 80, "1.975", "c over 0.5, then rk, ri, phi"),
)


def figures() -> Iterator[Figure]:
    for name, gap, pf, runs, beta, indices in CASES:
        study = gb.load(ROOT / "examples" / f"{name}.toml").with_values({"model.gap": gap})
        analyses = study.run(workers=1).analyses
        sampling, (state,) = analyses["sampling"], study.limit_states
        learning = sampling.model_calls - sampling.verification_calls
        yield Figure(
            f"{name}: Pf",
            f"{sampling.limit_states[state].pf:.1e} from {learning} runs",
            f"{pf} from {runs} runs",
            remark=f"{sampling.status}; {sampling.verification_calls} to verify; gap {gap:.0%}",
        )
        yield Figure(f"{name}: FORM's β", f"{analyses['form'].limit_states[state].beta:.2f}", beta)
        total = analyses["sobol"].indices.total
        ranked = ", ".join(f"{key} {total[key]:.2f}" for key in sorted(total, key=total.get)[::-1])
        yield Figure(f"{name}: total Sobol indices", ranked, indices)


if __name__ == "__main__":
    publish(figures(), __file__)
