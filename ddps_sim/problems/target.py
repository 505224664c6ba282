"""What a run aims for, and how far off it is. Verdicts, test runs and searches all ask here."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from ddps_sim.core.compiled import in_place
from ddps_sim.problems.objective import Objective
from ddps_sim.problems.optimum import Optimum

Array = np.ndarray
NEGLIGIBLE = 1e-8  # an error below this is as good as none


class Positions(NamedTuple):
    """Where some trials' estimates are. Each has one entry for each trial."""

    when: Array  # in seconds of simulated time
    means: Array  # [trial, feature]
    residual: Array  # NaN if there is no optimum
    consensus: Array


@dataclass(frozen=True, eq=False)
class Target(ABC):
    """What the agents should reach. An error is about 1 at the start, and 0 at the target."""

    objective: Objective
    optimum: Optimum | None  # at the start, if it moves

    name: ClassVar[str]  # of its error, in a sentence
    measure: ClassVar[str]  # the column of the history that a report shows for it
    # The column that runs are compared by, and that the tolerance is for.
    shortfall: ClassVar[str] = "residual"
    is_a_point: ClassVar[bool] = False  # whether it is one point that stays where it is

    def error(self, estimates: Array, when: Array, counted: Array | None = None) -> Array:
        """One for each trial. `estimates` is [trial, agent, feature], and `counted` picks agents.

        `when` is each trial's simulated time, in seconds. A fixed target has no use for it.
        """
        positions = self.positions(estimates, when, counted)
        return self.error_of(self._columns_of_the_error(positions))

    @abstractmethod
    def error_of(self, columns: dict[str, Array]) -> Array: ...

    @abstractmethod
    def columns(self, positions: Positions) -> dict[str, Array]:
        """Those of the history that say how far off the agents are."""

    def _columns_of_the_error(self, positions: Positions) -> dict[str, Array]:
        """A target may leave out those that are costly, and are not part of its error."""
        return self.columns(positions)

    def shortfall_at(self, positions: Positions) -> Array:
        return positions.residual

    def reading(self, shortfall: float) -> dict[str, float]:
        """The keys under which a record keeps that number."""
        return {"residual": math.nan, self.shortfall: shortfall}

    def positions(self, estimates: Array, when: Array, counted: Array | None = None) -> Positions:
        trials, agents, features = estimates.shape
        if counted is None:
            counted = np.ones((trials, agents), dtype=bool)
        means = np.zeros((trials, features))
        squares = np.zeros((2, trials))
        _add_up(estimates, counted, self.optima_at(when), means, squares)
        residual, consensus = np.sqrt(squares / (counted @ self.initial_squares))
        return Positions(when, means, residual, consensus)

    def optima_at(self, when: Array) -> Array:
        """A row for each time, or one row for all times. It is NaN if there is no optimum."""
        if self.optimum is None:
            return np.full((1, self.objective.features), np.nan)
        return self.optimum.x[None]

    @property
    def fixed_optimum(self) -> Optimum | None:
        return None if self.objective.moves else self.optimum

    @cached_property
    @abstractmethod
    def initial_squares(self) -> Array:
        """For each agent, the square of the length that its distances are a share of."""

    @cached_property
    def negligible_error(self) -> float:
        return NEGLIGIBLE

    def standing_error(self, when: Array) -> float:
        """The error of agents that stand still at the best point for all of these times."""
        return 0.0

    @abstractmethod
    def notes(self) -> list[str]:
        """What a reader must know to understand the errors."""


@in_place
def _add_up(x: Array, counted: Array, points: Array, means: Array, squares: Array) -> None:
    """Each trial's mean, and its squared distances to its point and to that mean."""
    trials, agents, features = x.shape
    for trial in range(trials):
        own = trial % len(points)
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
                    to_point += (x[trial, agent, feature] - points[own, feature]) ** 2
                    to_mean += (x[trial, agent, feature] - means[trial, feature]) ** 2
        squares[0, trial] = to_point
        squares[1, trial] = to_mean
