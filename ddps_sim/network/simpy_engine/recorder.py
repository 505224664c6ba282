"""Writes down what the SimPy model does, and hands it over in chunks."""

import struct

import numpy as np

from ddps_sim.core.graph import Graph
from ddps_sim.network.timeline import MOST_CHANGES, NONE, Chunk, MessageCounts


class Recorder:
    """Rows are appended to flat lists, the quickest store that Python has."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self.counts = MessageCounts()
        self.cycles: list[int] = []  # step, agent, began, sent, updated, how many messages it used
        self.used: list[int] = []  # those messages
        self.in_time: list[int] = []  # the latency of each copy that arrived
        self.late: list[int] = []
        self.absences: list[int] = []  # step, link
        self._evictions: list[int] = []  # step, link
        self._changes: list[int] = []  # step, agent, alive, forgets
        self._repeats: list[int] = []  # step
        self._handed_over = 0  # rounds
        self._openings = [0]  # the first step of each round since
        self._highest_step = 0

    def duplicate(self, step: int, copies: int) -> None:
        self.counts.duplicates += copies
        self._repeats += [step] * copies

    def retransmit(self, step: int) -> None:
        self.counts.retransmissions += 1
        self._repeats.append(step)

    def leave_out(self, step: int, links: set[int]) -> None:
        for link in links:
            self._evictions += (step, link)

    def change(self, step: int, agent: int, alive: bool, forgets: bool, time: int) -> None:
        self._changes += (step, agent, alive, forgets)
        if len(self.counts.changes) < MOST_CHANGES:
            self.counts.changes.append((agent, time, alive))

    def claim_step(self, round: int, earliest: int) -> int:
        """For async: the first step of this round that is not before `earliest`."""
        step = max(earliest, self._opening(round))
        self._highest_step = max(self._highest_step, step)
        return step

    def _opening(self, round: int) -> int:
        while len(self._openings) < round - self._handed_over:
            self._highest_step += 1
            self._openings.append(self._highest_step)
        return self._openings[round - self._handed_over - 1]

    def hand_over(self, last_round: int, waiting: list[int]) -> Chunk:
        """The rounds up to this one. `waiting` names the messages still on their way or unused."""
        first, end = self._openings[0], self._opening(last_round + 1)
        count, links = last_round - self._handed_over, self._graph.links
        rounds = np.arange(self._handed_over, last_round) + 1
        rounds = np.repeat(rounds, np.diff(self._openings[: count + 1]))
        self._handed_over, self._openings = last_round, self._openings[count:]
        self._count_arrivals()

        cycles, used = _rows(self.cycles, 6), _rows(self.used, 1)[:, 0]
        used_in = np.repeat(cycles[:, 0], cycles[:, 5])
        ahead = used[used_in >= end]  # by agents that have run past this chunk
        self.used[:], self.cycles[:] = ahead.tolist(), cycles[cycles[:, 0] >= end].ravel().tolist()
        cycles = cycles[cycles[:, 0] < end]
        used = used[used_in < end]
        used_in = used_in[used_in < end]
        times = np.full((3, end - first, self._graph.agents), NONE)
        times[:, cycles[:, 0] - first, cycles[:, 1]] = cycles[:, 2:5].T

        absent, evicted = np.zeros((2, end - first, links), dtype=bool)
        for table, flat in ((absent, self.absences), (evicted, self._evictions)):
            cells = _take(flat, 2, end)
            table[cells[:, 0] - first, cells[:, 1]] = True
        old = used < used_in * links
        prompt = np.bincount(used[~old] - first * links, minlength=absent.size)
        sent_in, link = np.divmod(used[old], max(links, 1))
        delayed = np.column_stack([used_in[old], link, sent_in])
        changes, repeats = _take(self._changes, 4, end), _take(self._repeats, 1, end)[:, 0]
        pending = np.concatenate([_rows(waiting, 1)[:, 0], ahead])
        return Chunk(
            first_step=first,
            rounds=rounds,
            began=times[0],
            sent=times[1],
            updated=times[2],
            absent=absent,
            evicted=evicted,
            prompt=prompt.astype(np.int16).reshape(absent.shape),
            delayed=delayed[np.lexsort(delayed.T[::-1])],
            pending=pending[pending < end * links],
            changes=changes[np.argsort(changes[:, 0], kind="stable")],
            repeats=np.bincount(repeats.clip(min=first) - first, minlength=end - first)[:, None],
        )

    def _count_arrivals(self) -> None:
        counts = self.counts
        counts.delivered += len(self.in_time)
        counts.late += len(self.late)
        for latencies in (self.in_time, self.late):
            counts.total_latency += sum(latencies)
            counts.longest_latency = max(counts.longest_latency, max(latencies, default=0))
            latencies.clear()


def _rows(flat: list[int], width: int) -> np.ndarray:
    return np.frombuffer(struct.pack(f"{len(flat)}q", *flat), np.int64).reshape(-1, width)


def _take(flat: list[int], width: int, end: int) -> np.ndarray:
    """Remove and return the rows whose step is before `end`."""
    rows = _rows(flat, width)
    due = rows[:, 0] < end
    flat[:] = rows[~due].ravel().tolist()
    return rows[due]
