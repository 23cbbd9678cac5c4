"""A perceptron with tanh neurons, and its training by Levenberg and Marquardt's method."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import linalg

from geobeta.core.arrays import Array
from geobeta.surrogates.approximation import blocks

_LEAST_DECAY, _MOST_DECAY = 1e-8, 10.0
_STEPS_BETWEEN_DECAYS = 4
_SETTLED = 2e-3


@dataclass(frozen=True)
class Network:
    """`widths` run from the inputs to the one output. `decay` is the penalty on weights squared.

    A neuron's sum is divided by the root of its number of inputs, so all weights are of order one.
    """

    widths: tuple[int, ...]
    weights: Array
    decay: float = 1e-2

    @staticmethod
    def size(widths: tuple[int, ...]) -> int:
        """The number of weights and biases."""
        return sum((inputs + 1) * outputs for inputs, outputs in pairwise(widths))

    def layers(self, vector: Array) -> list[Array]:
        """A vector like `weights` as a matrix for each layer, with the biases in its last row."""
        matrices, start = [], 0
        for inputs, outputs in pairwise(self.widths):
            end = start + (inputs + 1) * outputs
            matrices.append(vector[start:end].reshape(inputs + 1, outputs))
            start = end
        return matrices

    def predict(self, points: Array) -> Array:
        """The output at each point."""
        layers = [(m[:-1] / math.sqrt(len(m) - 1), m[-1]) for m in self.layers(self.weights)]
        outputs = np.empty(len(points))
        for rows in blocks(len(points), max(self.widths)):
            signal = points[rows]
            for weights, biases in layers[:-1]:
                signal = signal @ weights
                signal += biases
                np.tanh(signal, out=signal)
            outputs[rows] = signal @ layers[-1][0][:, 0] + layers[-1][1]
        return outputs


class _Jacobian:
    """The outputs' derivatives by the weights: in each layer, its inputs times its sensitivities.

    Kept in that form, the work grows with the runs squared and not with the weights squared.
    """

    def __init__(self, network: Network, points: Array) -> None:
        self.network, layers, signals = network, network.layers(network.weights), [points]
        self.inputs: list[Array] = []
        for matrix in layers:
            scaled = signals[-1] / math.sqrt(len(matrix) - 1)
            self.inputs.append(np.column_stack([scaled, np.ones(len(points))]))
            signals.append(np.tanh(self.inputs[-1] @ matrix))
        self.sensitivities = [np.ones((len(points), 1))]
        for matrix, signal in zip(layers[:0:-1], signals[-2:0:-1], strict=True):
            passed_back = self.sensitivities[0] @ matrix[:-1].T / math.sqrt(len(matrix) - 1)
            self.sensitivities.insert(0, passed_back * (1 - signal**2))
        self._pairs = list(zip(self.inputs, self.sensitivities, strict=True))
        self.gram = np.sum([(a @ a.T) * (s @ s.T) for a, s in self._pairs], axis=0)

    def times(self, vector: Array) -> Array:
        parts = zip(self._pairs, self.network.layers(vector), strict=True)
        return np.asarray(sum(((a @ matrix) * s).sum(axis=1) for (a, s), matrix in parts))

    def transposed_times(self, vector: Array) -> Array:
        return np.concatenate([(a.T @ (s * vector[:, None])).ravel() for a, s in self._pairs])

    def factor(self, shift: float) -> Array:
        """The Cholesky factor of JJᵀ + shift·I."""
        shifted = self.gram.copy()
        shifted.flat[:: len(shifted) + 1] += shift + 1e-13 * self.gram.trace()
        return np.asarray(
            linalg.cholesky(shifted, lower=True, overwrite_a=True, check_finite=False)
        )


def train(network: Network, points: Array, values: Array, steps: int) -> Network:
    """Minimise |misses|² + decay·|weights|², and choose the decay by the evidence (MacKay 1992)."""
    damping, misses = max(network.decay, 1e-3), values - network.predict(points)
    for step in range(1, steps + 1):
        jacobian, before = _Jacobian(network, points), _loss(network, misses)
        for _ in range(12):
            trial = _stepped(jacobian, misses, damping)
            trial_misses = values - trial.predict(points)
            if _loss(trial, trial_misses) < before:
                network, misses, damping = trial, trial_misses, damping / 3
                break
            damping *= 5
        settled = _loss(network, misses) > (1 - _SETTLED) * before
        if settled or step % _STEPS_BETWEEN_DECAYS == 0:
            decay = _likeliest_decay(jacobian, network, misses)
            if settled and abs(math.log(decay / network.decay)) < 0.1:
                break
            network = replace(network, decay=decay)
    return network


def _loss(network: Network, misses: Array) -> float:
    return float(misses @ misses + network.decay * (network.weights @ network.weights))


def _stepped(jacobian: _Jacobian, misses: Array, damping: float) -> Network:
    """Solve (JᵀJ + (α + μ)I) δ = Jᵀr − αw through JJᵀ, by Woodbury's identity."""
    network = jacobian.network
    shrinkage = -network.decay / (network.decay + damping) * network.weights
    factor = jacobian.factor(network.decay + damping)
    dual = linalg.cho_solve((factor, True), misses - jacobian.times(shrinkage), check_finite=False)
    return replace(network, weights=network.weights + shrinkage + jacobian.transposed_times(dual))


def _likeliest_decay(jacobian: _Jacobian, network: Network, misses: Array) -> float:
    """α = (|r|²/(n − γ)) / (|w|²/γ), where γ counts the weights that the data determine."""
    inverse, _ = linalg.lapack.dtrtri(jacobian.factor(network.decay), lower=1)
    free = float(np.clip(network.decay * np.square(inverse).sum(), 1e-6, len(misses) - 1e-6))
    decay = (misses @ misses / free) / (network.weights @ network.weights / (len(misses) - free))
    within_step = np.clip(decay, network.decay / 10, network.decay * 10)
    return float(np.clip(within_step, _LEAST_DECAY, _MOST_DECAY))
