"""What a run aims for, and how far off it is. Verdicts, test runs and searches all ask here."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ddps_sim.core.compiled import in_place
from ddps_sim.core.errors import InputError
from ddps_sim.problems.objective import Objective
from ddps_sim.problems.optimum import Optimum

Array = np.ndarray
NO_DISTANCE = 1e-18  # squared. It stands in for zero, so that it can be divided by
NEGLIGIBLE = 1e-8  # an error below this is as good as none
ROUNDING = 1e-13  # an error below this is negligible, however far away the start was
ACCURACY_MARGIN = 100  # an error within this factor of the optimum's accuracy is negligible too
BEATEN_BY = 1e-5  # as a share of the size of f
BLOWN_UP = 1e6  # times the size of the optimum
USUAL_START = 100  # times the size of the optimum. A start beyond that counts as far away


@dataclass(frozen=True)
class Distances:
    """Where some trials' estimates are. Each measure has one number for each trial."""

    target: "Target"
    means: Array  # [trial, feature]
    residual: Array
    consensus: Array

    @cached_property
    def gap(self) -> Array:
        """It takes a pass over the data, so it is worked out only if it is wanted."""
        return self.target.gap_at(self.means)


@dataclass(frozen=True, eq=False)
class Target(ABC):
    """What the agents should reach. An error is about 1 at the start, and 0 at the target."""

    objective: Objective
    optimum: Optimum

    name: ClassVar[str]  # of its error, in a sentence
    measure: ClassVar[str]  # the column of the history that a report shows for it
    is_a_point: ClassVar[bool]

    def error(self, estimates: Array, when: Array, counted: Array | None = None) -> Array:
        """One for each trial. `estimates` is [trial, agent, feature], and `counted` picks agents.

        `when` is each trial's simulated time, in seconds. A fixed target has no use for it.
        """
        return self.error_of(self.distances(estimates, when, counted))

    @abstractmethod
    def error_of(self, distances: Distances) -> Array: ...

    def distances(self, estimates: Array, when: Array, counted: Array | None = None) -> Distances:
        trials, agents, features = estimates.shape
        if counted is None:
            counted = np.ones((trials, agents), dtype=bool)
        means = np.zeros((trials, features))
        squares = np.zeros((2, trials))
        _add_up(estimates, counted, self.optimum.x, means, squares)
        residual, consensus = np.sqrt(squares / (counted @ self.initial_squares))
        return Distances(self, means, residual, consensus)

    def gap_at(self, points: Array) -> Array:
        # Projected, since a method with no projection can end outside the set and below f*.
        inside = self.objective.problem.constraint.project(points)
        gaps = self.objective.values(inside) - self.optimum.value
        # A point that has blown up may be outside the set by rounding.
        is_near = np.abs(points).max(axis=1) < BLOWN_UP * (1 + np.abs(self.optimum.x).max())
        lowest = gaps.min(where=is_near & np.isfinite(gaps), initial=0)
        if lowest < 0 and lowest < -self._room_for_error:
            raise InputError(
                f"the optimum is wrong: the agents reached f = {self.optimum.value + lowest:.9g}, "
                f"which is below f* = {self.optimum.value:.9g}",
                "Check that the problem is convex, and any problem.optimum that you gave.",
                place="problem",
            )
        return np.maximum(gaps, 0)

    @cached_property
    def _room_for_error(self) -> float:
        """By how much the agents may beat an optimum that is right, as far as it was checked."""
        scale = self.objective.scale
        return BEATEN_BY * (scale.pull * scale.reach + abs(self.optimum.value))

    def residual_at(self, point: Array) -> float:
        """Of agents that all agree on this point."""
        distance = np.sqrt(self.objective.agents) * np.linalg.norm(point - self.optimum.x)
        return float(distance / np.sqrt(self.initial_squares.sum()))

    @cached_property
    def initial_squares(self) -> Array:
        """Each agent's squared distance at the start, which the residual is a share of.

        If the agents start at the optimum, these are 1, and the residual is a plain distance.
        """
        if self.optimum.at_start:
            return np.ones(self.objective.agents)
        offsets = self.objective.start - self.optimum.x
        return np.vecdot(offsets, offsets).clip(min=NO_DISTANCE)

    @cached_property
    def negligible_error(self) -> float:
        """A start that is very far away must not make a wrong answer look exact."""
        start = np.abs(self.objective.start - self.optimum.x).max() or 1
        size = 1 + np.abs(self.optimum.x).max()
        nearness = min(1, USUAL_START * size / start)
        unsure = ACCURACY_MARGIN * (self.optimum.accuracy or 0)
        return max(NEGLIGIBLE * nearness, unsure * nearness, ROUNDING)

    def notes(self) -> list[str]:
        """What a reader must know to understand the errors."""
        if self.optimum.at_start:
            return ["The agents start at the optimum, so the residual is their plain distance."]
        return []


class UniqueOptimum(Target):
    """The one point at which the objective is lowest."""

    name = "residual"
    measure = "residual"
    is_a_point = True

    def error_of(self, distances: Distances) -> Array:
        return distances.residual


class OptimalValue(Target):
    """Any of several minimisers will do, so the agents must agree on a point with a small gap."""

    name = "gap plus disagreement"
    measure = "gap"
    is_a_point = False

    def error_of(self, distances: Distances) -> Array:
        return distances.gap / self._first_gap + distances.consensus

    @cached_property
    def _first_gap(self) -> float:
        (gap,) = self.gap_at(self.objective.start.mean(axis=0, keepdims=True))
        return float(gap) or 1.0

    def notes(self) -> list[str]:
        own = "The minimiser is not unique, so verdicts go by the objective gap."
        return [own, *super().notes()]


def target_of(objective: Objective, optimum: Optimum) -> Target:
    kind = UniqueOptimum if optimum.unique else OptimalValue
    return kind(objective, optimum)


@in_place
def _add_up(x: Array, counted: Array, point: Array, means: Array, squares: Array) -> None:
    """Each trial's mean, and its squared distances to the point and to that mean."""
    trials, agents, features = x.shape
    for trial in range(trials):
        count = 0
        for agent in range(agents):
            count += counted[trial, agent]
        for agent in range(agents):
            if counted[trial, agent]:
                for feature in range(features):
                    means[trial, feature] += 1 / count * x[trial, agent, feature]
        to_point = 0.0
        to_mean = 0.0
        for agent in range(agents):
            if counted[trial, agent]:
                for feature in range(features):
                    to_point += (x[trial, agent, feature] - point[feature]) ** 2
                    to_mean += (x[trial, agent, feature] - means[trial, feature]) ** 2
        squares[0, trial] = to_point
        squares[1, trial] = to_mean
