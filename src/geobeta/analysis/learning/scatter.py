"""Statistics of every output, and bands of profiles, from the runs that trained a surrogate."""

from dataclasses import replace
from functools import partial

import numpy as np

from geobeta.analysis.learning.emulator import Emulator
from geobeta.analysis.learning.quantity import Quantity, fit_quantity
from geobeta.analysis.problem import Response
from geobeta.analysis.scatter import Scatter
from geobeta.core.arrays import Array
from geobeta.core.runs import Profile, Runs
from geobeta.probability.sampling import standard_normal
from geobeta.surrogates.approximation import root_mean_square
from geobeta.surrogates.chaos import fit_chaos

_MOST_NUMBERS, _MOST_SAMPLES, _PROFILES = 4 * 10**6, 50_000, 400
_WORST_ERROR = 0.3
_MODES = 3


def scatter_of(emulator: Emulator, rng: np.random.Generator) -> tuple[Scatter, list[str]]:
    """A sample of the outputs and profiles, and the outputs left out of it.

    What the limit states need has its fit already; the rest gets a quick chaos. An output is left
    out if its cross-validated error is over three tenths of its standard deviation.
    """
    problem = replace(emulator.task.problem, limit_states={})
    count = min(_MOST_SAMPLES, _MOST_NUMBERS // problem.dimension)
    inputs = problem.space.scope(standard_normal(count, problem.dimension, rng), problem.design)
    points = emulator.task.features.of(inputs)
    outcomes, unsound, known = emulator.outcomes(points).outcomes, list[str](), dict[str, Array]()

    def guess(term: str) -> Array:
        if term not in known and term not in unsound:
            fitted = term in emulator.terms
            quantity = (
                emulator.quantity(term) if fitted else _quick(emulator, emulator.observed(term))
            )
            learnt = quantity.approximation.predict(points)
            if _is_sound(quantity, learnt):
                known[term] = np.where(outcomes == 0, _bounded(quantity, learnt), np.nan)
            else:
                unsound.append(term)
        return known[term]

    names = problem.model.profile_axes() if problem.model else {}
    stood = points[outcomes == 0][:_PROFILES]
    profiles = {name: _profiles(emulator, name, stood) for name in names}
    scatter = Scatter(problem)
    runs = Runs(outcomes, {}, profiles)
    scatter.add(Response(emulator.scope(inputs, guess), runs, np.empty((count, 0))))
    return scatter, unsound


def _quick(emulator: Emulator, values: Array) -> Quantity:
    training = emulator.training(values, "quick")
    degree = 3 if training.points.shape[1] <= 12 else 2 if training.points.shape[1] <= 60 else 1
    return fit_quantity(partial(fit_chaos, degree=degree, q_norm=1.0), training, "all")


def _is_sound(quantity: Quantity, learnt: Array) -> bool:
    if len(quantity.values) < 3 or not np.ptp(quantity.values):
        return len(quantity.values) >= 3
    return root_mean_square(quantity.approximation.residuals) <= _WORST_ERROR * learnt.std()


def _bounded(quantity: Quantity, learnt: Array) -> Array:
    """Values no farther beyond those seen than their own range, so that moments stay finite."""
    reach = np.ptp(quantity.values)
    least, most = quantity.values.min() - reach, quantity.values.max() + reach
    return np.clip(quantity.transform.inverse(learnt), least, most)


def _profiles(emulator: Emulator, name: str, points: Array) -> list[Profile | None]:
    """Profiles at the points, from the first principal components of those that were run."""
    every = [each for batch in emulator.batches for each in batch.response.runs.profiles[name]]
    usable = emulator.used & np.concatenate(
        [b.response.runs.outcomes == 0 for b in emulator.batches]
    )
    seen = {row: each for row, each in enumerate(every) if each and usable[row]}
    if len(seen) < 5 or not len(points):
        return []
    positions = np.linspace(*emulator.grid(name)[[0, -1]], 60)
    table = np.array([np.interp(positions, each.positions, each.values) for each in seen.values()])
    modes = np.linalg.svd(table, full_matrices=False)[2][:_MODES]
    values = np.zeros((len(points), len(positions)))
    for number, mode in enumerate(modes):
        amplitudes = np.full(len(every), np.nan)
        amplitudes[list(seen)] = table @ mode
        quantity = _quick(emulator, amplitudes[emulator.used])
        learnt = quantity.approximation.predict(points)
        if number == 0 and not _is_sound(quantity, learnt):
            return []
        values += np.outer(_bounded(quantity, learnt), mode)
    return [Profile(positions, row) for row in values]
