"""A set for each agent. Each projects onto its own, and the optimum lies in all of them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from pydantic import model_serializer

from ddps_sim.core.errors import InputError, listing
from ddps_sim.problems.sets import ConvexSet

Array = np.ndarray
MOST_SWEEPS, ROUNDING, APART = 3000, 1e-15, 1e-9


class PrivateSets(ConvexSet):
    """As a set, it is their intersection."""

    kind: ClassVar[str] = "private"
    sets: tuple[Any, ...]  # one for each agent

    @model_serializer
    def _with_kind(self) -> list[dict[str, Any]]:  # type: ignore[override]
        return [each.model_dump(exclude_none=True) for each in self.sets]

    @cached_property
    def _owners(self) -> list[tuple[ConvexSet, list[int]]]:
        """Each different set, with the agents that have it."""
        groups: dict[str, tuple[ConvexSet, list[int]]] = {}
        for agent, each in enumerate(self.sets):
            groups.setdefault(repr((each.kind, each)), (each, []))[1].append(agent)
        return list(groups.values())

    @property
    def parts(self) -> list[ConvexSet]:
        return [each for each, _ in self._owners]

    @property
    def bounded(self) -> bool:  # type: ignore[override]
        return any(each.bounded for each in self.parts)

    @property
    def everywhere(self) -> bool:  # type: ignore[override]
        return all(each.everywhere for each in self.parts)

    @property
    def strictly_convex(self) -> bool:  # type: ignore[override]
        return all(each.strictly_convex or each.everywhere for each in self.parts)

    @property
    def project_own(self) -> Callable[[Array], Array]:
        return self._onto_own

    def _onto_own(self, points: Array) -> Array:
        features = points.shape[-1]
        by_agent = np.array(points, float).reshape(-1, len(self.sets), features)
        for each, agents in self._owners:
            own = each.project(by_agent[:, agents].reshape(-1, features))
            by_agent[:, agents] = own.reshape(-1, len(agents), features)
        return by_agent.reshape(points.shape)

    def project(self, points: Array) -> Array:
        return _dykstra(self.parts, points)[0]

    def constraints(self, x: Any) -> list[Any]:
        return [constraint for each in self.parts for constraint in each.constraints(x)]

    def escapes(self, direction: Any) -> list[Any]:
        return [constraint for each in self.parts for constraint in each.escapes(direction)]

    def extent(self, features: int) -> float | None:
        return min(filter(None, (each.extent(features) for each in self.parts)), default=None)

    def check_size(self, features: int) -> None:
        """Each set has been checked by itself."""

    def check_that_they_meet(self, names: tuple[str, ...], features: int) -> None:
        def who(sets: list[ConvexSet]) -> str:
            owners = (agents[0] for each, agents in self._owners if any(each is s for s in sets))
            return listing((names[agent] for agent in owners), most=12)

        origin = np.zeros((1, features))
        if clashing := _clashing(self.parts, origin):
            for each in list(clashing):  # leave out all that the clash does not need
                rest = [other for other in clashing if other is not each]
                clashing = _clashing(rest, origin) or clashing
            raise InputError(
                f"the sets of agents {who(clashing)} have no point in common",
                "Move them or make them larger, so that all the sets overlap.",
            )
        inside = self.project(origin)
        around = (1 + np.abs(inside).max()) * np.random.default_rng(0).normal(size=(8, features))
        if unsettled := _dykstra(self.parts, inside + around)[1]:
            raise InputError(
                f"the sets of agents {who(unsettled)} only just touch, or meet at too sharp an "
                "angle for the optimum to be checked",
                "Make them overlap more.",
            )


def _dykstra(sets: list[ConvexSet], points: Array) -> tuple[Array, list[ConvexSet]]:
    """The nearest points of the intersection, and the sets that still moved them at the end.

    It projects onto each set in turn, but first gives back what that set took the last time.
    """
    x, taken = np.array(points, float), dict[int, Array]()
    moving: list[int] = []
    for _ in range(MOST_SWEEPS):
        # Most sets never hold a point back, so they are looked at only when the rest have settled.
        looked_at, size = (
            moving and list(taken),
            ROUNDING * (np.abs(points).max() + np.abs(x).max()),
        )
        moving = []
        for at in looked_at or range(len(sets)):
            before = x + taken.get(at, 0.0)
            after = sets[at].project(before.copy())
            if np.abs(after - x).max() > size:
                moving.append(at)
            if at in taken or at in moving:
                x, taken[at] = after, before - after
        if not moving and not looked_at:
            break
    return x, [sets[at] for at in moving]


def _clashing(sets: list[ConvexSet], x: Array) -> list[ConvexSet]:
    """If they do not meet, projecting onto each in turn ends in a cycle. These are its sets."""
    for _ in range(MOST_SWEEPS):
        first, moves = x, []
        for each in sets:
            x, before = each.project(x.copy()), x
            moves.append(np.abs(x - before).max())
        apart = APART * (1 + np.abs(x).max())
        if max(moves, default=0) <= apart:
            return []
        if np.abs(x - first).max() < 1e-6 * max(moves):
            return [each for each, move in zip(sets, moves, strict=True) if move > apart]
    return []
