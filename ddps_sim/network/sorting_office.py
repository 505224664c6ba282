"""For the array engine: from arrival times to the update that uses each message."""

import numpy as np

from ddps_sim.faults.aiming import NEVER
from ddps_sim.graph import Graph
from ddps_sim.protocol import Rules
from ddps_sim.timeline import NONE, Chunk, Tally


class Flights:
    """The times of some rounds, one row a round."""

    def __init__(self, first_step: int, steps: int, graph: Graph) -> None:
        self.first_step, self.steps = first_step, steps
        self.began, self.sent, self.updated = np.full((3, steps, graph.agents), NONE)
        # When the message arrives, or the receiver learns that the link is down.
        self.heard = np.full((steps, graph.links), NEVER)
        self.copies = np.zeros((steps, graph.links), dtype=np.int64)


class SortingOffice:
    def __init__(self, graph: Graph, trials: int, rules: Rules) -> None:
        self._graph, self._rules = graph, rules
        self.tallies = [Tally() for _ in range(trials)]
        self._waiting = np.empty((0, 4), dtype=np.int64)  # step sent, link, arrival, copies

    def sort(self, flights: Flights) -> Chunk:
        first, copies, heard = flights.first_step, flights.copies, flights.heard
        rounds = first + 1 + np.arange(flights.steps)
        sent, updated = (
            flights.sent[:, self._graph.senders],
            flights.updated[:, self._graph.receivers],
        )
        arrives = (copies > 0) & (heard < NEVER)
        if self._rules.mode == "sync":
            late = arrives & (heard > updated) & (updated != NONE)
        else:
            late = arrives & (heard > rounds[:, None] * self._rules.period)
        self._count(flights, arrives, late, heard - sent)

        prompt = arrives & ~late & (updated != NONE)
        steps, links = np.nonzero(prompt)
        uses = np.column_stack([steps + first, links, steps + first, copies[prompt]])
        kept = arrives & ~prompt & (~late | self._rules.use_late)
        steps, links = np.nonzero(kept)
        newcomers = np.column_stack([steps + first, links, heard[kept], copies[kept]])
        if len(delayed := self._deliver(np.concatenate([self._waiting, newcomers]), flights)):
            uses = np.concatenate([uses, delayed])
            uses = uses[np.lexsort(uses.T[2::-1])]
        if (uses[:, 3] > 1).any():
            uses = np.repeat(uses, uses[:, 3], axis=0)
        return Chunk(
            first_step=first,
            rounds=rounds,
            began=flights.began,
            sent=flights.sent,
            updated=flights.updated,
            absent=(sent != NONE) & (copies == 0),
            uses=uses[:, :3],
            pending=self._waiting[:, :2],
            changes=np.empty((0, 4), dtype=np.int64),
            repeats=self._by_trial((copies - 1).clip(min=0)).sum(axis=2),
        )

    def _deliver(self, waiting: np.ndarray, flights: Flights) -> np.ndarray:
        """Give each message to its receiver's first update after it arrived, or keep it."""
        rows = (waiting[:, 0] + 1 - flights.first_step).clip(min=0)
        found, kept = [np.empty((0, 4), dtype=np.int64)], [waiting[:0]]
        while len(waiting):
            beyond = rows >= flights.steps
            kept.append(waiting[beyond])
            waiting, rows = waiting[~beyond], rows[~beyond]
            sent, links, arrival, copies = waiting.T
            used = flights.updated[rows, self._graph.receivers[links]] >= arrival
            found.append(np.column_stack([rows + flights.first_step, links, sent, copies])[used])
            waiting, rows = waiting[~used], rows[~used] + 1
        self._waiting = np.concatenate(kept)
        return np.concatenate(found)

    def _by_trial(self, table: np.ndarray) -> np.ndarray:
        """[step, link] as [step, trial, link]."""
        return table.reshape(len(table), len(self.tallies), self._graph.links // len(self.tallies))

    def _count(
        self, flights: Flights, arrives: np.ndarray, late: np.ndarray, latency: np.ndarray
    ) -> None:
        copies, latency = flights.copies, latency * arrives
        sent, first_copies, arrived, lateness, total_latency = (
            self._by_trial(table).sum(axis=(0, 2)).tolist()
            for table in (
                copies,
                copies > 0,
                copies * arrives,
                copies * late,
                copies * (1.0 * latency),
            )
        )
        longest = self._by_trial(latency).max(axis=(0, 2), initial=0).tolist()
        stuck = ((flights.sent != NONE) & (flights.updated == NONE))[:, self._graph.receivers]
        awaited = self._by_trial(stuck & (flights.heard == NEVER))
        for trial, tally in enumerate(self.tallies):
            tally.sent += sent[trial]
            tally.duplicates += sent[trial] - first_copies[trial]
            tally.dropped += sent[trial] - arrived[trial]
            tally.late += lateness[trial]
            tally.delivered += arrived[trial] - lateness[trial]
            tally.total_latency += total_latency[trial]
            tally.longest_latency = max(tally.longest_latency, longest[trial])
        for row, trial, link in np.argwhere(awaited).tolist():
            self.tallies[trial].waits.append((flights.first_step + row + 1, link))
