"""Tables and charts of a parametric study."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

from geobeta.analysis.result import Result
from geobeta.analysis.targets import pf_of
from geobeta.core.exhibits import Chart, Exhibit, Mark, Series, Table
from geobeta.core.wording import number, with_unit
from geobeta.report import words
from geobeta.report.tables import Row
from geobeta.report.words import estimates_of

Points = Sequence[tuple[Mapping[str, Any], Result]]
_MOST_CHARTS = 3


class CaseLike(Protocol):
    """One point of a sweep."""

    @property
    def set(self) -> Mapping[str, Any]:
        """The values that it sets, by path."""

    @property
    def analyses(self) -> Mapping[str, Result]:
        """The analyses there."""


def figures_of(result: Result) -> dict[str, float]:
    """The figures of an analysis that a sweep follows, the most telling first."""
    figures = {} if result.cost is None else {"cost": result.cost, **result.design}
    if result.system:
        figures |= {"Pf": result.system.pf, "β": result.system.beta}
    if len(result.limit_states) > 1:
        figures |= {f"β {name}": each.beta for name, each in result.limit_states.items()}
    if result.indices:
        figures |= {f"total index {name}": share for name, share in result.indices.total.items()}
    return figures | {name: value for name, value in result.outputs.items() if "." not in name}


def sweep_exhibits(cases: Sequence[CaseLike], units: Mapping[str, str]) -> list[Exhibit]:
    """For each grid and analysis, charts of the figures that change, and a table."""
    grids: dict[tuple[str, ...], list[CaseLike]] = {}
    for case in cases:
        grids.setdefault(tuple(case.set), []).append(case)
    exhibits: list[Exhibit] = []
    for swept, grid in grids.items():
        for name in grid[0].analyses:
            every = [(case.set, case.analyses[name]) for case in grid if name in case.analyses]
            paths, points = _without_idle_paths(swept, every)
            figures = [figures_of(result) for _, result in points]
            changing = [
                figure
                for figure in dict.fromkeys(key for each in figures for key in each)
                if len({number(each.get(figure), 8) for each in figures}) > 1 or len(figures) == 1
            ]
            if changing or any(result.status != "ok" for _, result in points):
                plotted = [figure for figure in changing if not figure.startswith("β")]
                exhibits.extend(_charts(name, paths, points, plotted[:_MOST_CHARTS], units))
                exhibits.append(_table(name, paths, points, changing, units))
    return exhibits


def _without_idle_paths(paths: Sequence[str], points: Points) -> tuple[list[str], Points]:
    """A swept key that changes nothing in an analysis, such as a COV at the means, is left out."""
    kept = list(paths)
    for path in paths:
        others = [each for each in kept if each != path]
        groups: dict[str, list[tuple[Mapping[str, Any], Result]]] = {}
        for values, result in points:
            rest = {each: values[each] for each in others}
            groups.setdefault(repr(rest), []).append((rest, result))
        outcomes = ({repr((r.status, _readings(r))) for _, r in each} for each in groups.values())
        if others and len(groups) < len(points) and all(len(each) == 1 for each in outcomes):
            kept, points = others, [each[0] for each in groups.values()]
    return kept, points


def _table(
    name: str,
    paths: Sequence[str],
    points: Points,
    figures: Sequence[str],
    units: Mapping[str, str],
) -> Table:
    columns = list(figures)
    if "Pf" in columns:
        columns.insert(columns.index("Pf") + 1, "95 % interval")
    if any(each.target_beta is not None for _, r in points for each in estimates_of(r).values()):
        columns.append("targets")
    rows: list[Row] = [
        [*map(_cell, values.values()), result.status, *map(_readings(result).get, columns)]
        for values, result in points
    ]
    headings = [*paths, "status", *(with_unit(column, units.get(column)) for column in columns)]
    return Table(f"{name}, over {', '.join(paths)}", headings, rows)


def _readings(result: Result) -> dict[str, str | float]:
    """The figures for reading: where only a bound of Pf is known, that bound."""
    cells: dict[str, str | float] = dict(figures_of(result))
    cells |= {f"β {name}": words.beta_text(each) for name, each in result.limit_states.items()}
    if system := result.system:
        cells |= {"Pf": words.pf_text(system), "β": words.beta_text(system)}
        cells |= {"95 % interval": words.interval_text(system)} if system.pf_interval else {}
    states = {name: words.against_target(each) for name, each in estimates_of(result).items()}
    doubts = [f"{name}: {state}" for name, state in states.items() if state not in ("", "met")]
    sure = result.status != "not-converged" and any(states.values())
    return cells | ({"targets": "; ".join(doubts) or "met"} if sure else {})


def _cell(value: Any) -> str | float:
    return value if isinstance(value, int | float) else str(value)


def _charts(
    name: str,
    paths: Sequence[str],
    points: Points,
    figures: Sequence[str],
    units: Mapping[str, str],
) -> Iterator[Chart]:
    """Against the path with the most numbers, with a line for each setting of the others."""
    numeric = [p for p in paths if all(type(values[p]) in (int, float) for values, _ in points)]
    if not numeric or len(points) < 2:
        return
    across = max(numeric, key=lambda path: len({values[path] for values, _ in points}))
    lines: dict[str, list[tuple[float, Result]]] = {}
    for values, result in sorted(points, key=lambda point: point[0][across]):
        label = ", ".join(f"{path} = {values[path]}" for path in paths if path != across)
        if result.status == "ok":
            lines.setdefault(label or name, []).append((values[across], result))
    for figure in figures:
        series = [_series(label, line, figure) for label, line in lines.items()]
        if any(math.isfinite(value) for each in series for value in each.y):
            drawn = sum(math.isfinite(value) for each in series for value in each.y)
            caption = "Left out: cases that did not end ok, or gave only a bound." * (
                drawn < len(points)
            )
            title, label = f"{name}: {figure}", with_unit(figure, units.get(figure))
            marks = _target_marks(points) if figure == "Pf" else []
            yield Chart(title, across, label, series, marks, log_y=figure == "Pf", caption=caption)


def _target_marks(points: Points) -> list[Mark]:
    """The target of the Pf that is drawn, if all cases share one."""
    drawn = [list(estimates_of(result).values())[-1:] for _, result in points]
    targets = {each.target_beta for last in drawn for each in last}
    target = targets.pop() if len(targets) == 1 else None
    return [] if target is None else [Mark("target", "y", pf_of(target))]


def _series(label: str, line: Sequence[tuple[float, Result]], figure: str) -> Series:
    x = [value for value, _ in line]
    y = [figures_of(result).get(figure, math.nan) for _, result in line]
    if figure != "Pf":
        return Series(label, x, y, "marked")
    found = [r.system if r.system and not words.is_bound(r.system) else None for _, r in line]
    y = [(each and each.pf) or math.nan for each in found]
    bounds = [each and each.pf_interval for each in found]
    if not any(bounds):
        return Series(label, x, y, "marked")
    lower, upper = zip(*(each or (math.nan, math.nan) for each in bounds), strict=True)
    return Series(label, x, y, "marked", lower, upper)


def sweep_table(cases: Sequence[CaseLike]) -> Table:
    """Every figure of every case, one analysis to a row, for the CSV file."""
    records = [
        {"case": index, **case.set, "analysis": name, "status": result.status}
        | {key.replace("β", "beta").replace("Pf", "pf"): v for key, v in figures_of(result).items()}
        | {f"pf {key}": each.pf for key, each in estimates_of(result).items()}
        for index, case in enumerate(cases, 1)
        for name, result in case.analyses.items()
    ]
    paths = dict.fromkeys(path for case in cases for path in case.set)
    columns = list(dict.fromkeys(["case", *paths, *(key for each in records for key in each)]))
    rows = [[_cell(each.get(column, "")) for column in columns] for each in records]
    return Table("Sweep", columns, rows, name="sweep")
