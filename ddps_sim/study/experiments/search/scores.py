"""Cheap scores that guide a search. The candidates run side by side, as the trials of one batch."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ddps_sim.core.randomness import Key
from ddps_sim.faults.aiming import honest_agents
from ddps_sim.faults.collection import Faults
from ddps_sim.planning.growth import Disturbed, disturbed_for, rates_of_each
from ddps_sim.planning.instance import target_of
from ddps_sim.problems.target import Target
from ddps_sim.solver.goal import Goal
from ddps_sim.solver.monitor import Monitor
from ddps_sim.solver.simulation import Simulation
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.cost_model import seconds_a_round
from ddps_sim.spec.measure import Measure, Metrics
from ddps_sim.spec.memory import batch_size
from ddps_sim.spec.task import Task
from ddps_sim.study.experiments.search.spaces import Space

Array = np.ndarray
CANDIDATE_SECONDS = 4e-4  # to make a small candidate
ENTRY_SECONDS = 1e-5  # to make a large one, for each of its drops or places

ERROR_SAMPLES = 12  # in the last quarter of the rounds
UNEVEN = 1.3  # a power that spaces them so that they cannot keep time with a pattern
EXACT = 1e-10  # an error below this counts as this
DECIMALS = 6  # of a score. Below those, the simulated time breaks a tie
TIE_BREAK = 1e-8


@dataclass(frozen=True)
class Score(ABC):
    """The higher, the worse for the run. Every candidate meets the same random numbers."""

    task: Task
    conditions: Conditions
    target: Target
    trial: Key
    rounds: int  # for a quick score
    more_rounds: int  # for a careful one
    # Whether each candidate is measured against the data of its own honest agents.
    target_varies: bool = field(default=False, kw_only=True)

    aim: ClassVar[str]  # what a search by it looks for

    def __call__(self, candidates: list[Faults], careful: bool = False) -> Array:
        rounds = self.more_rounds if careful else self.rounds
        size = self._side_by_side
        scores = []
        for first in range(0, len(candidates), size):
            batch = tuple(candidates[first : first + size])
            conditions = replace(self.conditions, faults=batch[0], placements=batch, rounds=rounds)
            scores.append(self._for(batch[0])._score(conditions, [self.trial] * len(batch)))
        return np.nan_to_num(np.concatenate(scores), nan=np.inf, posinf=np.inf)

    def _for(self, faults: Faults) -> "Score":
        if not self.target_varies:
            return self
        honest = honest_agents(faults, self.task.graph, self.trial)
        return replace(self, target=target_of(self.task.objective.of_agents(honest)))

    def seconds(self, space: Space, careful: bool = False) -> float:
        """About what it costs to make one candidate and score it."""
        making = max(CANDIDATE_SECONDS, ENTRY_SECONDS * space.most_entries)
        rounds = self.more_rounds if careful else self.rounds
        return making + rounds * self._seconds_a_round

    @property
    def _simulated(self) -> Task:
        return self.task

    @property
    def _side_by_side(self) -> int:
        if self.target_varies:
            return 1
        return batch_size(self._simulated, self.conditions.quickest_engine, stops=False)

    @property
    def _seconds_a_round(self) -> float:
        """For each candidate."""
        trials = self._side_by_side
        return seconds_a_round(self._simulated, self.conditions, trials) / trials

    @abstractmethod
    def _score(self, conditions: Conditions, trials: list[Key]) -> Array: ...


class Error(Score):
    """The logarithm of the error in the last quarter of a run of the real problem.

    Of two candidates with the same error, the one that takes longer is the worse.
    """

    aim = "the largest error"

    def _score(self, conditions: Conditions, trials: list[Key]) -> Array:
        before_the_end = np.linspace(0, 1, ERROR_SAMPLES) ** UNEVEN / 4
        rounds = np.ceil(conditions.rounds * (1 - before_the_end)).astype(int)
        simulation = Simulation(self.task, conditions, trials)
        errors = [
            self.target.error(snapshot.estimates, snapshot.seconds, snapshot.counted)
            for snapshot in simulation.snapshots(at=rounds)
        ]
        if not errors:  # every trial has stalled
            return np.full(len(trials), np.inf)
        typical = np.sqrt(np.mean(np.square(errors), axis=0)).clip(min=EXACT)
        scores = np.log(typical).round(DECIMALS) + TIE_BREAK * np.log1p(simulation.clock.time)
        stalled = [bool(counts.waits) for counts in simulation.engine.counts]
        return np.where(stalled, np.inf, scores)


@dataclass(frozen=True)
class OwnMeasure(Score):
    """How bad the user's measure is at the end of a run of the real problem."""

    measure: Measure
    metrics: Metrics

    aim = "the worst value of the measure"

    def _score(self, conditions: Conditions, trials: list[Key]) -> Array:
        conditions = replace(conditions, lists_fates=self.task.falls_silent)
        simulation = Simulation(self.task, conditions, trials)
        goal = Goal(self.target, tolerance=0, metrics=self.metrics, only_the_end=True)
        monitor = Monitor(simulation, self.task, conditions, goal)
        for chunk in simulation.engine.chunks():
            monitor.watch(chunk)
        scores = list(map(self.measure.badness, monitor.history()[self.measure.column][-1]))
        stalled = [bool(counts.waits) for counts in simulation.engine.counts]
        return np.where(stalled, np.inf, scores)


class Instability(Score):
    """The rate at which a small disturbance grows, as a verdict measures it but for fewer rounds.

    It sees an instability long before the error does.
    """

    aim = "an instability"

    @cached_property
    def _disturbed(self) -> Disturbed:
        return disturbed_for(self.task, self.target.optimum, self.conditions)

    @property
    def _simulated(self) -> Task:
        return self._disturbed.task

    def _score(self, conditions: Conditions, trials: list[Key]) -> Array:
        return rates_of_each(self._disturbed, conditions, trials)
