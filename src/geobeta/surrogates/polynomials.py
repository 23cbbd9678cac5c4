"""Products of polynomials that are orthonormal under each input's own law.

A normal input so gets Hermite's polynomials, a uniform one Legendre's, and so on. A term is a
row of factors, and factor (k − 1)·inputs + j + 1 is input j's polynomial of degree k; 0 is one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from math import comb

import numpy as np

from geobeta.core.arrays import Array, Indices, Mask
from geobeta.surrogates.approximation import Measure

_MOST_INTERACTING = 4


@dataclass(frozen=True)
class Families:
    """Recurrences b[k]·ψ[k+1] = (x − a[k])·ψ[k] − b[k−1]·ψ[k−1], with a column for each input."""

    centres: Array
    norms: Array

    @classmethod
    def of(cls, measures: Sequence[Measure | None] | None, inputs: int, degree: int) -> "Families":
        """The polynomials up to a degree; an input without a measure is standard normal."""
        centres = np.zeros((degree, inputs))
        norms = np.sqrt(np.arange(1.0, degree + 1))[:, None] + centres
        for column, measure in enumerate(measures or ()):
            if measure is not None:
                centres[:, column], norms[:, column] = _stieltjes(measure, degree)
        return cls(centres, norms)

    def values(self, terms: Indices, points: Array) -> Array:
        """Each term (rows) at each point (columns)."""
        inputs = points.shape[1]
        degree = max(-(-int(terms.max(initial=0)) // inputs), 1)
        table = np.empty((1 + degree * inputs, len(points)))
        table[0] = 1
        layers = table[1:].reshape(degree, inputs, len(points))
        for k, layer in enumerate(layers):
            np.subtract(points.T, self.centres[k, :, None], out=layer)
            if k:
                layer *= layers[k - 1]
                layer -= self.norms[k - 1, :, None] * (layers[k - 2] if k > 1 else 1)
            layer /= self.norms[k, :, None]
        products = table[terms[:, 0]]
        for factors in terms.T[1:]:
            if factors.any():
                products *= table[factors]
        return products


def _stieltjes(measure: Measure, degree: int) -> tuple[Array, Array]:
    """The recurrence of a discrete measure (Gautschi 1982)."""
    centres, norms = np.zeros(degree), np.zeros(degree)
    earlier, current = np.zeros_like(measure.nodes), np.sqrt(measure.weights)
    for k in range(degree):
        centres[k] = current @ (measure.nodes * current)
        following = (measure.nodes - centres[k]) * current - norms[k - 1] * earlier
        norms[k] = max(float(np.linalg.norm(following)), 1e-8)
        earlier, current = current, following / norms[k]
    return centres, norms


def involved(terms: Indices, inputs: int) -> Mask:
    """Which inputs (columns) each term (rows) depends on."""
    found = np.zeros((len(terms), inputs), bool)
    rows, places = np.nonzero(terms)
    found[rows, (terms[rows, places] - 1) % inputs] = True
    return found


def hyperbolic_terms(ranking: Indices, degree: int, q_norm: float, most: int) -> Indices:
    """The terms with (Σ kᵢ^q)^(1/q) ≤ degree, the constant aside (Blatman and Sudret 2011).

    Where that would be more than `most` terms of one order of interaction, they are formed only
    from the first inputs in `ranking`. Every input keeps its linear and its square term.
    """
    inputs, parts = len(ranking), []
    for order in range(1, min(inputs, degree, _MOST_INTERACTING) + 1):
        degrees = np.array(list(_degrees(order, degree**q_norm, q_norm)), np.intp)
        if order == 1:
            parts.append(_products(ranking[:, None], degrees[:2], inputs))
            degrees = degrees[2:]
        count = inputs
        while len(degrees) and count >= order and comb(count, order) * len(degrees) > most:
            count -= 1
        if len(degrees) and count >= order:
            parts.append(_products(ranking[_choices(count, order)], degrees, inputs))
    width = max(part.shape[1] for part in parts)
    return np.vstack([np.pad(part, ((0, 0), (0, width - part.shape[1]))) for part in parts])


def _degrees(order: int, allowance: float, q_norm: float) -> Iterator[tuple[int, ...]]:
    if order == 0:
        yield ()
        return
    degree = 1
    while degree**q_norm + order - 1 <= allowance + 1e-9:
        for rest in _degrees(order - 1, allowance - degree**q_norm, q_norm):
            yield (degree, *rest)
        degree += 1


@lru_cache(maxsize=64)
def _choices(count: int, order: int) -> Indices:
    return np.array(list(combinations(range(count), order)), np.intp)


def _products(chosen: Indices, degrees: Indices, inputs: int) -> Indices:
    return ((degrees[:, None] - 1) * inputs + chosen + 1).reshape(-1, chosen.shape[1])
