"""The design points of each limit state: the nearest, and any others that matter."""

from collections.abc import Mapping

import numpy as np

from geobeta.analysis.design_point import (
    NOISY,
    SMOOTH,
    DesignPoint,
    find_design_point,
    run_together,
)
from geobeta.analysis.problem import Problem
from geobeta.core.arrays import Array

_RADII = np.array([0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5, 5.5, 6, 7, 8])
_RAYS = 400
_MOST_STARTS = 12
_MOST_SEARCHED_DIMENSIONS = 200
_SAME_REGION = 0.9
_RELEVANT_SQUARES = 9.0


def search_from_origin(problem: Problem) -> dict[str, DesignPoint]:
    """One search for each limit state, from the medians."""
    found = _search(problem, [[np.zeros(problem.dimension)] for _ in problem.limit_states])
    return {name: only for name, (only,) in zip(problem.limit_states, found, strict=True)}


def design_points(
    problem: Problem,
    hints: Mapping[str, Array] | None = None,
    first: Mapping[str, DesignPoint] | None = None,
) -> dict[str, list[DesignPoint]]:
    """For each limit state, its design points from the nearest on; else one failed search.

    The `first` searches start at the origin. On a cheap model, more start where rays from the
    origin first cross the limit, and at `hints`, which are points known to fail.
    """
    first = first or search_from_origin(problem)
    if not problem.cheap or problem.dimension > _MOST_SEARCHED_DIMENSIONS:
        return {name: [found] for name, found in first.items()}
    tally, near = problem.tally, problem.tally.unanswered - problem.tally.remote
    starts = [
        _apart(crossings) + (_apart(hints[name]) if hints and name in hints else [])
        for name, crossings in zip(problem.limit_states, _crossings(problem), strict=True)
    ]
    further = zip(problem.limit_states, _search(problem, starts), strict=True)
    tally.remote = tally.unanswered - near
    return {name: _distinct([first[name], *found]) for name, found in further}


def _search(problem: Problem, starts: list[list[Array]]) -> list[list[DesignPoint]]:
    resolutions = SMOOTH if problem.cheap else NOISY
    searches = [
        (column, find_design_point(start, resolutions, wary=True))
        for column, own in enumerate(starts)
        for start in own
    ]
    found = iter(run_together(searches, problem.margins))
    return [[next(found) for _ in own] for own in starts]


def _crossings(problem: Problem) -> list[Array]:
    """For each limit state, the first point of each ray that is on the other side of it."""
    axes = np.eye(problem.dimension)
    rays = np.vstack([axes, -axes, problem.rng().standard_normal((_RAYS, problem.dimension))])
    points = (rays / np.linalg.norm(rays, axis=1)[:, None])[:, None, :] * _RADII[:, None]
    margins = problem.margins(np.vstack([0 * axes[:1], points.reshape(-1, problem.dimension)]))
    found = []
    for column in margins.T:
        crossed = (column[1:] >= 0 if column[0] < 0 else column[1:] < 0).reshape(len(rays), -1)
        hits = np.flatnonzero(crossed.any(axis=1))
        found.append(points[hits, crossed[hits].argmax(axis=1)])
    return found


def _apart(points: Array) -> list[Array]:
    """The nearest of the points that lie in clearly different directions."""
    lengths = np.maximum(np.linalg.norm(points, axis=1), 1e-12)
    directions, left, chosen = points / lengths[:, None], np.argsort(lengths), list[Array]()
    while len(left) and len(chosen) < _MOST_STARTS:
        chosen.append(points[left[0]])
        left = left[1:][directions[left[1:]] @ directions[left[0]] < _SAME_REGION]
    return chosen


def _distinct(searches: list[DesignPoint]) -> list[DesignPoint]:
    """The converged searches, without repeats or those too far away to add to Pf."""
    converged = sorted((s for s in searches if s.converged), key=lambda s: round(abs(s.beta), 4))
    kept: list[DesignPoint] = []
    for found in converged:
        near = found.beta**2 - converged[0].beta ** 2 < _RELEVANT_SQUARES
        if near and all(found.direction @ other.direction < _SAME_REGION for other in kept):
            kept.append(found)
    return kept or searches[:1]
