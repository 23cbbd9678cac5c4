"""A study's inputs, laid out for the checking engineer."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from geobeta.analysis.problem import Problem
from geobeta.core.exhibits import Exhibit, Table
from geobeta.study.results import plain
from geobeta.study.study import Study
from geobeta.study.tables import as_table

_Row = list[str | float | None]
_FIVE_PER_CENT = 1.6448536269514722


def input_exhibits(study: Study, problem: Problem) -> list[Exhibit]:
    """The section at the starting design, then a table for each part of the study."""
    means = problem.space.mean_scope(problem.design)
    section = study.model.section(means) if study.model else None
    design: list[_Row] = [
        [name, *each.bounds, each.initial, ", ".join(f"{value:g}" for value in each.values or ())]
        for name, each in study.design.items()
    ]
    model = plain(as_table(study.model), study._folder) or {}
    tables = [
        _variables(study, problem),
        Table("Correlation", ["first", "second", study.correlation.kind], study.correlation.pairs),
        Table("Design variables", ["name", "lower", "upper", "start", "values"], design),
        Table("Limit states", ["name", "must hold"], list(study.limit_states.items())),
        Table("Definitions", ["name", "value"], list(study.definitions.items())),
        Table("Model", ["key", "value"], list(_flat_rows(model, ""))),
    ]
    fields = problem.space.fields
    return [
        *([section] if section else []),
        *(table for table in tables if len(table.rows)),
        *(fields.exhibits(problem.space.known(problem.design)) if fields else ()),
    ]


def _variables(study: Study, problem: Problem) -> Table:
    rows: list[_Row] = []
    for name, law in problem.space.joint(problem.design).laws.items():
        given = study.variables[name]
        mean, std = law.moments()
        mean, std = (
            (0.0 if abs(mean) < 1e-9 * std else mean),
            (0.0 if std < 1e-12 * abs(mean) else std),
        )
        low, high = law.from_normal(np.array([-_FIVE_PER_CENT, _FIVE_PER_CENT])).tolist()
        cov = std / abs(mean) if mean else None
        rows.append([name, given.distribution, mean, std, cov, low, high, given.lower, given.upper])
    columns = ["name", "distribution", "mean", "std", "COV", "5 %", "95 %", "lower", "upper"]
    return Table("Variables", columns, rows, "Figures are those after any truncation.", "variables")


def _flat_rows(value: Any, key: str) -> Iterator[_Row]:
    """One row for each plain value; a table inside a table, such as a layer, is kept on one row."""
    if isinstance(value, list) and value and isinstance(value[0], Mapping):
        value = dict(enumerate(value))
    if not isinstance(value, Mapping):
        yield [key, value if type(value) in (float, str) else _inline(value)]
    elif key and not any(isinstance(item, Mapping) for item in value.values()):
        yield [key, ", ".join(f"{name} = {_inline(item)}" for name, item in value.items())]
    else:
        for name, item in value.items():
            yield from _flat_rows(item, f"{key}.{name}" if key else str(name))


def _inline(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
