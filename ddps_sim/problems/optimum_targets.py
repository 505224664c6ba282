"""The targets of convex problems: an optimum, an optimal value, and an optimum that moves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddps_sim.core.errors import InputError, located
from ddps_sim.core.parts import misbehaved
from ddps_sim.core.units import show_duration
from ddps_sim.problems.objective import Objective
from ddps_sim.problems.optimum import Optimum, minimise
from ddps_sim.problems.target import NEGLIGIBLE, Positions, Target

Array = np.ndarray
NO_DISTANCE = 1e-18  # squared. It stands in for zero, so that it can be divided by
ROUNDING = 1e-13  # an error below this is negligible, however far away the start was
ACCURACY_MARGIN = 100  # an error within this factor of the optimum's accuracy is negligible too
BEATEN_BY = 1e-5  # as a share of the size of f
BLOWN_UP = 1e6  # times the size of the optimum
USUAL_START = 100  # times the size of the optimum. A start beyond that counts as far away
CHECKED_TIMES = (0.0, 0.37)  # seconds
SAME_POINT = 1e-4  # as a share of its size
OPTIMA_KEPT = 20_000  # of a moving problem, each by its time


@dataclass(frozen=True, eq=False)
class OptimumTarget(Target):
    """Its error is the residual, unless a subclass has another."""

    optimum: Optimum

    name = "residual"
    measure = "residual"

    def error_of(self, columns: dict[str, Array]) -> Array:
        return columns["residual"]

    def columns(self, positions: Positions) -> dict[str, Array]:
        gap = self._gaps(positions)
        return {"residual": positions.residual, "gap": gap, "consensus": positions.consensus}

    def _columns_of_the_error(self, positions: Positions) -> dict[str, Array]:
        return {"residual": positions.residual}

    def _gaps(self, positions: Positions) -> Array:
        return self.gap_at(positions.means)

    def gap_at(self, points: Array) -> Array:
        return self._above(self.optimum.value, self.objective, points)

    def _above(self, lowest_value: float, objective: Objective, points: Array) -> Array:
        # Projected, since a method with no projection can end outside the set and below f*.
        gaps = objective.values(objective.problem.constraint.project(points)) - lowest_value
        # A point that has blown up may be outside the set by rounding.
        is_near = np.abs(points).max(axis=1) < BLOWN_UP * (1 + np.abs(self.optimum.x).max())
        lowest = gaps.min(where=is_near & np.isfinite(gaps), initial=0)
        if lowest < 0 and lowest < -self._room_for_error(lowest_value):
            raise InputError(
                f"the optimum is wrong: the agents reached f = {lowest_value + lowest:.9g}, "
                f"which is below f* = {lowest_value:.9g}",
                "Check any optimum that you gave. If the problem is not convex, set "
                "problem.convex = false.",
                place="problem",
            )
        return np.maximum(gaps, 0)

    def _room_for_error(self, lowest_value: float) -> float:
        """By how much the agents may beat an optimum that is right, as far as it was checked."""
        scale = self.objective.scale
        return BEATEN_BY * (scale.pull * scale.reach + abs(lowest_value))

    def residual_at(self, point: Array) -> float:
        """Of agents that all agree on this point."""
        distance = np.sqrt(self.objective.agents) * np.linalg.norm(point - self.optimum.x)
        return float(distance / np.sqrt(self.initial_squares.sum()))

    @cached_property
    def initial_squares(self) -> Array:
        """If the agents start at the optimum, these are 1, and the residual is a plain distance."""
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
        if self.optimum.at_start:
            return ["The agents start at the optimum, so the residual is their plain distance."]
        return []


class UniqueOptimum(OptimumTarget):
    """The one point at which the objective is lowest."""

    is_a_point = True


class OptimalValue(OptimumTarget):
    """Any of several minimisers will do, so the agents must agree on a point with a small gap."""

    name = "gap plus disagreement"
    measure = "gap"

    def error_of(self, columns: dict[str, Array]) -> Array:
        return columns["gap"] / self._first_gap + columns["consensus"]

    def _columns_of_the_error(self, positions: Positions) -> dict[str, Array]:
        return self.columns(positions)

    @cached_property
    def _first_gap(self) -> float:
        (gap,) = self.gap_at(self.objective.start.mean(axis=0, keepdims=True))
        return float(gap) or 1.0

    def notes(self) -> list[str]:
        own = "The minimiser is not unique, so verdicts go by the objective gap."
        return [own, *super().notes()]


class MovingOptimum(OptimumTarget):
    """The point at which the objective is lowest at each moment of simulated time."""

    def optima_at(self, when: Array) -> Array:
        return np.array([self._optimum_at(seconds) for seconds in when.tolist()])

    def _optimum_at(self, seconds: float) -> Array:
        known = self._known_optima
        if seconds not in known:
            if len(known) >= OPTIMA_KEPT:
                known.clear()
            known[seconds] = self._solved_at(seconds)
        return known[seconds]

    @cached_property
    def _known_optima(self) -> dict[float, Array]:
        return {}

    def _solved_at(self, seconds: float) -> Array:
        """Each search starts from the first optimum, so that no answer depends on another."""
        objective = self.objective.at(seconds)
        if (given := objective.known_minimiser()) is not None:
            return given
        with located(place=f"problem, at the time {show_duration(seconds)}"):
            return minimise(objective, objective.counted, self.optimum.x).x

    def check_given_optima(self) -> None:
        """Every residual rests on the problem's own formula, if it has one."""
        for seconds in CHECKED_TIMES:
            objective = self.objective.at(seconds)
            if (given := objective.known_minimiser()) is None:
                return
            found = minimise(objective, objective.counted, self.optimum.x).x
            if np.linalg.norm(given - found) > SAME_POINT * (1 + np.linalg.norm(found)):
                what = f"has an optimum_at that is not its minimiser at the time {seconds:g} s"
                raise misbehaved(objective.problem, what)

    def _gaps(self, positions: Positions) -> Array:
        gaps = []
        for seconds, mean in zip(positions.when.tolist(), positions.means, strict=True):
            objective = self.objective.at(seconds)
            lowest_value = objective.value(self._optimum_at(seconds))
            gaps.append(self._above(lowest_value, objective, mean[None]))
        return np.concatenate(gaps)

    def standing_error(self, when: Array) -> float:
        spread = self.optima_at(when).var(axis=0).sum()
        return float(np.sqrt(spread / self.initial_squares.mean()))

    def notes(self) -> list[str]:
        own = (
            "The optimum moves, and f* is its value at the start. Each residual is the distance "
            "from the optimum at that round's time."
        )
        return [own, *super().notes()]
