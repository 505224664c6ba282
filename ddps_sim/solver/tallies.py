"""What is counted in every step, and not only at the samples: gradients, and the tolerance."""

import numpy as np

from ddps_sim.core.compiled import in_place
from ddps_sim.core.hooks import hooks
from ddps_sim.network.timeline import NONE
from ddps_sim.solver.paths import Stretch
from ddps_sim.spec.task import Task

Array = np.ndarray


class GradientTally:
    """Each trial's gradient evaluations. Some of an agent's rows count as their share of one."""

    def __init__(self, task: Task, trials: int, at_the_start: list[int]) -> None:
        self._costs = np.ones((task.graph.agents, 2))  # of one call, and of one named row
        if (rows := task.objective.row_counts) is not None:
            rows = rows.clip(min=1)
            one_call = ((hooks(task.algorithm).batch or np.inf) / rows).clip(max=1)
            self._costs = np.column_stack([one_call, 1 / rows])
        self.so_far = np.full(trials, (self._costs @ at_the_start).sum())

    def add(self, stretch: Stretch) -> Array:
        """The totals after each of its steps, as [step, trial]."""
        totals = np.empty((len(stretch.evaluations), len(self.so_far)))
        _count_gradients(stretch.routes.updating, stretch.evaluations, self._costs, totals)
        totals += self.so_far
        self.so_far = totals[-1]
        return totals


class ToleranceTally:
    """When each trial first came within the tolerance, and since when it has stayed there."""

    def __init__(self, trials: int) -> None:
        self.first_round = np.full(trials, NONE)
        self.since = np.full((trials, 2), NONE)  # the round and the time

    def add(self, rounds: Array, times: Array, is_within: Array) -> None:
        """The last two are [step, trial]. The round is NONE in a step that does not end one."""
        _note_tolerance(rounds, times, is_within, self.first_round, self.since)


def within_distance(squares: Array, counted: Array, allowed: Array) -> Array:
    """[step, trial]: whether the counted agents' squared distances add up to no more."""
    is_within = np.empty((len(squares), len(counted)), dtype=bool)
    _compare_distances(squares, counted, allowed, is_within)
    return is_within


@in_place
def _count_gradients(updating: Array, evaluations: Array, costs: Array, totals: Array) -> None:
    """The rule works them out for every agent, but only those that update have used them."""
    agents = len(costs)
    for step in range(len(totals)):
        for trial in range(totals.shape[1]):
            used = 0.0
            for agent in range(agents):
                if updating[step, trial * agents + agent]:
                    used += evaluations[step, 0] * costs[agent, 0]
                    used += evaluations[step, 1] * costs[agent, 1]
            before = totals[step - 1, trial] if step else 0.0
            totals[step, trial] = before + used


@in_place
def _compare_distances(squares: Array, counted: Array, allowed: Array, is_within: Array) -> None:
    trials, agents = counted.shape
    for step in range(len(squares)):
        for trial in range(trials):
            total = 0.0
            for agent in range(agents):
                if counted[trial, agent]:
                    total += squares[step, trial * agents + agent]
            is_within[step, trial] = total <= allowed[trial]


@in_place
def _note_tolerance(
    rounds: Array, times: Array, is_within: Array, first_round: Array, since: Array
) -> None:
    for step in range(len(rounds)):
        if rounds[step] == NONE:
            continue
        for trial in range(len(since)):
            if not is_within[step, trial]:
                since[trial, 0] = NONE
                since[trial, 1] = NONE
            elif since[trial, 0] == NONE:
                since[trial, 0] = rounds[step]
                since[trial, 1] = times[step, trial]
                if first_round[trial] == NONE:
                    first_round[trial] = rounds[step]
