"""The stiffness of soil at small strains, and the memory of strain on which it rests.

The tangent shear modulus is Gt = max(G0/x², Gur), with x = 1 + 0.385 γ/γr and γ = √(1.5 e:e). Both
hardening rates are multiplied by h = (Gm/Gur)^(1 + Eur/2E50), where Gm is the least Gt so far. Each
is averaged exactly over the step, so that large steps lose little.

There are two memories. Benz's (2007) keeps a tensor of the strain since the last reversal and has
γr = 2 γ0.7 throughout, as PLAXIS does. The bricks (Simpson 1992; Cudny and Truty 2020) obey
Masing's rules, with γr = γ0.7 in first loading, and never forget a loop.
"""

import math
from typing import NamedTuple

from geobeta.core.arrays import Array
from geobeta.mechanics.materials.law import Record
from geobeta.mechanics.materials.tensors import (
    ZERO,
    Tensor,
    Vector,
    dot,
    part,
    plus,
    scaled,
    shared_part,
)

NO_MEMORY, TENSOR_MEMORY, BRICK_MEMORY = 0, 1, 2
BRICKS = 10
DECAY_RATE = 0.385

# Columns of the history, after those of the plain model. All are zero in fresh soil.
FURTHEST, LOST_STIFFNESS, MEMORY = 5, 6, 7
_FIRST_BRICK = MEMORY + 3
HISTORY_SIZES = {
    NO_MEMORY: FURTHEST,
    TENSOR_MEMORY: MEMORY + 4,
    BRICK_MEMORY: _FIRST_BRICK + 3 * BRICKS,
}

_ROOT_3 = math.sqrt(3)
_NEGLIGIBLE = 1e-9
_WIPING_STRAIN = 0.01
"""A reversal wipes the memory in proportion to its size, and wholly from this share of γ0.7."""


class Rated(NamedTuple):
    """A value, and its gradient with respect to the deviatoric strain increment."""

    value: float
    gradient: Vector


@part
def deviatoric(strain: Tensor) -> Vector:
    """The deviatoric strain as a vector whose length is γ."""
    xx, yy, zz, xy = strain
    return _ROOT_3 * (xx - yy) / 2, _ROOT_3 * xy / 2, zz - (xx + yy) / 2


@part
def by_strain(gradient: Vector) -> Tensor:
    """A gradient with respect to `deviatoric(strain)` as one with respect to the strain."""
    in_plane, across = _ROOT_3 * gradient[0] / 2, gradient[2]
    return in_plane - across / 2, -in_plane - across / 2, across, _ROOT_3 * gradient[1] / 2


@part
def _power_mean(start: Rated, end: Rated, low: float, high: float, power: float) -> Rated:
    """The mean of (high/x)^power from `start` to `end`, with x held between `low` and `high`."""
    first, last = min(max(start.value, low), high), min(max(end.value, low), high)
    at_first = (high / first) ** 2 if power == 2 else (high / first) ** power
    span = end.value - start.value
    if first == last or abs(span) < 1e-7:
        return Rated(at_first, ZERO)
    at_last = (high / last) ** 2 if power == 2 else (high / last) ** power
    area = (first * at_first - last * at_last) / (power - 1)
    mean = (area + at_first * (first - start.value) + at_last * (end.value - last)) / span
    gradient = scaled(end.gradient, (at_last - mean) / span)
    return Rated(mean, plus(gradient, (mean - at_first) / span, start.gradient))


class _Aligned(NamedTuple):
    """The memory tensor in the principal axes of an increment: two in the plane, one across it."""

    increment: Vector
    diagonal: Vector
    off_diagonal: float
    cosine: float
    sine: float


@part
def _align(memory: Tensor, change: Vector) -> _Aligned:
    centre, half, shear, across = memory
    radius = math.sqrt(change[0] ** 2 + change[1] ** 2)
    cosine, sine = (change[0] / radius, change[1] / radius) if radius > 0 else (1.0, 0.0)
    along, middle = half * cosine + shear * sine, -change[2] / 3
    increment = middle + radius / _ROOT_3, middle - radius / _ROOT_3, -2 * middle
    diagonal = centre + along, centre - along, across
    return _Aligned(increment, diagonal, shear * cosine - half * sine, cosine, sine)


@shared_part
def _remembered(memory: Tensor, change: Vector) -> tuple[float, float]:
    """γ = √3 ‖H Δe‖/‖Δe‖ before and after adding Δe, once reversed terms of H are zeroed."""
    aligned = _align(memory, change)
    increment = aligned.increment
    before = after = aligned.off_diagonal**2 * (increment[0] ** 2 + increment[1] ** 2)
    for i in range(3):
        kept = max(aligned.diagonal[i] * increment[i], 0.0)
        before += kept**2
        after += (kept + increment[i] ** 2) ** 2
    scale = 3 / dot(increment, increment)
    return math.sqrt(scale * before), math.sqrt(scale * after)


@part
def _wiped(term: float, increment: float, threshold: float) -> float:
    reversal = abs(increment) / (_WIPING_STRAIN * threshold) if term * increment < 0 else 0.0
    return term * max(1 - reversal, 0.0) + increment


