"""Atom Search Optimization (Zhao et al. 2019), which finds a network's starting weights."""

import math
from collections.abc import Callable

import numpy as np

from geobeta.core.arrays import Array

_DEPTH_WEIGHT = 50.0
_BOND_WEIGHT = 0.2
_FARTHEST = 1.24


def atom_search(
    cost: Callable[[Array], float],
    dimension: int,
    rng: np.random.Generator,
    population: int = 10,
    iterations: int = 40,
) -> Array:
    """The cheapest point that a swarm of atoms visits in the cube from −1 to 1.

    An atom of mass m is accelerated by (F + G)/m: F is the Lennard-Jones force of the K best
    atoms, and G the pull of its bond to the best point so far (Zhang 2023, Eqs. 7.2 to 7.7).
    """
    atoms, velocities = rng.uniform(-1, 1, (2, population, dimension))
    best, least = atoms[0], math.inf
    for step in range(1, iterations + 1):
        costs = np.array([cost(atom) for atom in atoms])
        if costs.min() < least:
            best, least = atoms[costs.argmin()], costs.min()
        progress = step / iterations
        neighbours = round(population - (population - 2) * math.sqrt(progress))
        forces = _interaction(atoms, atoms[costs.argsort()[:neighbours]], progress, rng)
        forces += _BOND_WEIGHT * (best - atoms)
        masses = np.exp(-(costs - costs.min()) / (np.ptp(costs) or 1))
        accelerations = math.exp(-20 * progress) * forces * (masses.sum() / masses)[:, None]
        velocities = rng.random(atoms.shape) * velocities + accelerations
        atoms = atoms + velocities
        atoms = np.where(np.abs(atoms) > 1, rng.uniform(-1, 1, atoms.shape), atoms)
    return np.asarray(best)


def _interaction(atoms: Array, leaders: Array, progress: float, rng: np.random.Generator) -> Array:
    """Leaders repel within 1.12 length scales and attract beyond; repulsion fades with time."""
    offsets = leaders - atoms[:, None]
    distances = np.linalg.norm(offsets, axis=2) + 1e-300
    scales = np.linalg.norm(atoms - leaders.mean(axis=0), axis=1, keepdims=True) + 1e-300
    nearest = 1.1 + 0.1 * math.sin(math.pi / 2 * progress)
    reduced = np.clip(distances, nearest * scales, _FARTHEST * scales) / scales
    attraction = _DEPTH_WEIGHT * (1 - progress) ** 3 * (6 * reduced**-7 - 12 * reduced**-13)
    strengths = rng.random(distances.shape) * attraction
    return np.asarray(np.einsum("ij,ijk->ik", strengths, offsets / distances[..., None]))
