"""Variables that are valid, but probably not what the engineer meant."""

from collections.abc import Iterator

import numpy as np

from geobeta.analysis.problem import Problem

_SUSPECT_COV = 3.0
_NOTABLE_TAIL = 1e-4
_SCORES = np.linspace(-5, 5, 2001)


def variable_warnings(problem: Problem) -> Iterator[str]:
    """A COV that looks like a percentage, and a tail in which the model extrapolates."""
    for name, variable in problem.space.variables.items():
        if isinstance(cov := variable.cov, float) and cov > _SUSPECT_COV:
            yield f"variables.{name}: a cov of {cov:g} is {100 * cov:g} %. Is {cov / 100:g} meant?"
    if problem.model is None:
        return
    laws, wider = problem.space.joint(problem.design).laws, problem.model.tail_ranges()
    density = np.exp(-(_SCORES**2) / 2)
    for key, formula in problem.model.formulas():
        if key in wider and formula in laws:
            values = laws[formula].from_normal(_SCORES)
            beyond = wider[key].admits(values) & ~formula.range.admits(values)
            if (share := density[beyond].sum() / density.sum()) > _NOTABLE_TAIL:
                yield (
                    f"model.{key}: '{formula}' is physically impossible in {100 * share:.2g} % of "
                    "cases, where the model's formulas are extrapolated. Bound it with lower or "
                    "upper, or choose another distribution."
                )
