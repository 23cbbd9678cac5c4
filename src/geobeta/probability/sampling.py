"""Plans of points in standard normal space."""

import warnings
from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy import special

from geobeta.core.arrays import Array

Sampling = Literal["random", "latin-hypercube", "sobol"]
_EDGE = 2.0**-53


def generator(seed: np.random.SeedSequence) -> np.random.Generator:
    """The fastest of NumPy's generators, from a seed."""
    return np.random.Generator(np.random.SFC64(seed))


def standard_normal(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """Independent points, one to a row, with each column contiguous in memory."""
    return rng.standard_normal((dimension, count)).T


def latin_hypercube(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """One point in each of `count` equally likely slices of every axis (McKay et al. 1979)."""
    slices = rng.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1)
    return _scores(((slices + rng.random(slices.shape)) / count).T)


def sampler(plan: Sampling, dimension: int, rng: np.random.Generator) -> Callable[[int], Array]:
    """A function that gives the next points of a plan. Each Latin hypercube stands alone."""
    if plan == "random" or dimension == 0:
        return lambda count: standard_normal(count, dimension, rng)
    if plan == "latin-hypercube":
        return lambda count: latin_hypercube(count, dimension, rng)
    from scipy.stats import qmc

    sequence = qmc.Sobol(dimension, bits=52, seed=int(rng.integers(2**63)))

    def draw(count: int) -> Array:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            return _scores(sequence.random(count))

    return draw


def _scores(shares: Array) -> Array:
    return np.asfortranarray(special.ndtri(np.clip(shares, _EDGE, 1 - _EDGE)))
