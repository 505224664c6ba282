"""Measures on a trial's own timeline whose data counts for how much, and whether errors grow.

The run's algorithm meets the run's faults, with these columns in place of the real problem:

    drift    one for each agent, which alone feels a constant force. All then move at a speed
             that is in proportion to that agent's weight
    total    every agent feels it. A linear rule gives the sum of the drifts
    memory   starts at 1 and is drawn to 0. A rule that minimises some Σ π_i f_i forgets its start
    kick     a random jolt at the start, and whenever a fault begins or ends. Its spread dies away
             if mixing is stable
"""

import contextlib

import numpy as np

from ddps_sim.core.randomness import Key
from ddps_sim.core.units import nanoseconds
from ddps_sim.diagnosis.surrogate import Surrogate, growth_rate
from ddps_sim.network.timeline import Chunk
from ddps_sim.planning.conditions import Conditions, Task
from ddps_sim.results.records import Reading
from ddps_sim.solver.routes import Routes

Array = np.ndarray
TOTAL, MEMORY, KICK = -3, -2, -1
MOST_AGENTS, BLOCKS, FEWEST_SAMPLES = 40, 8, 12


class Probe:
    def __init__(self, task: Task, conditions: Conditions, trial: Key, weigh: bool) -> None:
        agents, self._rounds = task.graph.agents, conditions.rounds
        self._weighs = weigh and agents <= max(MOST_AGENTS, task.objective.features // 4)
        groups = agents if self._weighs else 2  # two are enough to tell that a rule is linear
        self._forces = np.zeros((agents, groups + 3))
        self._forces[np.arange(agents), np.arange(agents) % groups] = self._forces[:, TOTAL] = 1
        start, curvature = np.zeros_like(self._forces), np.zeros(groups + 3)
        self._curvature = min(0.01, 20 / self._rounds) / float(task.algorithm.step.scale)
        start[:, MEMORY], curvature[MEMORY] = 1, self._curvature
        self._generator = trial.child("probe").generator()
        times = {time for fault in conditions.faults for time in (fault.start, fault.end) if time}
        self._changes, self._steady_from = sorted(map(nanoseconds, times)), 0
        self._surrogate: Surrogate | None = None
        with contextlib.suppress(Exception):  # a plugin may work on the real problem alone
            self._surrogate = Surrogate(task, trial, self._rounds, start, self._forces, curvature)
        self._kicks = 3  # steps, so that async agents feel it too

    def watch(self, chunk: Chunk, routes: Routes | None = None) -> None:
        if self._surrogate is None:
            return
        times = chunk.sent.max(axis=1).tolist()
        try:
            for step in self._surrogate.follow(chunk, routes):
                while self._changes and times[step] >= self._changes[0]:
                    self._kicks, self._steady_from = 3, int(chunk.rounds[step])
                    del self._changes[0]
                if self._kicks >= 0:
                    jolt = self._generator.standard_normal(len(self._forces))
                    self._forces[:, KICK] = jolt if self._kicks else 0
                    self._kicks -= 1
        except Exception:
            self._surrogate = None

    def reading(self) -> Reading:
        """Empty where the probe does not apply."""
        if (surrogate := self._surrogate) is None or not surrogate.rounds:
            return Reading()
        steady = np.array(surrogate.rounds) > self._steady_from
        rounds, means, spreads = (
            np.array(series) for series in (surrogate.rounds, surrogate.means, surrogate.spreads)
        )
        # In one agent's row: a rule that compresses is not linear, though it keeps the mean.
        finite, firsts = np.isfinite(means).all(axis=1), np.array(surrogate.firsts)
        total, parts = firsts[finite, TOTAL], firsts[finite, :TOTAL]
        sizes = np.abs(parts).sum(axis=1) + spreads[finite, :TOTAL].sum(axis=1)
        if steady.sum() < FEWEST_SAMPLES or (abs(parts.sum(axis=1) - total) > 1e-6 * sizes).any():
            return Reading()
        reading = _growth(rounds[steady], spreads[steady, KICK])
        forgets = abs(means[-1, MEMORY]) < 0.02 + np.exp(-self._curvature * means[-1, TOTAL] / 2)
        late = steady & (rounds > self._steady_from + (rounds[-1] - self._steady_from) / 8)
        if self._weighs and forgets and not reading.grows and late.sum() >= BLOCKS:
            _weigh(reading, means[late, :TOTAL], spreads[late, :TOTAL])
        return reading


def _growth(rounds: Array, spreads: Array) -> Reading:
    rate = float(growth_rate(rounds, spreads[:, None])[0])
    first, second, third, last = (part.max() for part in np.array_split(spreads, 4))
    # A swing can rise for a while, and so can a power of the round count, but not by this much.
    steadily = last > 1.5 * third > 2.25 * second and last > 5 * second
    grows = rate == np.inf or (rate > 0 and (steadily or last > 1000 * max(first, second)))
    return Reading(growth=float(np.clip(rate, -1, 1)), grows=bool(grows), mixes=last < 0.1 * first)


def _weigh(reading: Reading, means: Array, spreads: Array) -> None:
    """From the moves between the means of some blocks of rounds, which also give the error."""
    size = len(means) // BLOCKS
    levels, apart = (
        t[-size * BLOCKS :].reshape(BLOCKS, size, -1).mean(1) for t in (means, spreads)
    )
    moves = np.diff(levels, axis=0)
    speeds, half = moves.sum(axis=1), len(moves) // 2
    keeps_moving = 0.5 < speeds[-half:].sum() / speeds[:half].sum() < 2 and speeds.sum() > 0
    together = (apart[-2:].mean(axis=0) - apart[:2].mean(axis=0)).sum() < 0.3 * speeds.sum()
    if not (keeps_moving and together):
        return
    weights = moves.sum(axis=0) / speeds.sum()
    noise = (moves - speeds[:, None] * weights) / speeds.mean() * len(weights)
    unfair = len(weights) * weights - 1
    # While mixing is still settling, the unfairness shrinks smoothly from block to block.
    fading = noise @ unfair / (unfair @ unfair or 1)
    if (
        (np.diff(fading) < 0).all()
        and fading[0] - fading[-1] > 0.02
        and np.abs(unfair).max() > 1e-3
    ):
        return
    reading.weights = (1 + unfair).tolist()
    reading.error = float(np.sqrt(np.mean(noise**2) / (len(moves) - 1)))
