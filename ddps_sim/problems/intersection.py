"""The intersection of many convex sets, known only by the projection onto each."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ddps_sim.problems.sets import Ball, Box, ConvexSet, Halfspace

Array = np.ndarray
MOST_SWEEPS = 3000  # through the sets, before a search gives up
ROUNDING = 1e-15  # a move of this share of a point's size is no move
NEAR_ROUNDING = 1e-13  # moves this small may go on for ever
MOST_SMALL_SWEEPS = 10  # so after this many sweeps of them, the point counts as settled
STILL_MOVING = 1e-11  # a last move above this share means that the point was not found
APART = 1e-9  # sets do not meet if a point keeps moving by this share of its size
CYCLE = 1e-6  # a sweep is a cycle if it ends within this share of its moves from where it began


class SetList:
    """Some sets. Balls, boxes and halfspaces are projected onto all at once."""

    def __init__(self, sets: Sequence[ConvexSet], features: int) -> None:
        self.sets = sets
        groups: dict[Any, list[int]] = {}
        for number, each in enumerate(sets):
            name = type(each) if type(each) in _ALL_AT_ONCE else repr((each.kind, each))
            groups.setdefault(name, []).append(number)
        self._groups: list[tuple[list[int], Projection]] = []
        for name, numbers in groups.items():
            projection_for = _ALL_AT_ONCE.get(name, _equal_sets)
            members = [sets[number] for number in numbers]
            self._groups.append((numbers, projection_for(members, features)))

    @property
    def projections(self) -> int:
        """How many it takes to look at every set. That is done only once in so many sweeps."""
        return len(self._groups)

    def project_each(self, points: Array) -> Array:
        """Each row onto its own set. Both are [any, set, feature]."""
        projected = np.empty(points.shape)
        for numbers, project in self._groups:
            projected[:, numbers] = project(points[:, numbers])
        return projected

    def furthest_from(self, x: Array, others_than: list[int]) -> tuple[int, float]:
        """The number of a set, and its distance."""
        copies = np.tile(x, (1, len(self.sets), 1))
        distances = np.abs(self.project_each(copies)[0] - x).max(axis=1)
        distances[others_than] = 0
        return int(distances.argmax()), float(distances.max())


Projection = Callable[[Array], Array]


def _rows(values: list[Any], features: int) -> Array:
    return np.array([np.broadcast_to(value, features) for value in values], float)


def _balls(sets: list[Any], features: int) -> Projection:
    centres = _rows([each.centre or 0 for each in sets], features)
    radii = _rows([each.radius for each in sets], 1)

    def project(points: Array) -> Array:
        offsets = points - centres
        distances = np.linalg.norm(offsets, axis=-1, keepdims=True)
        on_the_edge = centres + offsets * radii / distances.clip(radii)
        return np.where(distances <= radii, points, on_the_edge)

    return project


def _boxes(sets: list[Any], features: int) -> Projection:
    lower = _rows([each.lower for each in sets], features)
    upper = _rows([each.upper for each in sets], features)
    return lambda points: points.clip(lower, upper)


def _halfspaces(sets: list[Any], features: int) -> Projection:
    normals = _rows([each.normal for each in sets], features)
    offsets = np.array([each.offset for each in sets])

    def project(points: Array) -> Array:
        excess = np.maximum(np.vecdot(points, normals) - offsets, 0)
        return points - (excess / np.vecdot(normals, normals))[..., None] * normals

    return project


def _equal_sets(sets: list[Any], features: int) -> Projection:
    return lambda points: sets[0].project(points.reshape(-1, features)).reshape(points.shape)


_ALL_AT_ONCE: dict[Any, Any] = {Ball: _balls, Box: _boxes, Halfspace: _halfspaces}


class Nearest(NamedTuple):
    """The nearest point of an intersection."""

    x: Array
    unsettled: list[int]  # the sets that were still moving it at the end, if any were


def nearest(sets: SetList, point: Array) -> Nearest:
    """Dykstra's method: project onto each set in turn, but first give back what it took last time.

    That alone crawls where two sets meet at a shallow angle. So after each sweep, each set is
    replaced by its tangent plane, and the point moves straight to the nearest one behind them all.
    Most sets never hold the point back, so they are taken in one at a time, the furthest first.
    """
    x = point
    taken: dict[int, Array] = {}  # for each set that was taken in, how far it holds the point back
    small_sweeps = 0
    for sweep in range(MOST_SWEEPS + len(sets.sets)):
        moved = 0.0
        touching = {}
        for number in taken:
            given_back = x + taken[number]
            touching[number] = sets.sets[number].project(given_back[None].copy())[0]
            moved = max(moved, np.abs(touching[number] - x).max())
            x = touching[number]
            taken[number] = given_back - x
        size = np.abs(point).max() + np.abs(x).max()
        if not np.isfinite(size):  # the run has overflowed
            return Nearest(x, [])
        small_sweeps = small_sweeps + 1 if moved <= NEAR_ROUNDING * size else 0
        settled = moved <= ROUNDING * size or small_sweeps > MOST_SMALL_SWEEPS
        if not settled:
            x = _behind_tangents(point, x, touching, taken)
        if settled or sweep % sets.projections == 0:
            number, distance = sets.furthest_from(x, list(taken))
            if distance > ROUNDING * size:
                taken[number] = np.zeros_like(x)
            elif settled:
                return Nearest(x, [])
    return Nearest(x, list(taken) if moved > STILL_MOVING * size else [])


def _behind_tangents(
    point: Array, x: Array, touching: dict[int, Array], taken: dict[int, Array]
) -> Array:
    """The nearest point behind the tangent planes. It shares `taken` out again among them."""
    from scipy.optimize import nnls

    lengths = {number: np.linalg.norm(push) for number, push in taken.items()}
    size = np.linalg.norm(point - x)
    holding = [number for number, length in lengths.items() if length > APART * size]
    if len(holding) < 2:
        return x
    normals = np.array([taken[number] / lengths[number] for number in holding])
    contacts = np.array([touching[number] for number in holding])
    beyond = np.vecdot(normals, point - contacts)
    # Lawson and Hanson's way to turn a least distance into least squares with no negative entry.
    system = np.vstack([normals.T, beyond / size])
    try:
        shares, _ = nnls(system, np.append(np.zeros(len(x)), 1.0))
    except RuntimeError:  # it can cycle, and then the sweeps must do without it
        return x
    room = 1 - shares @ beyond / size
    if room < APART:  # the planes leave none, as between sets that only touch
        return x
    for number in taken:
        taken[number] = np.zeros_like(x)
    for number, normal, share in zip(holding, normals, shares, strict=True):
        taken[number] = normal * share * size / room
    return point - sum(taken.values())


def clash(sets: SetList, features: int) -> list[int]:
    """A few of the sets that have no point in common, or none if all of them have one."""
    x = np.zeros(features)
    chosen: list[int] = []
    while True:
        number, distance = sets.furthest_from(x, chosen)
        if distance <= APART * (1 + np.abs(x).max()):
            return []
        chosen.append(number)
        x, cycles = _project_in_turn(sets, chosen, x)
        if cycles:
            break
    for number in list(chosen):  # leave out all that the clash does not need
        rest = [other for other in chosen if other != number]
        _, cycles = _project_in_turn(sets, rest, x)
        if cycles:
            chosen = rest
    return sorted(chosen)


def _project_in_turn(sets: SetList, chosen: list[int], x: Array) -> tuple[Array, bool]:
    """Where that ends, and whether it ends in a cycle, as it does if the sets do not meet."""
    for _ in range(MOST_SWEEPS):
        first = x
        moved = 0.0
        for number in chosen:
            before = x
            x = sets.sets[number].project(x[None].copy())[0]
            moved = max(moved, np.abs(x - before).max())
        if moved <= APART * (1 + np.abs(x).max()):
            break
        if np.abs(x - first).max() < CYCLE * moved:
            return x, True
    return x, False
