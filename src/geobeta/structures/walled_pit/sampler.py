"""The ground's properties in the triangles of a mesh."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geobeta.core.arrays import Array, Indices
from geobeta.mechanics.limit_analysis.bernstein import collapsed_rule
from geobeta.mechanics.limit_analysis.mesh import Mesh
from geobeta.structures.ground import Ground

_ROUNDING = 1e-10


@dataclass(frozen=True)
class Sampler:
    """The ground's properties, fitted in each triangle to many points inside it.

    A fit keeps the triangle's mean, so a random field is averaged over the element and not
    picked at one point. A property that is linear within a layer is reproduced exactly.
    """

    ground: Ground
    mesh: Mesh
    layer: Indices
    points: Array
    weights: Array

    @classmethod
    def of(cls, ground: Ground, mesh: Mesh) -> "Sampler":
        """The sampler of a mesh whose edges follow the layers."""
        points, weights = collapsed_rule(np.array(0))
        return cls(ground, mesh, ground.layer_at(*mesh.centres.T), points, weights)

    def values(self, key: str) -> Array:
        """A key of the layers, triangles by points."""
        x, depth = (self.points @ self.mesh.vertices).reshape(-1, 2).T
        layer = np.repeat(self.layer, len(self.points))
        return self.ground.values(key, x, depth, layer=layer).reshape(len(self.mesh), -1)

    def mean(self, key: str, of: Callable[[Array], Array] = np.asarray) -> Array:
        """The mean of a key, or of a function of it."""
        return of(self.values(key)) @ self.weights

    def linear(self, key: str) -> Array:
        """Corner values of the least-squares plane, tilted back until none is negative."""
        values = self.values(key)
        unlimited = np.isinf(values).any(axis=1, keepdims=True)
        values = np.where(unlimited, 0, values)
        mean = (values @ self.weights)[:, None]
        tilt = 12 * (values * self.weights) @ (self.points - 1 / 3)
        dip = np.maximum(-tilt.min(axis=1, keepdims=True), np.finfo(float).tiny)
        corners = mean + tilt * np.minimum(mean, dip) / dip
        return np.where(unlimited, np.inf, np.where(corners < _ROUNDING * mean, 0, corners))

    def unresolved(self, key: str) -> Array:
        """The root mean square of what a plane leaves of a key, over its mean."""
        values = self.values(key)
        left = np.sqrt((values - self.linear(key) @ self.points.T) ** 2 @ self.weights)
        return np.asarray(left / np.maximum(values @ self.weights, np.finfo(float).tiny))