@part
def _store_tensor(new: Array, point: int, aligned: _Aligned, threshold: float) -> None:
    first = _wiped(aligned.diagonal[0], aligned.increment[0], threshold)
    second = _wiped(aligned.diagonal[1], aligned.increment[1], threshold)
    along, off = (first - second) / 2, aligned.off_diagonal
    new[point, MEMORY] = (first + second) / 2
    new[point, MEMORY + 1] = along * aligned.cosine - off * aligned.sine
    new[point, MEMORY + 2] = along * aligned.sine + off * aligned.cosine
    new[point, MEMORY + 3] = _wiped(aligned.diagonal[2], aligned.increment[2], threshold)


@part
def _tensor_step(
    soil: Record, change: Vector, old: Array, new: Array, point: int
) -> tuple[Rated, Rated, Rated]:
    """The mean Gt/Gur, and x at the start and the end. Gradients of x are by differences."""
    memory = old[point, MEMORY], old[point, MEMORY + 1], old[point, MEMORY + 2]
    tensor = (*memory, old[point, MEMORY + 3])
    _store_tensor(new, point, _align(tensor, change), soil.threshold)
    before, after = _remembered(tensor, change)
    rate, nudge = DECAY_RATE / (2 * soil.threshold), 1e-6 * math.sqrt(dot(change, change))
    limit = math.sqrt(soil.small_strain_ratio)
    start, end = Rated(1 + rate * before, ZERO), Rated(1 + rate * after, ZERO)
    if start.value < limit:
        first = _remembered(tensor, plus(change, nudge, (1.0, 0.0, 0.0)))
        second = _remembered(tensor, plus(change, nudge, (0.0, 1.0, 0.0)))
        third = _remembered(tensor, plus(change, nudge, (0.0, 0.0, 1.0)))
        rises = first[0] - before, second[0] - before, third[0] - before
        start = Rated(start.value, scaled(rises, rate / nudge))
        rises = first[1] - after, second[1] - after, third[1] - after
        end = Rated(end.value, scaled(rises, rate / nudge))
    new[point, LOST_STIFFNESS] = soil.small_strain_ratio - max((limit / end.value) ** 2, 1.0)
    return _power_mean(start, end, 1.0, limit, 2.0), start, end


@part
def _load(history: Array, point: int, column: int) -> Vector:
    return history[point, column], history[point, column + 1], history[point, column + 2]


@part
def _save(history: Array, point: int, column: int, vector: Vector) -> None:
    history[point, column], history[point, column + 1], history[point, column + 2] = vector


@part
def _drag(string: Vector, length: float, change: Vector) -> tuple[Vector, Rated]:
    """The string from a brick to the strain after a step, and the share for which it was taut."""
    stretched = plus(string, 1.0, change)
    reach = dot(stretched, stretched)
    if reach <= length * length:
        return stretched, Rated(0.0, ZERO)
    along, size = dot(string, change), dot(change, change)
    root = math.sqrt(along * along + size * max(length * length - dot(string, string), 0.0))
    slack = (root - along) / size
    gradient = scaled(plus(string, slack, change), slack / root if root > 0 else 0.0)
    return scaled(stretched, length / math.sqrt(reach)), Rated(1 - slack, gradient)


@part
def _brick_step(
    soil: Record, change: Vector, old: Array, new: Array, point: int
) -> tuple[Rated, Rated, Rated]:
    """The mean Gt/Gur, and x at the start and the end, from the distance to the fresh state."""
    drop, rate = (soil.small_strain_ratio - 1) / BRICKS, DECAY_RATE / soil.threshold
    stiffness, gradient, lost = soil.small_strain_ratio, ZERO, 0.0
    for brick in range(BRICKS):
        column = _FIRST_BRICK + 3 * brick
        length = (1 / math.sqrt(1 - (brick + 0.5) * drop / soil.small_strain_ratio) - 1) / rate
        string, taut = _drag(_load(old, point, column), length, change)
        _save(new, point, column, string)
        stiffness -= drop * taut.value
        gradient = plus(gradient, -drop, taut.gradient)
        lost += drop if taut.value > 0 else 0.0
    new[point, LOST_STIFFNESS] = lost
    before = _load(old, point, MEMORY)
    after = plus(before, 1.0, change)
    _save(new, point, MEMORY, after)
    distance = max(math.sqrt(dot(after, after)), 1e-30)
    start = Rated(1 + rate * math.sqrt(dot(before, before)), ZERO)
    end = Rated(1 + rate * distance, scaled(after, rate / distance))
    return Rated(stiffness, gradient), start, end


@part
def overlay(
    soil: Record, strain: Tensor, old: Array, new: Array, point: int
) -> tuple[Rated, Rated]:
    """The means of Gt/Gur and of h over a strain increment. Writes the point's new memory."""
    change = deviatoric(strain)
    limit, furthest = math.sqrt(soil.small_strain_ratio), 1 + old[point, FURTHEST]
    if dot(change, change) <= (_NEGLIGIBLE * soil.threshold) ** 2:
        for column in range(FURTHEST, old.shape[1]):
            new[point, column] = old[point, column]
        stiffness = Rated(soil.small_strain_ratio - old[point, LOST_STIFFNESS], ZERO)
        start = end = Rated(furthest, ZERO)
    elif soil.memory == TENSOR_MEMORY:
        stiffness, start, end = _tensor_step(soil, change, old, new, point)
    else:
        stiffness, start, end = _brick_step(soil, change, old, new, point)
    new[point, FURTHEST] = max(furthest, end.value) - 1
    power = 2 + soil.unloading_over_secant
    return stiffness, _power_mean(start, end, min(furthest, limit), limit, power)
