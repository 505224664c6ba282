"""The times and counts of each trial, which follow from its timeline alone."""

import numpy as np

from ddps_sim.core.compiled import compiled
from ddps_sim.core.graph import Graph
from ddps_sim.network.timeline import NONE, Chunk

Array = np.ndarray


class Clock:
    def __init__(self, graph: Graph, trials: int) -> None:
        self._graph = graph
        self.time, self.messages, self.last_round = np.zeros((3, trials), dtype=np.int64)
        self.updates, self.done_at = np.zeros((2, trials, graph.agents), dtype=np.int64)
        self.total, self.longest = np.zeros((2, trials, 2))  # of whole rounds, and of waits

    def advance(self, chunk: Chunk) -> tuple[Array, Array]:
        """The time and the messages sent so far, each [step, trial]."""
        times, copies = np.zeros((2, *chunk.repeats.shape), dtype=np.int64)
        kept = self.updates, self.done_at, self.last_round, self.total, self.longest
        steps = chunk.rounds, chunk.began, chunk.sent, chunk.updated
        _advance(steps, self._graph.out_degree, kept, times, copies)
        if chunk.absent.any():
            copies -= chunk.absent.reshape(*copies.shape, -1).sum(axis=2)
        times = np.maximum(self.time, np.maximum.accumulate(times))
        messages = self.messages + (copies + chunk.repeats).cumsum(axis=0)
        self.time, self.messages = times[-1], messages[-1]
        return times, messages


@compiled
def _advance(steps: tuple, out_degree: Array, kept: tuple, times: Array, copies: Array) -> None:
    (rounds, began, sent, updated), (updates, done_at, last_round, total, longest) = steps, kept
    for step in range(len(rounds)):
        for trial in range(len(updates)):
            for agent in range(len(out_degree)):
                at = trial * len(out_degree) + agent
                copies[step, trial] += out_degree[agent] * (sent[step, at] != NONE)
                now = updated[step, at]
                if now != NONE:
                    updates[trial, agent] += 1
                    done_at[trial, agent], last_round[trial] = now, rounds[step]
                    times[step, trial] = max(times[step, trial], now)
                    for kind, span in enumerate((now - began[step, at], now - sent[step, at])):
                        total[trial, kind] += span
                        longest[trial, kind] = max(longest[trial, kind], span)
