"""The times and counts of each trial, which follow from its timeline alone."""

from typing import NamedTuple

import numpy as np

from ddps_sim.core.compiled import in_place, never_by_address
from ddps_sim.core.graph import Graph
from ddps_sim.network.timeline import NONE, Chunk

Array = np.ndarray


class _StepTimes(NamedTuple):
    """The tables of a `Chunk` that the clock reads."""

    rounds: Array
    began: Array
    sent: Array
    updated: Array


class _ClockTallies(NamedTuple):
    """The arrays of a `Clock` that each update adds to."""

    updates: Array
    done_at: Array
    last_round: Array
    total: Array
    longest: Array


class Clock:
    """How far each trial has come: its time in nanoseconds, its messages and its updates."""

    def __init__(self, graph: Graph, trials: int) -> None:
        self._graph = graph
        self.time = np.zeros(trials, np.int64)
        self.messages = np.zeros(trials, np.int64)
        self.last_round = np.zeros(trials, np.int64)
        self.updates = np.zeros((trials, graph.agents), np.int64)
        self.done_at = np.zeros((trials, graph.agents), np.int64)  # the time of the latest update
        # Each has two columns: for the lengths of whole rounds, and for those of waits.
        self.total = np.zeros((trials, 2))
        self.longest = np.zeros((trials, 2))

    def advance(self, chunk: Chunk) -> tuple[Array, Array]:
        """The time and the messages sent so far, each [step, trial]."""
        times = np.zeros(chunk.repeats.shape, np.int64)
        copies = np.zeros(chunk.repeats.shape, np.int64)
        steps = _StepTimes(chunk.rounds, chunk.began, chunk.sent, chunk.updated)
        kept = _ClockTallies(self.updates, self.done_at, self.last_round, self.total, self.longest)
        _advance(steps, self._graph.out_degree, kept, times, copies)
        if chunk.absent.any():
            copies -= chunk.absent.reshape(*copies.shape, -1).sum(axis=2)
        times = np.maximum(self.time, np.maximum.accumulate(times))
        messages = self.messages + (copies + chunk.repeats).cumsum(axis=0)
        self.time = times[-1]
        self.messages = messages[-1]
        return times, messages


@never_by_address
@in_place
def _advance(
    steps: _StepTimes, out_degree: Array, kept: _ClockTallies, times: Array, copies: Array
) -> None:
    """Add to what is kept, and fill in each step's latest time and the copies that it sends."""
    agents = len(out_degree)
    for step in range(len(steps.rounds)):
        for trial in range(len(kept.updates)):
            for agent in range(agents):
                at = trial * agents + agent
                if steps.sent[step, at] != NONE:
                    copies[step, trial] += out_degree[agent]
                now = steps.updated[step, at]
                if now == NONE:
                    continue
                kept.updates[trial, agent] += 1
                kept.done_at[trial, agent] = now
                kept.last_round[trial] = steps.rounds[step]
                times[step, trial] = max(times[step, trial], now)
                whole_round = now - steps.began[step, at]
                wait = now - steps.sent[step, at]
                for column, span in enumerate((whole_round, wait)):
                    kept.total[trial, column] += span
                    kept.longest[trial, column] = max(kept.longest[trial, column], span)
