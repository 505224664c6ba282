"""Which agents chose not to send, and what that takes off the counts of messages.

The timeline is made before the arithmetic, as if every message were sent. So the messages of a
silent agent are in it, and must be left out afterwards.
"""

from dataclasses import replace

import numpy as np

from ddps_sim.core.graph import Graph
from ddps_sim.network.timeline import OUTCOMES, Chunk, MessageCounts
from ddps_sim.solver.routes import Routes

Array = np.ndarray
DELIVERED = OUTCOMES.index("deliver")
LATE = OUTCOMES.index("late")
DROPPED = OUTCOMES.index("drop")


class Silence:
    """Who was silent in each step, and the counts of the messages that were really sent."""

    def __init__(self, graph: Graph, trials: int) -> None:
        """`graph` has the trials side by side."""
        self._graph = graph
        self._links_per_trial = max(1, graph.links // trials)
        self.silent = np.zeros((0, graph.agents), dtype=bool)  # [step, agent]
        self._unsent = np.zeros((0, trials), np.int64)  # [step, trial]: copies in the timeline only
        self._early = np.zeros((0, 4), np.int64)  # fates from steps that the solver has yet to take
        self._outcomes = np.zeros((trials, len(OUTCOMES)), np.int64)  # of the real copies
        self._originals = np.zeros(trials, np.int64)
        self._total_latency = np.zeros(trials, np.int64)
        self._longest_latency = np.zeros(trials, np.int64)

    def open_chunk(self, chunk: Chunk) -> None:
        missing = chunk.first_step + chunk.steps - len(self.silent)
        if missing > 0:
            more = max(missing, len(self.silent) // 2)
            rows_at_the_end = ((0, more), (0, 0))
            self.silent = np.pad(self.silent, rows_at_the_end)
            self._unsent = np.pad(self._unsent, rows_at_the_end)

    def close_chunk(self, routes: Routes) -> None:
        chunk = routes.chunk
        if chunk.fates is None:
            return
        fates = np.vstack([self._early, chunk.fates])
        known = fates[:, 0] < chunk.first_step + chunk.steps
        self._early = fates[~known]
        steps, links, outcomes, latencies = fates[known].T
        trials = links // self._links_per_trial
        real = ~self.silent[steps, self._graph.senders[links]]
        np.add.at(self._unsent, (steps[~real], trials[~real]), 1)
        np.add.at(self._outcomes, (trials[real], outcomes[real]), 1)
        landed = real & (outcomes != DROPPED)
        np.add.at(self._total_latency, trials[landed], latencies[landed])
        np.maximum.at(self._longest_latency, trials[landed], latencies[landed])
        sent_by_link = routes.carried.sum(axis=0)
        self._originals += sent_by_link.reshape(len(self._originals), -1).sum(axis=1)

    def unsent(self, steps: Array) -> Array:
        """[sample, trial]: how many copies were never sent, once so many steps had been taken."""
        return np.pad(self._unsent.cumsum(axis=0), ((1, 0), (0, 0)))[steps]

    def counts(self, trial: int, timeline: MessageCounts) -> MessageCounts:
        outcomes = self._outcomes[trial].tolist()
        return replace(
            timeline,
            delivered=outcomes[DELIVERED],
            late=outcomes[LATE],
            dropped=outcomes[DROPPED],
            duplicates=sum(outcomes) - int(self._originals[trial]),
            total_latency=int(self._total_latency[trial]),
            longest_latency=int(self._longest_latency[trial]),
        )
