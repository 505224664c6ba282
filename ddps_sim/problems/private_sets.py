"""A set for each agent. Each projects onto its own, and the optimum lies in all of them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from pydantic import model_serializer

from ddps_sim.core.errors import InputError, listing
from ddps_sim.core.hooks import hooks
from ddps_sim.core.purity import Recorded, Unrecordable
from ddps_sim.problems.intersection import SetList, clash, nearest
from ddps_sim.problems.sets import ConvexSet

Array = np.ndarray
TEST_POINTS = 8  # around the intersection, each of which must have a nearest point in it
MOST_NAMED = 12  # agents in a message


class PrivateSets(ConvexSet):
    """As a set, it is their intersection."""

    kind: ClassVar[str] = "private"
    sets: tuple[Any, ...]  # one for each agent

    @model_serializer
    def _with_kind(self) -> list[dict[str, Any]]:  # type: ignore[override]
        return [each.model_dump(exclude_none=True) for each in self.sets]

    @cached_property
    def parts(self) -> list[ConvexSet]:
        distinct = {repr((each.kind, each)): each for each in self.sets}
        return list(distinct.values())

    @property
    def bounded(self) -> bool:  # type: ignore[override]
        return any(each.bounded for each in self.parts)

    @property
    def everywhere(self) -> bool:  # type: ignore[override]
        return all(hooks(each).everywhere for each in self.parts)

    @property
    def strictly_convex(self) -> bool:  # type: ignore[override]
        return all(hooks(each).strictly_convex or hooks(each).everywhere for each in self.parts)

    @property
    def project_own(self) -> Callable[[Array], Array]:
        return self._onto_own

    @cached_property
    def _lists(self) -> dict[int, SetList]:
        return {}

    def _listed(self, features: int) -> SetList:
        if features not in self._lists:
            self._lists[features] = SetList(self.sets, features)
        return self._lists[features]

    def _onto_own(self, points: Array) -> Array:
        if isinstance(points, Recorded):
            raise Unrecordable("each agent has a set of its own")
        features = points.shape[-1]
        by_agent = np.reshape(points, (-1, len(self.sets), features))
        return self._listed(features).project_each(by_agent).reshape(points.shape)

    def project(self, points: Array) -> Array:
        sets = self._listed(points.shape[-1])
        return np.array([nearest(sets, point).x for point in np.asarray(points, float)])

    def constraints(self, x: Any) -> list[Any]:
        return [constraint for each in self.parts for constraint in each.constraints(x)]

    def escapes(self, direction: Any) -> list[Any]:
        return [constraint for each in self.parts for constraint in each.escapes(direction)]

    def extent(self, features: int) -> float | None:
        extents = [hooks(each).extent(features) for each in self.parts]
        return min(filter(None, extents), default=None)

    def check_size(self, features: int) -> None:
        """Each set has been checked by itself."""

    def check_that_they_meet(self, names: tuple[str, ...], features: int) -> None:
        def who(agents: list[int]) -> str:
            return listing((names[agent] for agent in sorted(agents)), most=MOST_NAMED)

        sets = self._listed(features)
        clashing = clash(sets, features)
        if clashing:
            raise InputError(
                f"the sets of agents {who(clashing)} have no point in common",
                "Move them or make them larger, so that all the sets overlap.",
            )
        inside = nearest(sets, np.zeros(features)).x
        directions = np.random.default_rng(0).normal(size=(TEST_POINTS, features))
        for point in inside + (1 + np.abs(inside).max()) * directions:
            unsettled = nearest(sets, point).unsettled
            if unsettled:
                raise InputError(
                    f"the sets of agents {who(unsettled)} only just touch, or meet at too sharp "
                    "an angle for the optimum to be checked",
                    "Make them overlap more.",
                )
