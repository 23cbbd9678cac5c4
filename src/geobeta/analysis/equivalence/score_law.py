"""The distribution of the equivalent value, fitted to its normal score by maximum likelihood.

A normal law of the score keeps the field's own family: a lognormal field has a lognormal
equivalent. A skew is added only where the runs ask for it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from geobeta.core.arrays import Array

_LEAST_SPREAD = 0.1
_SIGNIFICANT_GAIN = 1.92
_STEP = 1e-4


def normal_scores(parameters: Array, scores: Array) -> Array:
    """sinh(asinh((t − μ)/σ) − ε), for parameters (μ, ln σ, ε) (Jones and Pewsey 2009)."""
    location, log_spread, skew = parameters
    return np.asarray(np.sinh(np.arcsinh((scores - location) / math.exp(log_spread)) - skew))


def scores_of(parameters: Array, normal: Array) -> Array:
    """The inverse of `normal_scores`."""
    location, log_spread, skew = parameters
    return np.asarray(location + math.exp(log_spread) * np.sinh(np.arcsinh(normal) + skew))


@dataclass(frozen=True)
class BackCalculation:
    """The equivalent score of each run (rows), for each draw of the further fields (columns).

    A draw has the probability `weights`; `slopes` turn a density of scores into one of outputs.
    The likelihood of a run is the sum over the draws, so that the fitted law, together with
    independent further fields, gives back the scatter of the runs.
    """

    scores: Array
    slopes: Array
    weights: Array

    def first(self, runs: int) -> "BackCalculation":
        """The first runs alone."""
        return BackCalculation(self.scores[:runs], self.slopes[:runs], self.weights)

    def likelihood(self, parameters: Array) -> tuple[float, Array, Array]:
        """Its logarithm, each run's gradient of that, and each draw's share in its run."""
        location, log_spread, skew = parameters
        reduced = (self.scores - location) / math.exp(log_spread)
        root, angle = np.hypot(1, reduced), np.arcsinh(reduced) - skew
        normal, stretch = np.sinh(angle), np.cosh(angle)
        logs = np.log(self.weights * stretch / (root * self.slopes)) - normal**2 / 2 - log_spread
        peaks = logs.max(axis=1, keepdims=True)
        shares = np.exp(logs - peaks)
        totals = shares.sum(axis=1, keepdims=True)
        shares /= totals
        by_angle = normal / stretch - normal * stretch
        by_reduced = by_angle / root - reduced / root**2
        parts = (-by_reduced / math.exp(log_spread), -reduced * by_reduced - 1, -by_angle)
        gradients = np.column_stack([(shares * part).sum(axis=1) for part in parts])
        return float((peaks + np.log(totals)).sum()), gradients, shares

    def ranks(self, parameters: Array) -> Array:
        """Each run's place in the fitted distribution, sorted; uniform if the law is right."""
        return np.sort(special.ndtr(normal_scores(parameters, self.scores)) @ self.weights)


@dataclass(frozen=True)
class ScoreLaw:
    """Fitted parameters. Each row of `errors` is one independent standard error of them.

    `squeezed` says that the further fields left no scatter for this one.
    """

    parameters: Array
    errors: Array
    log_likelihood: float
    squeezed: bool

    @property
    def skewed(self) -> bool:
        """Whether the law leaves the field's own family."""
        return bool(self.parameters[2])


def fit_laws(runs: BackCalculation) -> tuple[ScoreLaw, ScoreLaw]:
    """The law with a skew and the law without, the better first by the ratio of likelihoods."""
    central = runs.scores @ runs.weights
    plain = _fit(runs, np.array([central.mean(), math.log(central.std()), 0.0]), central.std(), 2)
    skewed = _fit(runs, plain.parameters, central.std(), 3)
    gain = skewed.log_likelihood - plain.log_likelihood
    return (skewed, plain) if gain > _SIGNIFICANT_GAIN else (plain, skewed)


def _fit(runs: BackCalculation, start: Array, spread: float, free: int) -> ScoreLaw:
    """The covariance is Huber's sandwich, which holds also where the family is a little wrong."""
    from scipy.optimize import minimize

    steps, count = np.diag([spread, 1.0, 1.0])[:free], len(runs.scores)

    def cost(shift: Array) -> tuple[float, Array]:
        value, gradients, _ = runs.likelihood(start + shift @ steps)
        return -value / count, -steps @ gradients.mean(axis=0)

    least = math.log(_LEAST_SPREAD * spread) - start[1]
    bounds = [(-20, 20), (least, 5), (-2, 2)][:free]
    shift = minimize(cost, np.zeros(free), jac=True, method="L-BFGS-B", bounds=bounds).x
    parameters = start + shift @ steps
    value, gradients, _ = runs.likelihood(parameters)
    curvature = [cost(shift + step)[1] - cost(shift - step)[1] for step in _STEP * np.eye(free)]
    influences = gradients @ steps.T @ np.linalg.pinv(np.array(curvature) / (2 * _STEP))
    variances, axes = np.linalg.eigh(influences.T @ influences / (count * (count - free)))
    errors = (axes * np.sqrt(np.maximum(variances, 0))).T @ steps
    return ScoreLaw(parameters, errors, value, shift[1] < least + 1e-6)
