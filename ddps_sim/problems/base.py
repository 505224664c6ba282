"""What every problem has: a set, penalties and a start."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from ddps_sim.core.catalog import one_of
from ddps_sim.core.errors import InputError, counted, located
from ddps_sim.core.hooks import hooks_of
from ddps_sim.core.parts import Part, misbehaved
from ddps_sim.core.randomness import Key
from ddps_sim.problems.private_sets import PrivateSets
from ddps_sim.problems.sets import SETS, Ball, ConvexSet

if TYPE_CHECKING:
    from ddps_sim.problems.objective import Objective

SomeSet = Annotated[ConvexSet, *one_of("set", SETS, lambda sets: PrivateSets(sets=sets))]
Start = Literal["zero", "random"] | list[float] | list[list[float]]
TEST_POINTS = 3  # on which a set's projection is tried
TEST_SPREAD = 10  # the standard deviation of their entries


@dataclass(frozen=True)
class Sources:
    """What a problem is built from."""

    names: tuple[str, ...]  # of the agents
    folder: Path
    seed: Key
    notes: list[str]
    tell: Callable[[str], None] = lambda words: None  # says something to the user at once


class BaseProblem(Part):
    """Minimise Σ f_i(x) + l1 ‖x‖₁ + l2 ‖x‖² over a set."""

    constraint: SomeSet = Ball()
    """The set that x must lie in. Or a list with one set for each agent: each agent then keeps to
    its own, and the optimum lies in all of them."""
    l1: float = Field(0.0, ge=0)
    """The weight of ‖x‖₁. The agents share it equally."""
    l2: float = Field(0.0, ge=0)
    """The weight of ‖x‖². The agents share it equally."""
    start: Start = "zero"
    """Where agents start: at 0, each at a standard normal point, all at a given point, or each at
    its own row."""
    convex: bool = True
    """False: no optimum is sought, and runs are judged by stationarity."""

    bounded_slope: ClassVar[bool] = True
    """Whether the subgradients are bounded, as the paper assumes."""
    only_averages: ClassVar[bool] = False
    """Whether there is no objective, and the answer is the mean of the starting points."""

    @property
    def given_optimum(self) -> list[float] | None:
        return None

    def stated_size(self) -> tuple[int, int]:
        """The features and the rows, as far as its keys give them."""
        return 1, 0

    @abstractmethod
    def objective(self, sources: Sources) -> "Objective": ...

    def starting_points(self, features: int, sources: Sources) -> np.ndarray:
        """One row an agent. The set is checked too, now that its size is known."""
        _check_sets(self, features, sources.names)
        agents = len(sources.names)
        shape = (agents, features)
        start = self.start
        if start == "random":
            return sources.seed.child("start").generator().standard_normal(shape)
        if start == "zero":
            return np.zeros(shape)
        rows = start if start and isinstance(start[0], list) else [start] * agents
        wrong_sizes = {np.size(row) for row in rows} - {features}
        if wrong_sizes:
            cause = f"{min(wrong_sizes)} entries for {counted(features, 'feature')}"
        elif len(rows) != agents:
            cause = f"{counted(len(rows), 'row')} for {counted(agents, 'agent')}"
        else:
            return np.array(rows, dtype=float)
        raise InputError(cause, "Give one each.", place="problem.start")


def mend_for_convexity(problem: BaseProblem) -> str:
    mend = "If that is meant, set problem.convex = false, and no optimum is sought."
    if "convex" in hooks_of(type(problem)).defaults:
        mend += ' First remove the plugin\'s own "convex", which hides that key.'
    return mend


def _check_set(region: ConvexSet, features: int, place: str) -> None:
    """A wrong projection would give a wrong optimum that looks certified."""
    with located(place=place):
        region.check_size(features)
    points = TEST_SPREAD * np.random.default_rng(0).standard_normal((TEST_POINTS, features))
    together = region.project(points.copy())
    if np.shape(together) != points.shape:
        raise misbehaved(region, "does not project to an array of the same shape")
    one_by_one = np.vstack([region.project(point[None].copy()) for point in points])
    if not np.allclose(together, one_by_one):
        raise misbehaved(region, "does not project each row by itself")


def _check_sets(problem: BaseProblem, features: int, names: tuple[str, ...]) -> None:
    region = problem.constraint
    place = "problem.constraint"
    if not isinstance(region, PrivateSets):
        _check_set(region, features, place)
        return
    if len(region.sets) != len(names):
        cause = f"{counted(len(region.sets), 'set')} for {counted(len(names), 'agent')}"
        raise InputError(cause, 'Give one each. "none" is no constraint.', place=place)
    for number, each in enumerate(region.sets):
        _check_set(each, features, f"{place}.{number}")
    with located(place=place):
        region.check_that_they_meet(names, features)
