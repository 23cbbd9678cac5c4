"""Steady confined seepage through anisotropic ground, by quadratic triangles.

Coordinates are (x, depth), and x is the radius in axisymmetry. The head is measured upwards from
the ground surface: head = pore pressure / γw − depth.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from geobeta.core.arrays import Array, Indices, Mask
from geobeta.mechanics.triangles import (
    NEXT,
    SIX_POINTS,
    SIX_WEIGHTS,
    Sides,
    areas_and_gradients,
    sides_among,
)


@dataclass(frozen=True)
class Flow:
    """The heads in each triangle: at its corners, then at the middles of sides 01, 12 and 20.

    They are NaN where no water flows. `velocity` is Darcy's, at the centroids. `discharge` is per
    metre in the plane, and that of the whole ring in axisymmetry.
    """

    heads: Array
    velocity: Array
    discharge: float

    def at(self, barycentric: Array) -> Array:
        """The heads, triangles by points, at the same points of every triangle."""
        return self.heads @ _shapes(barycentric).T

    def inside(self, triangles: Indices, barycentric: Array) -> Array:
        """The heads at points, each in a triangle of its own."""
        return np.asarray((self.heads[triangles] * _shapes(barycentric)).sum(axis=1))


def steady_flow(
    nodes: Array,
    corners: Indices,
    permeability: Array,
    fixed_edges: Indices,
    fixed_heads: Array,
    walls: Indices | None = None,
    axisymmetric: bool = False,
) -> Flow:
    """Solve div(k grad h) = 0, with k (horizontal, vertical) in each triangle.

    Edges are pairs of nodes. No water crosses the thin `walls`, or any boundary without a fixed
    head. Triangles of zero permeability take no part, nor does ground that no fixed head reaches.
    """
    wet = np.flatnonzero((permeability > 0).all(axis=1))
    heads, velocity = np.full((len(corners), 6), np.nan), np.zeros((len(corners), 2))
    if not len(wet) or not len(fixed_edges):
        return Flow(heads, velocity, 0.0)
    corners, permeability = corners[wet], permeability[wet]
    sides = Sides.of(corners)
    sealed = sides_among(corners, np.empty((0, 2), np.intp) if walls is None else walls) >= 0
    unknowns = sides.quadratic_numbers(apart=sealed)
    matrix = _conductance(nodes, corners, permeability, unknowns, axisymmetric)

    head = np.full(matrix.shape[0], np.nan)
    edge = sides_among(corners, fixed_edges)
    head[sides.on_sides(unknowns)[edge >= 0]] = fixed_heads[edge[edge >= 0], None]
    fixed = np.isfinite(head)
    head = _solve(matrix, head, fixed)
    inflow = (matrix @ np.nan_to_num(head))[fixed]

    heads[wet] = head[unknowns]
    slopes = _shape_gradients(np.full(3, 1 / 3), areas_and_gradients(nodes, corners)[1])
    velocity[wet] = -permeability * np.einsum("ea,eai->ei", np.nan_to_num(heads[wet]), slopes)
    return Flow(heads, velocity, _discharge(inflow, head[fixed]))


def _shapes(points: Array) -> Array:
    return np.hstack([points * (2 * points - 1), 4 * points * points[:, NEXT]])


def _shape_gradients(point: Array, gradients: Array) -> Array:
    """The gradients of the six shape functions at one barycentric point of every triangle."""
    at_corners = (4 * point - 1)[:, None] * gradients
    at_middles = 4 * (point[:, None] * gradients[:, NEXT] + point[NEXT, None] * gradients)
    return np.concatenate([at_corners, at_middles], axis=1)


def _conductance(
    nodes: Array, corners: Indices, permeability: Array, unknowns: Indices, axisymmetric: bool
) -> csr_array:
    areas, gradients = areas_and_gradients(nodes, corners)
    local = np.zeros((len(corners), 6, 6))
    for point, weight in zip(SIX_POINTS, SIX_WEIGHTS, strict=True):
        volume = weight * areas * (2 * np.pi * nodes[corners, 0] @ point if axisymmetric else 1)
        slopes = _shape_gradients(point, gradients)
        local += slopes * (volume[:, None] * permeability)[:, None] @ slopes.transpose(0, 2, 1)
    rows, columns = np.repeat(unknowns, 6, axis=1), np.tile(unknowns, 6)
    return coo_array((local.ravel(), (rows.ravel(), columns.ravel()))).tocsr()


def _solve(matrix: csr_array, head: Array, fixed: Mask) -> Array:
    _, basin = connected_components(matrix, directed=False)
    free = ~fixed & np.isin(basin, basin[fixed])
    if free.any():
        rows = matrix[free]
        factors = splu(rows[:, free].tocsc(), "COLAMD", diag_pivot_thresh=0)
        head[free] = factors.solve(-(rows[:, fixed] @ head[fixed]))
    return head


def _discharge(inflow: Array, heads: Array) -> float:
    """The net inflow on each fixed head, summed over those that feed the ground."""
    net = np.bincount(np.unique(heads, return_inverse=True)[1], inflow)
    return float(net[net > 0].sum())
