"""The neural surrogate of Zhang (2023, chapter 7): two hidden layers, started by atom search."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from geobeta.core.arrays import Array
from geobeta.probability.sampling import latin_hypercube
from geobeta.surrogates.approximation import Approximation, Training, root_mean_square
from geobeta.surrogates.neural_network import Network, train
from geobeta.surrogates.neural_search import atom_search

_FOLDS = 4
_REACH = 3.0
_FEW_RUNS = 150
_NARROWEST, _WIDEST = 3, 64
_FIRST_STEPS, _LATER_STEPS = 40, 12
_STEPS_FOR_FEW_RUNS = 150


@dataclass(frozen=True)
class _Scaled:
    """Points, and values brought to zero mean and unit variance."""

    points: Array
    values: Array
    rng: np.random.Generator

    def without(self, held_out: Array) -> "_Scaled":
        return _Scaled(self.points[held_out == 0], self.values[held_out == 0], self.rng)

    def learn(self, widths: tuple[int, ...], start: Network | None = None) -> Network:
        """A network trained on these points, from `start` or else from an atom search."""
        steps = _FIRST_STEPS if start is None else _LATER_STEPS
        steps = _STEPS_FOR_FEW_RUNS if len(self.values) <= _FEW_RUNS else steps
        return train(start or self._searched(widths), self.points, self.values, steps)

    def _searched(self, widths: tuple[int, ...]) -> Network:
        points, values = self.points[:_FEW_RUNS], self.values[:_FEW_RUNS]

        def cost(weights: Array) -> float:
            return root_mean_square(values - Network(widths, weights).predict(points))

        return Network(widths, atom_search(cost, Network.size(widths), self.rng))


class Neural(Approximation):
    """One network trained on all runs predicts. Others, each blind to a fold, give its errors."""

    def __init__(
        self, training: Training, neurons: Sequence[int] | None, previous: "Neural | None"
    ) -> None:
        values, runs = training.values, len(training.values)
        self.centre: float = previous.centre if previous else float(values.mean())
        self.spread: float = previous.spread if previous else float(values.std()) or 1.0
        self.tuned_at: int = previous.tuned_at if previous else runs
        data = _Scaled(training.points, (values - self.centre) / self.spread, training.rng)
        starts: list[Network | None] = [None] * (_FOLDS + 1)
        if previous:
            starts, widths = [previous.network, *previous.blind], previous.network.widths
        else:
            widths = (data.points.shape[1], *neurons, 1) if neurons else _tuned_widths(data)
        folds = np.arange(runs) % _FOLDS
        self.network: Network = data.learn(widths, starts[0])
        self.blind: list[Network] = [
            data.without(folds == fold).learn(widths, start)
            for fold, start in enumerate(starts[1:])
        ]
        unseen = np.array([network.predict(data.points) for network in self.blind])
        self.residuals = self.spread * (data.values - unseen[folds, np.arange(runs)])
        self.description = f"a {'-'.join(map(str, widths))} perceptron"

    def predict(self, points: Array) -> Array:
        return self.centre + self.spread * self.network.predict(points)

    def predict_with_error(self, points: Array) -> tuple[Array, Array]:
        best = self.network.predict(points)
        squares = np.mean([(network.predict(points) - best) ** 2 for network in self.blind], axis=0)
        return self.centre + self.spread * best, self.spread * np.sqrt(squares)


def fit_neural(training: Training, *, neurons: Sequence[int] | None = None) -> Neural:
    """Train on from the previous fit; size and start anew once the runs have doubled."""
    previous = training.previous
    if not isinstance(previous, Neural) or len(training.values) >= 2 * previous.tuned_at:
        return Neural(training, neurons, None)
    return Neural(training, neurons, previous)


def plan_neural(
    count: int, random: int, designs: int, rng: np.random.Generator, *, sampling: str | None = None
) -> Array:
    """A Latin hypercube, or points spread evenly over ±3 deviations, and two boundary points.

    Those have all inputs low and all inputs high; with many inputs they are drawn inwards.
    """
    points = latin_hypercube(count - 2, random + designs, rng)
    if sampling == "uniform":
        points[:, :random] = _REACH * (2 * special.ndtr(points[:, :random]) - 1)
    boundary = min(_REACH, 1 + _REACH / math.sqrt(random + designs))
    return np.vstack([points, np.outer([-boundary, boundary], np.ones(random + designs))])


def _tuned_widths(data: _Scaled) -> tuple[int, ...]:
    """The first layer gets one, two or three neurons for each input, and the second gets one.

    The choice is the one that best predicts a third of the runs from the rest; of few runs,
    each third in turn.
    """
    runs, inputs = data.points.shape
    second, thirds = int(np.clip(inputs, _NARROWEST, _WIDEST)), np.arange(runs) % 3

    def error(widths: tuple[int, ...]) -> float:
        total = 0.0
        for third in range(3 if runs <= _FEW_RUNS else 1):
            tested = thirds == third
            predicted = data.without(tested).learn(widths).predict(data.points[tested])
            total += float(np.sum((data.values[tested] - predicted) ** 2))
        return total

    return min(((inputs, factor * second, second, 1) for factor in (1, 2, 3)), key=error)
