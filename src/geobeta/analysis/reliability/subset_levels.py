"""Subset simulation on arrays (Au and Beck 2001).

Chains move by the adaptive conditional sampling of Papaioannou et al. (2015).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geobeta.core.arrays import Array, Indices, Mask

LEVEL_SHARE = 0.1
_BEST_ACCEPTANCE = 0.44
_LEVELS_OF_MEMORY = 3


@dataclass(frozen=True)
class Level:
    """A sample of the points whose margin is under a threshold, which has this `probability`."""

    probability: float
    points: Array
    margins: Array


@dataclass(frozen=True)
class Descent:
    """The way down to failure. `failed` marks the last level's failures, unanswered runs too.

    `curve` is a weighted sample (margins, weights) of the margin over all levels.
    """

    pf: float
    cov: float
    last: Level
    failed: Mask
    levels: int
    curve: tuple[Array, Array]


def _ranked(margins: Array, column: int) -> Array:
    return np.where(np.isnan(margins[:, column]), -np.inf, margins[:, column])


def descend(
    margins: Callable[[Array], Array],
    column: int,
    first: Level,
    rng: np.random.Generator,
    least_probability: float = 1e-15,
) -> Descent:
    """Lower a threshold on one column of the margins, level by level, until it reaches zero."""
    level, size, reach = first, len(first.points), 0.6
    kept: list[Mask] = []
    parents: list[Indices] = []
    values, weights = [], []
    while True:
        ranked = _ranked(level.margins, column)
        inside = next_subset(ranked)
        final = (ranked[inside] < 0).all() or level.probability <= least_probability
        outside = slice(None) if final else ~inside
        values.append(ranked[outside])
        weights.append(np.full(len(values[-1]), level.probability / size))
        kept.append(ranked < 0 if final else inside)
        if final:
            break
        level, parent, reach = grow_chains(margins, column, level, inside, reach, rng)
        parents.append(parent)
    pf = level.probability * float(kept[-1].mean())
    cov = _cov(kept, parents) if pf else math.inf
    curve = (np.concatenate(values), np.concatenate(weights))
    return Descent(pf, cov, level, kept[-1], len(kept), curve)


def next_subset(ranked: Array) -> Mask:
    """The lowest tenth, ties included; less on a plateau; only failures once there are enough."""
    rank = max(int(LEVEL_SHARE * len(ranked)), 1) - 1
    threshold = np.partition(ranked, rank)[rank]
    if threshold < 0:
        return ranked < 0
    inside: Mask = ranked <= threshold
    return ranked < threshold if inside.mean() > 0.9 else inside


def grow_chains(
    margins: Callable[[Array], Array],
    column: int,
    level: Level,
    inside: Mask,
    reach: float,
    rng: np.random.Generator,
) -> tuple[Level, Indices, float]:
    """Refill the sample by Markov chains that start inside the subset and stay there."""
    size, threshold = len(inside), _ranked(level.margins, column)[inside].max()
    seeds = rng.permutation(np.flatnonzero(inside))
    points, values = [level.points[seeds]], [level.margins[seeds]]
    filled = len(seeds)
    while filled < size:
        count = min(len(seeds), size - filled)
        current = points[-1][:count]
        proposal = math.sqrt(1 - reach**2) * current + reach * rng.standard_normal(current.shape)
        proposed = margins(proposal)
        accepted = _ranked(proposed, column) <= threshold
        points.append(np.where(accepted[:, None], proposal, current))
        values.append(np.where(accepted[:, None], proposed, values[-1][:count]))
        gain = min(1.0, count / 50) / math.sqrt(len(points) - 1)
        reach = min(1.0, reach * math.exp(gain * (accepted.mean() - _BEST_ACCEPTANCE)))
        filled += count
    grown = Level(level.probability * float(inside.mean()), np.vstack(points), np.vstack(values))
    return grown, np.resize(seeds, size), reach


def _cov(kept: list[Mask], parents: list[Indices]) -> float:
    """The COV of the product of the levels' shares, from the samples' family tree.

    Samples with a common ancestor are correlated, within a level and between levels. So each
    level's relative error is summed by ancestor, some levels back, and squares and products are
    taken of those sums (a fixed-lag form of the estimator of Chan and Lai 2013).
    """
    size, variance = len(kept[0]), 0.0
    errors = [(inside / inside.mean() - 1) / size for inside in kept]
    for level in range(len(kept)):
        sums, earlier = errors[level], np.zeros(size)
        for back in range(level - 1, max(level - _LEVELS_OF_MEMORY, 0) - 1, -1):
            sums = np.bincount(parents[back], sums, size)
            earlier = np.bincount(parents[back], earlier, size) + errors[back]
        variance += max(float(sums @ (sums + 2 * earlier)), float(errors[level] @ errors[level]))
    return math.sqrt(math.expm1(min(variance, 20)))
