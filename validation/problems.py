"""Public reliability problems with known failure probabilities.

The RP numbers are those of TNO's black-box reliability challenge. The four-branch systems and the
oscillator are from Echard et al. (2011), and the truss from Marelli and Sudret (2018). Each Pf is
good to 1 %, and replaces the published value where that is wrong.
"""

from dataclasses import dataclass

import geobeta as gb


@dataclass(frozen=True)
class KnownProblem:
    """What must hold, the independent variables x1, x2, ..., and the true Pf."""

    statement: str
    variables: list
    pf: float

    def study(self, seed=0, **keys):
        variables = {f"x{index}": each for index, each in enumerate(self.variables, 1)}
        return gb.Study(seed=seed, variables=variables, limit_states={"g": self.statement}, **keys)


def _sum(first, last, term="x{}"):
    return " + ".join(term.format(index) for index in range(first, last + 1))


def _normals(*means_and_deviations):
    return [gb.Normal(mean=mean, std=std) for mean, std in means_and_deviations]


def _four_branch(k):
    return f"min(3 + 0.1*(x1 - x2)^2 - abs(x1 + x2)/sqrt(2), {k}/sqrt(2) - abs(x1 - x2)) >= 0"


_STANDARD = [gb.Normal(mean=0, std=1)]
PROBLEMS = {
    "RP8": KnownProblem(
        "x1 + 2*x2 + 2*x3 + x4 >= 5*x5 + 5*x6",
        4 * [gb.Lognormal(mean=120, cov=0.1)] + [gb.Lognormal(mean=m, cov=0.2) for m in (50, 40)],
        7.9131e-4,
    ),
    "RP22": KnownProblem("(x1 + x2)/sqrt(2) <= 2.5 + 0.1*(x1 - x2)^2", 2 * _STANDARD, 4.2073e-3),
    "RP31": KnownProblem("x2 <= 2 + 256*x1^4", 2 * _STANDARD, 3.2267e-3),
    "RP54": KnownProblem(f"{_sum(1, 20)} >= 8.951", 20 * [gb.Exponential(mean=1)], 9.906e-4),
    "RP55": KnownProblem(
        "min(0.2 + 0.6*(x1 - x2)^4 - abs(x1 - x2)/sqrt(2), 5/sqrt(2) - 2.2 - abs(x1 - x2)) >= 0",
        2 * [gb.Uniform(lower=-1, upper=1)],
        0.56001,
    ),
    "RP63": KnownProblem(f"0.1*({_sum(2, 100, 'x{}^2')}) >= 4.5 + x1", 100 * _STANDARD, 3.7694e-4),
    "RP75": KnownProblem("x1*x2 <= 3", 2 * _STANDARD, 9.8193e-3),
    "RP89": KnownProblem("min(8 - x1^2, 6 - 0.2*x1) >= x2", 2 * _STANDARD, 5.4713e-3),
    "RP107": KnownProblem(f"{_sum(1, 10)} <= 5*sqrt(10)", 10 * _STANDARD, 2.8665e-7),
    "RP110": KnownProblem(
        "min(where(x1 > 3.5, 4 - x1, 0.85 - 0.1*x1), where(x2 > 2, 0.5 - 0.1*x2, 2.3 - x2)) >= 0",
        2 * _STANDARD,
        3.1958e-5,
    ),
    "RP111": KnownProblem("abs(x1*x2) <= 12.5", 2 * _STANDARD, 8.0351e-7),
    "four_branch": KnownProblem(_four_branch(7), 2 * _STANDARD, 2.2228e-3),
    "four_branch_k6": KnownProblem(_four_branch(6), 2 * _STANDARD, 4.4573e-3),
    "R_minus_S": KnownProblem("x1 >= x2", _normals((4, 1), (2, 1)), 0.07865),
    "axial_beam": KnownProblem(
        "x1 >= x2/(100*pi)", [gb.Lognormal(mean=300, std=30), *_normals((75e3, 5e3))], 0.029198
    ),
    "oscillator": KnownProblem(
        "abs(2*x5/(x2 + x3) * sin(sqrt((x2 + x3)/x1) * x6/2)) <= 3*x4",
        _normals((1, 0.05), (1, 0.1), (0.1, 0.01), (0.5, 0.05), (1, 0.2), (1, 0.2)),
        0.028544,
    ),
    "truss": KnownProblem(
        "(36*(x5 + x10) + 100*(x6 + x9) + 140*(x7 + x8))/(x1*x3)"
        " + sqrt(2)*(2*(x5 + x10) + 6*(x6 + x9) + 10*(x7 + x8))/(x2*x4) <= 0.12",
        [gb.Lognormal(mean=mean, cov=0.1) for mean in (2.1e11, 2.1e11, 2e-3, 1e-3)]
        + 6 * [gb.Gumbel(mean=5e4, cov=0.15)],
        1.5151e-3,
    ),
}
