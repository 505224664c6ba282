"""Cheap scores that guide a search. The candidates run side by side, as the trials of one batch."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ddps_sim.core.randomness import Key
from ddps_sim.diagnosis.trend import error_of
from ddps_sim.network.engines import open_engine
from ddps_sim.pilots.surrogate import Surrogate, growth_rate
from ddps_sim.problems.optimum import Optimum
from ddps_sim.solver.monitor import METRICS, Goal, Monitor
from ddps_sim.solver.solver import Solver
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.cost_model import BATCH_LINKS, batch_size, seconds_a_round
from ddps_sim.spec.task import Task
from ddps_sim.study.experiments.search.spaces import Faults, Space

Array = np.ndarray
SAMPLES, ROUNDING = 24, 1e-11
CANDIDATE_SECONDS = 4e-4  # to make a small candidate
ENTRY_SECONDS = 1e-5  # to make a large one, for each of its drops or places


@dataclass(frozen=True)
class Score(ABC):
    """The higher, the worse for the run. Every candidate meets the same random numbers."""

    task: Task
    conditions: Conditions
    optimum: Optimum
    trial: Key
    rounds: int  # for a quick score
    more_rounds: int  # for a careful one

    def __call__(self, candidates: list[Faults], careful: bool = False) -> Array:
        rounds = self.more_rounds if careful else self.rounds
        scores = [self._score(conditions) for conditions in self._batches(candidates, rounds)]
        return np.nan_to_num(np.concatenate(scores), nan=np.inf, posinf=np.inf)

    def _batches(self, candidates: list[Faults], rounds: int) -> Iterator[Conditions]:
        for first in range(0, len(candidates), size := self.side_by_side):
            own = tuple(candidates[first : first + size])
            yield replace(self.conditions, faults=own[0], placements=own, rounds=rounds)

    @property
    def side_by_side(self) -> int:
        return batch_size(self.task, self.conditions.quickest_engine, stops=False)

    def seconds(self, space: Space, careful: bool = False) -> float:
        """About what it costs to make one candidate and score it."""
        making = max(CANDIDATE_SECONDS, ENTRY_SECONDS * space.most_entries)
        return making + (self.more_rounds if careful else self.rounds) * self._seconds_a_round

    @property
    def _seconds_a_round(self) -> float:
        trials = self.side_by_side
        return seconds_a_round(self.task, self.conditions, trials) / trials

    @abstractmethod
    def _score(self, conditions: Conditions) -> Array: ...


class Error(Score):
    """The logarithm of the error in the last quarter of a run of the real problem.

    Of two candidates with the same error, the one that takes longer is the worse.
    """

    def _score(self, conditions: Conditions) -> Array:
        task, trials = self.task, [self.trial] * len(conditions.placements)
        numbers, rounds = sum(task.widths.values()), conditions.rounds
        engine = open_engine(conditions.quickest_engine, conditions, trials, numbers)
        solver = Solver(task, trials, placements=conditions.placements)
        # Unevenly spaced, so that the samples cannot keep time with a pattern.
        late = rounds * (1 - np.linspace(0, 1, SAMPLES // 2) ** 1.3 / 4)
        goal = Goal(self.optimum, 0.0, samples=tuple(np.ceil(late).astype(int)))
        monitor = Monitor(solver, task, goal, solver.honest, rounds)
        for chunk in engine.chunks():
            monitor.watch(chunk)
        monitor.finish()
        history = dict(zip(METRICS, np.array(monitor.samples).swapaxes(0, 1), strict=True))
        curves = history["residual"], history["gap"], history["consensus"]
        errors = error_of(*curves, self.optimum.unique)
        error = np.sqrt(np.mean(errors[1:] ** 2, axis=0)).clip(min=1e-10)
        scores = np.log(error).round(6) + 1e-8 * np.log1p(monitor.clock.time)
        return np.where([bool(counts.waits) for counts in engine.counts], np.inf, scores)


class Growth(Score):
    """The rate at which disagreement grows in each round, with two numbers an agent and no data.

    It sees an instability long before the error does. Steps that shrink play no part in the end, so
    then there is no objective. A constant step meets a steep parabola and a flat one.
    """

    @property
    def side_by_side(self) -> int:
        fitting = min(64, BATCH_LINKS // self.task.graph.links)
        return max(1, fitting) if self.conditions.suits_arrays else 1

    @property
    def _seconds_a_round(self) -> float:
        message = 0.2e-6 if self.conditions.suits_arrays else 5e-6
        return 40e-6 / self.side_by_side + message * self.task.graph.links

    def _score(self, conditions: Conditions) -> Array:
        task, count, rounds = self.task, len(conditions.placements), conditions.rounds
        start = self.trial.child("growth").generator().normal(size=(task.graph.agents, 2))
        start = np.tile(start, (count, 1))
        curvature = np.array([1, 0.1]) * task.smoothness * (task.algorithm.step.power == 0)
        surrogate = Surrogate(task, self.trial, rounds, start, 0 * start, curvature)
        surrogate.every = rounds // SAMPLES
        engine = open_engine(conditions.quickest_engine, conditions, [self.trial] * count, 4)
        for chunk in engine.chunks():
            surrogate.follow(chunk)
        spreads = np.array(surrogate.spreads).reshape(-1, count, 2).max(axis=2)
        rates = growth_rate(np.array(surrogate.rounds), spreads)
        lasted = surrogate.every * (spreads > ROUNDING).sum(axis=0).clip(min=1)
        return np.where(rates == -np.inf, np.log(ROUNDING) / lasted, rates)
