"""What a design costs and whether it is allowed, with every variable at its mean."""

from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from geobeta.analysis.problem import Problem
from geobeta.core.arrays import Array
from geobeta.core.errors import InputError
from geobeta.core.formulas import check_formula, inequality, names_in


def _formula(text: str) -> str:
    check_formula(text)
    return text


def _inequality(text: str) -> str:
    inequality(text)
    return text


Expression = Annotated[str, AfterValidator(_formula)]
Inequality = Annotated[str, AfterValidator(_inequality)]
Constraints = tuple[Inequality, ...] | dict[str, Inequality] | Inequality


def by_key(constraints: Constraints) -> dict[str, str]:
    """The constraints by their keys in the study, whether a list, a table or a single one."""
    if isinstance(constraints, str):
        return {"constraints": constraints}
    pairs = constraints.items() if isinstance(constraints, dict) else enumerate(constraints)
    return {f"constraints.{key}": text for key, text in pairs}


def require_choice(problem: Problem) -> None:
    """Refuse a study with nothing to choose."""
    if not problem.design_variables:
        fix = "Add one under [design], such as width = { lower = 1, upper = 3 }."
        raise InputError("method", "this method needs a design variable", fix)


class Costing:
    """The cost and the constraints. The model is run only if they read its outputs."""

    def __init__(self, problem: Problem, cost: str, constraints: Sequence[str]) -> None:
        self.problem, self.cost, self.constraints = problem, cost, tuple(constraints)
        means = problem.space.reference
        names = means.sources(name for text in (cost, *constraints) for name in names_in(text))
        model = problem.model
        outputs = {*model.output_names(), *model.profile_axes()} if model else set()
        self.runs_model = bool((names & outputs) - {*means.values, *means.definitions})

    def __call__(self, design: Mapping[str, float]) -> Array:
        """The cost, then the margin of each constraint; NaN where there is no value."""
        try:
            scope = self.problem.space.mean_scope(design)
        except InputError:
            return np.full(1 + len(self.constraints), np.nan)
        if self.runs_model:
            scope = self.problem.respond_to(scope).scope
        values = np.concatenate([scope.column(self.cost), *map(scope.margin, self.constraints)])
        return np.where(np.isfinite(values), values, np.nan)
