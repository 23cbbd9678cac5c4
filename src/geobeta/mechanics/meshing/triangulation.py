"""Graded triangles: constrained Delaunay, refined at circumcentres and then smoothed."""

from dataclasses import dataclass

import numpy as np
import pythoncdt
from scipy.spatial import KDTree

from geobeta.core.arrays import Array, Indices
from geobeta.core.errors import InputError
from geobeta.mechanics.meshing.sketch import Graph, Sketch, cross, graph_of, inside

MOST_TRIANGLES = 100_000
_WIDEST_CIRCLE = 0.72
_CLOSEST_POINTS = 0.65
_GROWTH_FROM_DETAILS = 0.6
_MOST_ROUNDS = 60
_SMOOTHING_ROUNDS = 4
_MANY_POINTS_ON_LINES = 1000
_SIZES_IN_A_CELL = 8


@dataclass(frozen=True)
class Triangulation:
    """Points in (x, depth), and triangles whose corners turn from x towards depth.

    The first points are the vertices of `graph`. Each of the next lies on the segment
    `host[i]`, a share `along[i]` of the way. The rest are free.
    """

    points: Array
    triangles: Indices
    graph: Graph
    host: Indices
    along: Array

    @property
    def areas(self) -> Array:
        """The area of each triangle."""
        return _areas(self.points[self.triangles])


class _Sizes:
    """A sketch's sizes, made smaller around segments that are shorter than their elements."""

    def __init__(self, sketch: Sketch, graph: Graph) -> None:
        ends = graph.vertices[graph.segments]
        middles, lengths = ends.mean(axis=1), np.hypot(*(ends[:, 1] - ends[:, 0]).T)
        wanted = sketch.size_at(middles)
        short = 1.5 * lengths < wanted
        self.sketch = sketch
        self.details = middles[short]
        self.detail_sizes = np.maximum(1.5 * lengths, wanted / 4)[short]

    def __call__(self, points: Array) -> Array:
        sizes = self.sketch.size_at(points)
        for detail, size in zip(self.details, self.detail_sizes, strict=True):
            sizes = np.minimum(sizes, size + _GROWTH_FROM_DETAILS * np.hypot(*(points - detail).T))
        return sizes


def triangulate(sketch: Sketch) -> Triangulation:
    """Mesh a sketch. The same sketch always gives the same mesh."""
    graph = graph_of(sketch)
    sizes = _Sizes(sketch, graph)
    host, along, edges = _divide(graph, sizes)
    points = points_on(graph, host, along)
    held = len(points)
    if held > _MANY_POINTS_ON_LINES:
        _refuse_if_large(_expected_count(sketch))
    for _ in range(_MOST_ROUNDS):
        added = _new_points(points, _delaunay(points, edges), edges, sizes)
        if not len(added):
            break
        points = np.concatenate([points, added])
        _refuse_if_large(2 * len(points) - held)
    for _ in range(_SMOOTHING_ROUNDS):
        points = _smoothed(points, _delaunay(points, edges), held, sizes)
    return Triangulation(points, _delaunay(points, edges), graph, host, along)


def points_on(graph: Graph, host: Indices, along: Array) -> Array:
    """The vertices of a graph, and then points a share `along` the way of its segments `host`."""
    start, end = graph.vertices[graph.segments[host].T]
    return np.concatenate([graph.vertices, start + along[:, None] * (end - start)])


def _refuse_if_large(triangles: float) -> None:
    if triangles > MOST_TRIANGLES:
        cause = f"the mesh would have more than {MOST_TRIANGLES:,} elements"
        raise InputError("fineness", cause, "Lower it, or make the model smaller.")


def _expected_count(sketch: Sketch) -> float:
    """The area in equilateral triangles of the wanted size, summed over the cells of a quadtree."""
    low, high = np.min(sketch.outline, axis=0), np.max(sketch.outline, axis=0)
    centres, side, count = (low + high)[None] / 2, float((high - low).max()), 0.0
    while len(centres) and count <= MOST_TRIANGLES:
        across = side / sketch.size_at(centres)
        whole = across < _SIZES_IN_A_CELL
        count += (across[whole & inside(centres, sketch.outline)] ** 2).sum() * 4 / np.sqrt(3)
        side /= 2
        quarters = side / 2 * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
        centres = (centres[~whole, None] + quarters).reshape(-1, 2)
        centres = centres[((low - side < centres) & (centres < high + side)).all(axis=1)]
    return count


