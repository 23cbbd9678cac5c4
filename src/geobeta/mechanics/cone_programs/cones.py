"""The algebra of a product of half-lines and three-dimensional cones (Vandenberghe 2010).

A vector holds the half-lines' entries, and then the cones' first, second and third entries.
"""

from dataclasses import dataclass

import numpy as np

from geobeta.core.arrays import Array

_MIRROR = np.array([[1.0], [-1.0], [-1.0]])


def _form(first: Array, second: Array) -> Array:
    return np.asarray(first[0] * second[0] - first[1] * second[1] - first[2] * second[2])


def _size(cones: Array) -> Array:
    across = np.sqrt(cones[1] ** 2 + cones[2] ** 2)
    return np.asarray(np.sqrt((cones[0] - across) * (cones[0] + across)))


def _boosted(unit: Array, cones: Array) -> Array:
    """The hyperbolic rotation that takes (1, 0, 0) to `unit`."""
    inner = unit[1] * cones[1] + unit[2] * cones[2]
    moved = cones + unit * (cones[0] + inner / (1 + unit[0]))
    moved[0] = unit[0] * cones[0] + inner
    return np.asarray(moved)


@dataclass(frozen=True)
class Cones:
    """So many half-lines and cones."""

    lines: int
    count: int

    @property
    def identity(self) -> Array:
        """The vector in the middle of them all."""
        return np.repeat([1.0, 0.0], [self.lines + self.count, 2 * self.count])

    def parts(self, vector: Array) -> tuple[Array, Array]:
        """The half-lines' entries, and the cones' as three rows."""
        return vector[: self.lines], vector[self.lines :].reshape(3, self.count)

    def depth(self, vector: Array) -> float:
        """How far inside the vector lies, at least; negative if outside."""
        lines, cones = self.parts(vector)
        return float(np.r_[lines, cones[0] - np.hypot(cones[1], cones[2])].min())

    def product(self, first: Array, second: Array) -> Array:
        """The Jordan product."""
        (line, cone), (other_line, other) = self.parts(first), self.parts(second)
        cones = cone[0] * other + other[0] * cone
        cones[0] = np.einsum("ij,ij->j", cone, other)
        return _joined(line * other_line, cones)

    def quotient(self, vector: Array, divisor: Array) -> Array:
        """That whose product with `divisor` is `vector`."""
        (line, cone), (by_line, by) = self.parts(vector), self.parts(divisor)
        head = _form(by, cone) / _form(by, by)
        cones = (cone - head * by) / by[0]
        cones[0] = head
        return _joined(line / by_line, cones)

    def longest_step(self, inside: Array, *directions: Array) -> float:
        """How far a vector may move in each of these directions before it leaves."""
        line, cone = self.parts(inside)
        size, worst = _size(cone), 1e-9
        back = _MIRROR * cone / size
        for lines, cones in map(self.parts, directions):
            seen = _boosted(back, cones)
            outwards = (np.sqrt(seen[1] ** 2 + seen[2] ** 2) - seen[0]) / size
            worst = max(worst, -(lines / line).min(), outwards.max(initial=0))
        return 1 / worst


def _joined(lines: Array, cones: Array) -> Array:
    return np.concatenate([lines, cones.ravel()])


class Scaling:
    """W of Nesterov and Todd, for which W z = W⁻¹ s: the `middle` of slacks s and prices z."""

    def __init__(self, cones: Cones, slacks: Array, prices: Array) -> None:
        (line, slack), (by_line, price) = cones.parts(slacks), cones.parts(prices)
        slack_size, price_size = _size(slack), _size(price)
        slack, price = slack / slack_size, price / price_size
        length = np.sqrt(2 + 2 * np.einsum("ij,ij->j", slack, price))
        self._cones, self._unit = cones, (_MIRROR * slack + price) / length
        self._of_lines, self._of_cones = np.sqrt(by_line / line), np.sqrt(price_size / slack_size)
        self.middle = self.divided(slacks)

    def divided(self, vector: Array) -> Array:
        """W⁻¹ times a vector."""
        lines, cones = self._cones.parts(vector)
        return _joined(self._of_lines * lines, self._of_cones * _boosted(self._unit, cones))

    def stiffness(self) -> tuple[Array, Array]:
        """W⁻²: a number for each half-line, and (3, 3, cones) for the cones."""
        square = 2 * self._unit[:, None] * self._unit - np.diag(_MIRROR[:, 0])[..., None]
        return self._of_lines**2, self._of_cones**2 * square
