"""For the array engine: from arrival times to the update that uses each message."""

from typing import Any

import numpy as np

from ddps_sim.faults.aiming import NEVER
from ddps_sim.graph import Graph
from ddps_sim.protocol import Rules
from ddps_sim.timeline import NONE, Chunk, Tally


class Flights:
    """The times and fates of some rounds, one row a round."""

    def __init__(self, first_step: int, steps: int, graph: Graph) -> None:
        self.first_step, self.steps, self._senders = first_step, steps, graph.senders
        self.began, self.sent, self.updated = np.full((3, steps, graph.agents), NONE)
        self.latency, self.duplicates = np.zeros((2, steps, graph.links), dtype=np.int64)
        self.lost, self.absent = np.zeros((2, steps, graph.links), dtype=bool)
        self.delay = np.zeros((steps, graph.links))

    def heard(self, rows: int | slice) -> np.ndarray:
        """When each message arrives, or its receiver learns that the link is down."""
        sent = self.sent[rows].take(self._senders, axis=-1)
        heard = sent + self.latency[rows] + np.rint(self.delay[rows] * 1e9).astype(np.int64)
        np.putmask(heard, self.lost[rows] | (sent == NONE), NEVER)
        np.putmask(heard, self.absent[rows], sent)
        return heard


class SortingOffice:
    def __init__(self, graph: Graph, trials: int, rules: Rules) -> None:
        self._graph, self._rules = graph, rules
        self.tallies = [Tally() for _ in range(trials)]
        self._waiting = np.empty((0, 4), dtype=np.int64)  # step sent, link, arrival, copies

    def sort(self, flights: Flights) -> Chunk:
        first, heard = flights.first_step, flights.heard(slice(None))
        rounds = first + 1 + np.arange(flights.steps)
        sent = flights.sent.take(self._graph.senders, axis=1)
        updated = flights.updated.take(self._graph.receivers, axis=1)
        carried = (sent != NONE) & ~flights.absent
        copies, arrives = carried * (1 + flights.duplicates), carried & ~flights.lost
        if self._rules.mode == "sync":
            late = arrives & (heard > updated) & (updated != NONE)
        else:
            late = arrives & (heard > rounds[:, None] * self._rules.period)
        repeats = self._by_trial(copies - carried).sum(axis=2)
        self._count(copies, repeats, arrives, late, (heard - sent) * arrives)
        self._note_stalls(flights, heard)

        prompt = arrives & ~late & (updated != NONE)
        kept = np.flatnonzero(arrives & ~prompt & (~late | self._rules.use_late))
        steps, links = np.divmod(kept, max(self._graph.links, 1))
        newcomers = np.column_stack([steps + first, links, heard.take(kept), copies.take(kept)])
        uses = self._deliver(np.concatenate([self._waiting, newcomers]), flights)
        uses = uses[np.lexsort(uses.T[2::-1])]
        return Chunk(
            first_step=first,
            rounds=rounds,
            began=flights.began,
            sent=flights.sent,
            updated=flights.updated,
            absent=flights.absent,
            prompt=copies * prompt,
            delayed=np.repeat(uses[:, :3], uses[:, 3], axis=0),
            pending=self._waiting[:, :2],
            changes=np.empty((0, 4), dtype=np.int64),
            repeats=repeats,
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
        self,
        copies: np.ndarray,
        repeats: np.ndarray,
        arrives: np.ndarray,
        late: np.ndarray,
        latency: np.ndarray,
    ) -> None:
        def totals(table: np.ndarray) -> list[Any]:
            return table.sum(axis=0).reshape(len(self.tallies), -1).sum(axis=1).tolist()

        sent, arrived, lateness = totals(copies), totals(copies * arrives), totals(copies * late)
        duplicates, total_latency = totals(repeats), totals(1.0 * latency * copies)
        longest = self._by_trial(latency.max(axis=0, keepdims=True))[0].max(axis=1, initial=0)
        for trial, tally in enumerate(self.tallies):
            tally.sent += sent[trial]
            tally.duplicates += duplicates[trial]
            tally.dropped += sent[trial] - arrived[trial]
            tally.late += lateness[trial]
            tally.delivered += arrived[trial] - lateness[trial]
            tally.total_latency += total_latency[trial]
            tally.longest_latency = max(tally.longest_latency, int(longest[trial]))

    def _note_stalls(self, flights: Flights, heard: np.ndarray) -> None:
        stuck = (flights.sent != NONE) & (flights.updated == NONE)
        if stuck.any():
            awaited = self._by_trial(stuck[:, self._graph.receivers] & (heard == NEVER))
            for row, trial, link in np.argwhere(awaited).tolist():
                self.tallies[trial].waits.append((flights.first_step + row + 1, link))