def _areas(corners: Array) -> Array:
    return cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2


def _divide(graph: Graph, sizes: _Sizes) -> tuple[Indices, Array, Indices]:
    """Cut each segment into edges that hold equal parts of the integral of 1 / size."""
    shares = (1 - np.cos(np.linspace(0, np.pi, 65))) / 2
    start, end = graph.vertices[graph.segments.T]
    samples = start[:, None] + shares[:, None] * (end - start)[:, None]
    density = np.hypot(*(end - start).T)[:, None] / sizes(samples.reshape(-1, 2)).reshape(-1, 65)
    counts = np.cumsum((density[:, 1:] + density[:, :-1]) / 2 * np.diff(shares), axis=1)
    _refuse_if_large(10 * counts[:, -1].sum())
    host: list[int] = []
    along: list[float] = []
    edges = []
    for segment, ((first, last), count) in enumerate(zip(graph.segments, counts, strict=True)):
        cuts = np.linspace(0, count[-1], max(int(count[-1] + 0.7), 1) + 1)[1:-1]
        chain = [first, *(len(graph.vertices) + len(host) + np.arange(len(cuts))), last]
        edges.append(np.column_stack([chain[:-1], chain[1:]]))
        host += [segment] * len(cuts)
        along += np.interp(cuts, np.r_[0, count], shares).tolist()
    return np.array(host, np.intp), np.array(along), np.concatenate(edges)


def _delaunay(points: Array, edges: Indices) -> Indices:
    mesher = pythoncdt.Triangulation(
        pythoncdt.VertexInsertionOrder.AUTO, pythoncdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0
    )
    mesher.insert_vertices(np.ascontiguousarray(points))
    mesher.insert_edges(np.ascontiguousarray(edges, np.uintc))
    mesher.erase_outer_triangles()
    return np.array(mesher.triangles_array()["vertices"], np.intp)


def _circumcircles(corners: Array) -> tuple[Array, Array]:
    first, second = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    turned = (first**2).sum(axis=1)[:, None] * second - (second**2).sum(axis=1)[:, None] * first
    offset = turned[:, ::-1] * (1, -1) / (2 * cross(first, second))[:, None]
    return corners[:, 0] + offset, np.hypot(*offset.T)


def _new_points(points: Array, triangles: Indices, edges: Indices, sizes: _Sizes) -> Array:
    """Centres of the circles that are too wide, kept clear of the lines and of each other."""
    centres, radii = _circumcircles(points[triangles])
    excess = radii / sizes(points[triangles].mean(axis=1))
    order = np.argsort(-excess, kind="stable")
    centres = centres[order[excess[order] > _WIDEST_CIRCLE]]
    centres = centres[inside(centres, sizes.sketch.outline)]
    if not len(centres):
        return centres
    clearance = _CLOSEST_POINTS * sizes(centres)
    gap = KDTree(points).query(centres)[0]
    free, tree = gap > clearance, KDTree(centres)
    ends = points[edges]
    reach = 0.55 * np.hypot(*(ends[:, 1] - ends[:, 0]).T)
    for encroaching in tree.query_ball_point(ends.mean(axis=1), reach):
        free[encroaching] = False
    chosen = []
    for index, near in enumerate(tree.query_ball_point(centres, np.maximum(clearance, 0.7 * gap))):
        if free[index]:
            chosen.append(index)
            free[near] = False
    return centres[chosen]


def _smoothed(points: Array, triangles: Indices, held: int, sizes: _Sizes) -> Array:
    """Move free points to the weighted centre of their triangles, unless one would turn over."""
    density = sizes(points[triangles].mean(axis=1)) ** -2
    for _ in range(3):
        corners = points[triangles]
        weights = _areas(corners) * density
        x, depth, total = (
            np.bincount(triangles.ravel(), np.repeat(weights * part, 3), len(points))
            for part in (*corners.mean(axis=1).T, 1.0)
        )
        moved = np.column_stack([x, depth]) / total[:, None]
        moved[:held] = points[:held]
        while (spoilt := _areas(moved[triangles]) < 0.2 * _areas(corners)).any():
            moved[triangles[spoilt]] = points[triangles[spoilt]]
        points = moved
    return points
