"""Test runs of the real algorithm under the real faults, on a tiny problem that stands in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ddps_sim.algorithms.local import Local
from ddps_sim.algorithms.step import Step
from ddps_sim.core.parts import Part
from ddps_sim.core.randomness import Key
from ddps_sim.solver.simulation import simulate
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.task import Task

Array = np.ndarray
SAMPLES = 96


class Parabolas(NamedTuple):
    """Separate problems in one number, with no set. Each is a column.

    In each, agent i has f_i(x) = curvature x² / 2 − force_i x.
    """

    start: Array  # [agent, column]
    forces: Array  # [agent, column]
    curvature: Array  # [column]


class Spreads(NamedTuple):
    """Where the living agents were. Each table is [sample, trial, column]."""

    rounds: Array
    means: Array
    spreads: Array  # the furthest that any is from the mean
    firsts: Array  # the first living agent's own value


@dataclass(frozen=True, kw_only=True)
class _StandInTask(Task):
    """A task whose agents work on parabolas in place of its objective."""

    parabolas: Parabolas

    @property
    def start(self) -> Array:
        return self.parabolas.start

    @property
    def data_numbers(self) -> int:
        return self.parabolas.start.size

    @property
    def moves(self) -> bool:
        return False

    @property
    def parts_in_use(self) -> list[Part]:
        return [self.algorithm]

    def local(self, trials: Sequence[Key]) -> Local:
        forces = np.tile(self.parabolas.forces, (len(trials), 1))
        curvature = np.tile(self.parabolas.curvature, (len(forces), 1))

        def gradient(x: Array, rows: Array | None = None) -> Array:
            return curvature * x - forces

        def prox(x: Array, step: Any) -> Array:
            return (x + step * forces) / (1 + step * curvature)

        return replace(super().local(trials), gradient=gradient, prox=prox, project=lambda x: x)


def on_parabolas(task: Task, parabolas: Parabolas) -> Task:
    return _StandInTask(task.graph, task.objective, task.algorithm, task.rules, parabolas=parabolas)


def run_on_parabolas(
    task: Task,
    parabolas: Parabolas,
    conditions: Conditions,
    trials: Sequence[Key],
    samples: int = SAMPLES,
) -> Spreads:
    """The step is constant, and payload faults are left out."""
    step = Step(scale=task.step_scale, power=0.0)
    stand_in = on_parabolas(task.with_keys(step=step), parabolas)
    every = max(1, conditions.rounds // samples)
    due = range(every, conditions.rounds + 1, every)
    rounds = []
    means = []
    spreads = []
    firsts = []
    for snapshot in simulate(stand_in, conditions.without_payloads(), trials, at=due):
        alive = snapshot.alive[0]  # the trials all have the same crashes
        if alive.any():
            x = snapshot.estimates[:, alive]
            mean = x.sum(axis=1) / x.shape[1]
            rounds.append(snapshot.round)
            means.append(mean)
            spreads.append(np.abs(x - mean[:, None]).max(axis=1))
            firsts.append(x[:, 0])
    return Spreads(np.array(rounds), np.array(means), np.array(spreads), np.array(firsts))
