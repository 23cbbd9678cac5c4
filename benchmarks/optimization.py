"""The wall of least area, beside SciPy's SLSQP around OpenTURNS' FORM."""

from collections.abc import Iterator

import numpy as np
import openturns as ot
from scipy import optimize

import geobeta as gb
from benchmarks.monte_carlo import best_of_five
from benchmarks.wall_peer import STATICS, input_names, joint_law
from validation.design_problems import gravity_wall
from validation.figures import Figure, publish

MARGINS = (
    "m",
    "r*tan(delta_b*pi_/180) + b*c_b - p*cos(d + t)",
    "q_u - r/b*(1 + 6*(b/2 - m/r)/b)",
    "1 - 6*(b/2 - m/r)/b",
)


class Peer:
    """Symbolic limit states, with Abdo and Rackwitz's search from the means for each design.

    Gradients are by differences: with the symbolic ones, the search stops on a division by zero.
    """

    def __init__(self, study: gb.Study) -> None:
        self.study, self.joint, self.searches = study, joint_law(study), 0
        inputs = [*input_names(study), "b1", "b2", "b3", "s"]
        self.functions = [
            ot.SymbolicFunction(inputs, ["g"], f"{STATICS} g := {g};") for g in MARGINS
        ]

    def beta(self, function: ot.Function, design: np.ndarray) -> float:
        at_design = ot.ParametricFunction(function, [6, 7, 8, 9], design)
        at_design.setGradient(
            ot.NonCenteredFiniteDifferenceGradient(1e-6, at_design.getEvaluation())
        )
        margin = ot.CompositeRandomVector(at_design, ot.RandomVector(self.joint))
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(self.joint.getMean())
        solver.setCheckStatus(False)
        form = ot.FORM(solver, ot.ThresholdEvent(margin, ot.Less(), 0.0))
        form.run()
        self.searches += 1
        return form.getResult().getGeneralisedReliabilityIndex()

    def optimize(self) -> float:
        self.searches = 0
        found = optimize.minimize(
            lambda d: d[0] * (6 + d[3]) / 2 + 6 * d[1] + 3 * d[2],
            [variable.initial for variable in self.study.design.values()],
            method="SLSQP",
            bounds=[variable.bounds for variable in self.study.design.values()],
            constraints={
                "type": "ineq",
                "fun": lambda d: [self.beta(function, d) - 3 for function in self.functions],
            },
            options={"eps": 1e-4},
        )
        return found.fun


def figures() -> Iterator[Figure]:
    ot.TBB.Disable()
    ot.Log.Show(ot.Log.NONE)
    study, peer = gravity_wall(), Peer(gravity_wall())
    analysis = gb.Optimize(minimize="area", target_beta=3, sampling_check=False)
    ours, our_area = best_of_five(lambda: analysis.run(study).cost)
    theirs, their_area = best_of_five(peer.optimize)
    yield Figure(
        "The wall of least area, without the sampling check",
        f"{ours:.3f} s, {theirs / ours:.1f} times faster",
        f"SLSQP around OpenTURNS' FORM {theirs:.2f} s; 10 times",
        theirs / ours >= 10,
        f"Areas {our_area:.4f} and {their_area:.4f} m².",
    )
    calls = analysis.run(study).model_calls
    yield Figure(
        "Its model calls",
        f"{calls:,}",
        "2,000",
        calls <= 2000,
        f"The peer runs FORM {peer.searches} times.",
    )


if __name__ == "__main__":
    publish(figures(), __file__)
