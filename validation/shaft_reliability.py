"""The PC-Kriging analyses of the undrained example shaft, beside those of Zhang (2023)."""

from collections.abc import Iterator

import geobeta as gb
from validation.figures import ROOT, Figure, publish


def figures() -> Iterator[Figure]:
    analyses = gb.load(ROOT / "examples" / "shaft-undrained.toml").run(workers=1).analyses
    sampling, total = analyses["sampling"], analyses["sobol"].indices.total
    learning = sampling.model_calls - sampling.verification_calls
    yield Figure(
        "shaft-undrained: Pf",
        f"{sampling.limit_states['heave'].pf:.1e} from {learning} runs",
        "2.2e-3 from 99 runs",
        remark=f"{sampling.status}; {sampling.verification_calls} to verify; gap 2%",
    )
    yield Figure(
        "shaft-undrained: FORM's β", f"{analyses['form'].limit_states['heave'].beta:.2f}", ""
    )
    yield Figure(
        "shaft-undrained: total Sobol indices",
        ", ".join(f"{key} {total[key]:.2f}" for key in sorted(total, key=total.get)[::-1]),
        "k 0.34, ri 0.33, su0 0.30, gamma under 0.08",
    )


if __name__ == "__main__":
    publish(figures(), __file__)
