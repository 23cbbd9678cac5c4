"""Quadratic Bernstein polynomials on triangles, and sparse operators on their coefficients.

A polynomial is a convex combination of its six coefficients, so a convex condition that holds at
these control points holds in the whole triangle.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from geobeta.core.arrays import Array, Indices, Mask
from geobeta.mechanics.triangles import NEXT

CONTROL_POINTS = np.vstack([np.eye(3), (np.eye(3) + np.eye(3)[NEXT]) / 2])
_BETWEEN = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]])
_GAUSS_POINTS = 5


def basis(barycentric: Array) -> Array:
    """The six polynomials at points whose last axis holds barycentric coordinates."""
    return np.concatenate([barycentric**2, 2 * barycentric * barycentric[..., NEXT]], axis=-1)


def derivative(slopes: Array) -> Array:
    """Blocks (triangles, 3, 6) that give a derivative at the corners, from that of each λ."""
    blocks = np.zeros((len(slopes), 3, 6))
    blocks[:, np.arange(3)[:, None], _BETWEEN] = 2 * slopes[:, None, :]
    return blocks


def product(linear: Array) -> Array:
    """Blocks (triangles, 6, 3) that multiply a linear function by this one."""
    blocks = np.zeros((len(linear), 6, 3))
    corner = np.arange(3)
    blocks[:, corner, corner] = linear
    blocks[:, 3 + corner, corner] = linear[:, NEXT] / 2
    blocks[:, 3 + corner, NEXT] = linear / 2
    return blocks


def line_rule() -> tuple[Array, Array]:
    """Gauss' points and weights on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    return (points + 1) / 2, weights / 2


def collapsed_rule(apex: Indices) -> tuple[Array, Array]:
    """Points (triangles, points, 3) and weights that sum to 1: a square collapsed on one corner.

    With the apex at the least radius it integrates B/r well, even on the axis.
    """
    line, weights = line_rule()
    out, across = (each.ravel() for each in np.meshgrid(line, line, indexing="ij"))
    points = np.column_stack([1 - out, out * (1 - across), out * across])
    turned = np.stack([np.roll(points, turn, axis=1) for turn in range(3)])
    return turned[apex], 2 * out * np.outer(weights, weights).ravel()


def block_diagonal(blocks: Array) -> csr_array:
    """The sparse matrix with these blocks along its diagonal."""
    count, height, width = blocks.shape
    block, row, column = np.nonzero(blocks)
    places = (block * height + row, block * width + column)
    return csr_array((blocks[block, row, column], places), (count * height, count * width))


def scaled(factors: ArrayLike, rows: csr_array) -> csr_array:
    """Each row times its factor."""
    each = np.repeat(np.broadcast_to(factors, rows.shape[0]), np.diff(rows.indptr))
    return csr_array((rows.data * each, rows.indices.copy(), rows.indptr.copy()), rows.shape)


def unknowns(*present: Mask) -> list[csr_array]:
    """For each mask, the matrix that picks its own unknowns out of all, and gives 0 elsewhere."""
    starts = np.cumsum([0, *(mask.sum() for mask in present)])
    return [
        csr_array(
            (np.ones(end - start), np.arange(start, end), np.r_[0, np.cumsum(mask)]),
            (len(mask), starts[-1]),
        )
        for mask, start, end in zip(present, starts, starts[1:], strict=False)
    ]
