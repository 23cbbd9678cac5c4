"""Running a study: its analyses in order, then again for each case of its sweep."""

import math
import zlib
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from geobeta.analysis.base import Analysis
from geobeta.analysis.deterministic import Deterministic
from geobeta.analysis.problem import Problem
from geobeta.analysis.reliability.auto import Auto
from geobeta.analysis.result import Result
from geobeta.core.errors import InputError, suggest, under
from geobeta.core.exhibits import Exhibit
from geobeta.core.progress import Progress
from geobeta.evaluation.evaluator import Evaluator
from geobeta.probability.space import Space
from geobeta.study.cautions import variable_warnings
from geobeta.study.fields import random_fields
from geobeta.study.inputs import input_exhibits
from geobeta.study.names import name_warnings
from geobeta.study.results import Case, Results, plain
from geobeta.study.study import Study
from geobeta.study.tables import as_table, grid_points


@dataclass(frozen=True)
class PlannedCase:
    """The study as written, or one point of its sweep, checked and ready to run."""

    values: dict[str, Any]
    study: Study
    space: Space
    analyses: dict[str, Analysis]
    warnings: tuple[str, ...]

    def problem(self, name: str, evaluator: Evaluator) -> Problem:
        """What an analysis sees. Its random numbers depend only on the seed and its name."""
        study = self.study
        return Problem(
            space=self.space,
            model=study.model,
            limit_states=study.limit_states,
            design={key: variable.initial for key, variable in study.design.items()},
            design_variables=study.design,
            evaluator=evaluator,
            seed=np.random.SeedSequence([study.seed, zlib.crc32(name.encode())]),
            study_seed=study.seed,
            observations=study.observations,
            surrogates={str(kind): settings for kind, settings in study.surrogates.items()},
        )


def plan(study: Study, only: Sequence[str] = ()) -> list[PlannedCase]:
    """Check the study and every case of its sweep, before anything runs."""
    cases = [_plan_case({}, study, only)]
    for values in grid_points(study.sweep):
        try:
            cases.append(_plan_case(values, study.with_values({**values, "sweep": {}}), only))
        except InputError as error:
            cause = f"{error.cause} (in the sweep, at {describe_case(values)})"
            raise InputError(error.key, cause, error.fix) from None
    return cases


def describe_case(values: Mapping[str, Any]) -> str:
    """The values that a case sets, in a line."""
    return ", ".join(f"{path} = {value}" for path, value in values.items())


def _plan_case(values: dict[str, Any], study: Study, only: Sequence[str]) -> PlannedCase:
    space = _space(study)
    if study.fields:
        space = replace(space, fields=random_fields(study, space.reference))
    case = PlannedCase(values, study, space, _chosen(study, space, only), ())
    problem = case.problem("", Evaluator())
    warnings = [*name_warnings(study), *(space.fields.warnings if space.fields else ())]
    for name, variable in study.variables.items():
        warnings += [f"variables.{name}: {warning}" for warning in variable.data_warnings()]
    space.joint(problem.design)
    warnings += variable_warnings(problem)
    if study.model is not None:
        with under("model"):
            warnings += study.model.check(space.mean_scope(problem.design))
    for name, analysis in case.analyses.items():
        with under(f"analyses.{name}"):
            analysis.check(problem)
    return replace(case, warnings=tuple(warnings))


def _space(study: Study) -> Space:
    """The space about the middle of the design's range, or about its start if that has no laws."""
    middle = {name: variable.middle for name, variable in study.design.items()}
    space = Space(study.variables, study.correlation, study.definitions, middle)
    try:
        space.joint(middle)
    except InputError:
        start = {name: variable.initial for name, variable in study.design.items()}
        space = replace(space, middle=start)
        space.joint(start)
    return space


def _chosen(study: Study, space: Space, only: Sequence[str]) -> dict[str, Analysis]:
    """The analyses to run: those asked for, and those whose design they need."""
    analyses = dict(study.analyses)
    if not analyses:
        analyses["deterministic"] = Deterministic()
        if study.limit_states and space.dimension:
            analyses["auto"] = Auto()
    wanted = set(only or analyses)
    for name in sorted(wanted.difference(analyses)):
        raise InputError("--only", f"there is no analysis '{name}'", suggest(name, analyses))
    for name, analysis in reversed(analyses.items()):
        if name in wanted and analysis.at is not None:
            wanted.add(analysis.at)
    return {name: analysis for name, analysis in analyses.items() if name in wanted}


def run_study(
    study: Study,
    only: Sequence[str],
    folder: Path | None,
    workers: int | None,
    scheduler: object,
    progress: bool,
) -> Results:
    """Check everything, then run everything through one evaluator."""
    with _listener(progress) as listener:
        planned, shared = plan(study, only), dict[Any, Any]()
        with Evaluator(folder, workers, scheduler, listener) as evaluator:
            found = [_run_case(case, evaluator, shared) for case in planned]
            stored_runs = evaluator.exhibits()
    problem = planned[0].problem("", evaluator)
    return Results(
        version=version("geobeta"),
        title=study.title,
        seed=study.seed,
        model_calls=sum(result.model_calls for case in found for result in case.values()),
        analyses=found[0],
        cases=tuple(
            Case(set=plain(as_table(case.values)), analyses=analyses)
            for case, analyses in zip(planned[1:], found[1:], strict=True)
        ),
        study=plain(as_table(study), study._folder),
        fields=dict(problem.space.fields.summary) if problem.space.fields else {},
        units=study.model.units() if study.model else {},
        exhibits=(*input_exhibits(study, problem), *stored_runs),
    )


def _listener(shown: bool) -> AbstractContextManager[Progress]:
    if not shown:
        return nullcontext(Progress())
    from geobeta.study.progress import TerminalProgress

    return TerminalProgress()


def _run_case(case: PlannedCase, evaluator: Evaluator, shared: dict[Any, Any]) -> dict[str, Result]:
    found: dict[str, Result] = {}
    for name, analysis in case.analyses.items():
        evaluator.progress.begin(f"{name} ({describe_case(case.values)})" if case.values else name)
        problem = replace(case.problem(name, evaluator), earlier=dict(found), shared=shared)
        result = _run_analysis(analysis, problem)
        warnings = [*result.warnings, *case.warnings, *evaluator.warnings]
        found[name] = result.replace(
            warnings=tuple(dict.fromkeys(warnings)),
            exhibits=(*_found_section(analysis, problem, result), *result.exhibits),
        )
    return found


def _run_analysis(analysis: Analysis, problem: Problem) -> Result:
    if analysis.at is None:
        return analysis.perform(problem)
    source = problem.earlier[analysis.at]
    design = source.knee.design if source.knee else source.design
    if not design or not all(map(math.isfinite, design.values())):
        warning = f"Not run: '{analysis.at}' found no design."
        return Result(method=analysis.method, status="infeasible", warnings=(warning,))
    result = analysis.perform(problem.at(design))
    if source.status == "ok":
        return result
    warning = f"This is at the design of '{analysis.at}', which ended {source.status}."
    return result.replace(warnings=(warning, *result.warnings))


def _found_section(analysis: Analysis, problem: Problem, result: Result) -> list[Exhibit]:
    """The structure as an analysis designed it."""
    design = result.knee.design if result.knee else result.design
    if not (analysis.finds_design and design and problem.model) or problem.obstacle(design):
        return []
    section = problem.model.section(problem.space.mean_scope({**problem.design, **design}))
    return [replace(section, title="The design found")] if section else []
