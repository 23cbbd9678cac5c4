"""Moving a mesh onto a like sketch, so that results vary smoothly with the geometry."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import spsolve

from geobeta.core.arrays import Array
from geobeta.mechanics.meshing.sketch import Sketch, cross, graph_of
from geobeta.mechanics.meshing.triangulation import Triangulation, points_on

MOST_STRETCH = 2.5


def morph(mesh: Triangulation, sketch: Sketch) -> Triangulation | None:
    """The same triangles on another sketch.

    None if its lines meet in another way, or if a triangle would be stretched or squeezed more
    than `MOST_STRETCH` times. Points on lines keep their share of the way. Each free point moves
    by a weighted mean of its neighbours' movements.
    """
    graph = graph_of(sketch)
    same_count = len(graph.vertices) == len(mesh.graph.vertices)
    if not same_count or not np.array_equal(graph.segments, mesh.graph.segments):
        return None
    points = points_on(graph, mesh.host, mesh.along)
    held = len(points)
    if held < len(mesh.points):
        balance = _mean_value_operator(mesh)[held:]
        shift = spsolve(balance[:, held:], balance[:, :held] @ (mesh.points[:held] - points))
        points = np.concatenate([points, mesh.points[held:] + shift])
    moved = replace(mesh, points=points, graph=graph)
    stretches = np.linalg.svd(np.linalg.solve(_sides(mesh), _sides(moved)), compute_uv=False)
    mild = stretches.min() > 1 / MOST_STRETCH and stretches.max() < MOST_STRETCH
    return moved if mild and moved.areas.min() > 0 else None


def _sides(mesh: Triangulation) -> Array:
    corners = mesh.points[mesh.triangles]
    return corners[:, 1:] - corners[:, :1]


def _mean_value_operator(mesh: Triangulation) -> csr_array:
    """A neighbour weighs Σ tan(angle / 2) / distance³.

    These are the mean value weights of Floater (2003) over the squared distance, so that small
    triangles move almost rigidly and large ones take the strain.
    """
    here, ahead, behind = (np.roll(mesh.triangles, -turn, axis=1).ravel() for turn in range(3))
    first, second = mesh.points[ahead] - mesh.points[here], mesh.points[behind] - mesh.points[here]
    to_first, to_second = np.hypot(*first.T), np.hypot(*second.T)
    tangent = cross(first, second) / (to_first * to_second + (first * second).sum(axis=1))
    weights = csr_array(
        (
            np.r_[tangent / to_first**3, tangent / to_second**3],
            (np.r_[here, here], np.r_[ahead, behind]),
        )
    )
    return csr_array(diags_array(weights.sum(axis=1)) - weights)
