"""Problems that change with simulated time."""

import copy
from abc import abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import PositiveFloat, model_validator

from ddps_sim.core.errors import InputError
from ddps_sim.core.parts import misbehaved
from ddps_sim.core.units import PositiveDuration
from ddps_sim.problems.base import SomeSet, Sources
from ddps_sim.problems.functions import FunctionObjective, FunctionProblem, data_of_agents
from ddps_sim.problems.objective import Objective
from ddps_sim.problems.sets import Everywhere
from ddps_sim.problems.shapes import as_array

Array = np.ndarray
PLANE = 2  # features


class MovingProblem(FunctionProblem):
    """Write `evaluate`, which is also given the time. At each time it must have one minimiser."""

    constraint: SomeSet = Everywhere()
    """The set that x must lie in, or a list with one set for each agent."""

    @model_validator(mode="after")
    def _has_an_optimum_to_follow(self) -> Self:
        if not self.convex:
            raise InputError("a moving problem must be convex", "Remove convex.")
        if self.optimum is not None:
            raise InputError("one point cannot be an optimum that moves", "Remove optimum.")
        return self

    @abstractmethod
    def evaluate(self, x: Array, data: Any, time: Any) -> tuple[Any, Any]:  # type: ignore[override]
        """One agent's value at x and a subgradient, at a time in seconds. If it is vectorised,
        the time has the leading axes of x."""

    def optimum_at(self, time: float, data: Any) -> Array | None:
        """The minimiser at a time, if you know it. `data` is that of all agents. None: it is found,
        which is slower."""
        return None

    def objective(self, sources: Sources) -> Objective:
        return MovingObjective(self, data_of_agents(self, sources), sources)


class MovingObjective(FunctionObjective):
    """By itself it is the objective at time 0."""

    problem: MovingProblem
    moves = True
    _seconds: Any = 0.0

    def at(self, seconds: Any) -> "MovingObjective":
        then = copy.copy(self)
        then._seconds = seconds
        then.moves = False
        return then

    def _further_arguments(self, shape: tuple[int, ...]) -> tuple[Array, ...]:
        if np.ndim(self._seconds):
            return (self._seconds.reshape(shape),)
        return (np.full(shape, self._seconds),)

    def _refuse_nan_in_a_run(self, points: Array, values: Array, gradients: Array) -> None:
        if np.ndim(self._seconds):  # and not in the search for an optimum, which may look anywhere
            self.refuse_nan(points, values, gradients)

    def loss_prox(self, points: Array, steps: Array) -> Array:
        raise NotImplementedError("a problem's own prox is not given the time")

    def known_minimiser(self) -> Array | None:
        if not self.counted.all():
            return None
        given = self.problem.optimum_at(self._seconds, self.data)
        if given is None:
            return None
        if np.shape(given) != (self.features,) or not np.isfinite(given).all():
            raise misbehaved(self.problem, f"gave {given!r:.40} as its optimum")
        return np.array(given, float)

    def contents(self) -> list[Any]:
        later = self.at(np.pi)  # a time at which no usual cycle repeats itself
        return [*super().contents(), *FunctionObjective.contents(later)]


class Tracking(MovingProblem):
    """f_i(x, t) = ‖x − c_i − r(t)‖² / 2, where r(t) goes round a circle in the plane."""

    kind = "tracking"
    vectorised: ClassVar[bool] = True
    bounded_slope: ClassVar[bool] = False
    points: list[list[float]] | None = None
    """Each agent's c, of two numbers. Unset: random."""
    radius: PositiveFloat = 1.0
    """Of the circle."""
    cycle: PositiveDuration = 2.0
    """The simulated time of one turn."""

    def agent_data(self, agents: int, generator: np.random.Generator) -> Array:
        if self.points is None:
            return generator.standard_normal((agents, PLANE))
        return as_array(self.points, "points", (agents, PLANE))

    def dimension(self, data: Array) -> int:
        if self.features not in (None, PLANE):
            raise InputError("the circle is in a plane", "Remove it.", place="problem.features")
        return PLANE

    def evaluate(self, x: Array, data: Array, time: Any) -> tuple[Array, Array]:  # type: ignore[override]
        offset = x - data - self._circle(time)
        return np.vecdot(offset, offset) / 2, offset

    def optimum_at(self, time: float, data: Array) -> Array | None:
        if self.l1:
            return None
        free = (data.mean(axis=0) + self._circle(time)) / (1 + 2 * self.l2 / len(data))
        return self.constraint.project(free[None])[0]

    def _circle(self, time: Any) -> Array:
        angle = 2 * np.pi * time / self.cycle
        return self.radius * np.stack([np.cos(angle), np.sin(angle)], axis=-1)
