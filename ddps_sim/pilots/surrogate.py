"""Runs an algorithm along a timeline with a made-up objective and no set."""

from dataclasses import replace
from typing import Any

import numpy as np

from ddps_sim.core.randomness import Key
from ddps_sim.network.timeline import Chunk
from ddps_sim.solver.solver import Solver
from ddps_sim.spec.task import Task

Array = np.ndarray
SAMPLES = 96


class Surrogate:
    """In each column, agent i has f_i(x) = curvature x² / 2 − force_i x. The step is constant."""

    def __init__(
        self, task: Task, trial: Key, rounds: int, start: Array, forces: Array, curvature: Array
    ) -> None:
        """`start` may hold several trials. A sample then has the columns of each in turn."""
        step = task.algorithm.step.model_copy(update={"power": 0.0})
        self._algorithm = task.algorithm.model_copy(update={"step": step})
        task, self._agents = replace(task, algorithm=self._algorithm), task.graph.agents
        self._forces, self._curvature = forces, np.tile(curvature, (len(start), 1))
        trials = [trial] * (len(start) // self._agents)
        local = replace(task.local(trials), gradient=self._gradient, project=_same, prox=self._prox)
        self._solver = Solver(task, trials, local=local, start=start)
        self.every = max(1, rounds // SAMPLES)
        self.rounds: list[int] = []
        self.means: list[Array] = []  # of each column, over the living
        self.spreads: list[Array] = []
        self.firsts: list[Array] = []  # the first living agent's row

    def _gradient(self, x: Array) -> Array:
        return self._curvature * x - self._forces

    def _prox(self, x: Array, step: Any) -> Array:
        return (x + step * self._forces) / (1 + step * self._curvature)

    def follow(self, chunk: Chunk) -> None:
        due = set(np.flatnonzero(chunk.ends_round & (chunk.rounds % self.every == 0)).tolist())
        for step in self._solver.follow(chunk):
            if step in due and (alive := self._solver.alive[: self._agents]).any():
                x = self._algorithm.estimate(self._solver.state)
                x = x.reshape(-1, self._agents, x.shape[1]).swapaxes(0, 1)[alive]
                x = x.reshape(len(x), -1)
                mean = x.sum(axis=0) / len(x)
                self.rounds.append(int(chunk.rounds[step]))
                self.means.append(mean)
                self.firsts.append(x[0].copy())
                self.spreads.append(np.abs(x - mean).max(axis=0))


def _same(x: Array) -> Array:
    return x


def growth_rate(rounds: Array, spreads: Array) -> Array:
    """The slope of each column's logarithm over the last three quarters: its Lyapunov exponent.

    It is −∞ for a spread that has vanished, and +∞ for one that has overflowed.
    """
    logs, late = np.log(spreads.clip(min=1e-300)), slice(len(rounds) // 4, None)
    centred = rounds[late] - rounds[late].mean()
    slopes = centred @ logs[late] / (centred @ centred)
    vanished = spreads[-len(rounds) // 8 :].max(axis=0) < 1e-11 * spreads[: late.start + 1].max(
        axis=0
    )
    return np.where(np.isfinite(slopes), np.where(vanished, -np.inf, slopes), np.inf)
