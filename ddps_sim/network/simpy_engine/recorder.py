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
        links = self._graph.links
        first = self._openings[0]
        end = self._opening(last_round + 1)
        rounds = self._take_rounds(last_round)
        self._count_arrivals()

        cycles, used, used_in = self._take_cycles(end)
        times = np.full((3, end - first, self._graph.agents), NONE)  # began, sent and updated
        times[:, cycles[:, 0] - first, cycles[:, 1]] = cycles[:, 2:5].T

        old = used < used_in * links  # sent in an earlier step than the one that used it
        prompt = np.bincount(used[~old] - first * links, minlength=(end - first) * links)
        sent_in, link = np.divmod(used[old], max(links, 1))
        delayed = np.column_stack([used_in[old], link, sent_in])
        pending = _array(waiting + self.used)
        changes = _take(self._changes, 4, end)
        repeats = _take(self._repeats, 1, end)[:, 0].clip(min=first)
        return Chunk(
            first_step=first,
            rounds=rounds,
            began=times[0],
            sent=times[1],
            updated=times[2],
            absent=self._take_marks(self.absences, first, end),
            evicted=self._take_marks(self._evictions, first, end),
            prompt=prompt.astype(np.int16).reshape(end - first, links),
            delayed=delayed[np.lexsort(delayed.T[::-1])],
            pending=pending[pending < end * links],
            changes=changes[np.argsort(changes[:, 0], kind="stable")],
            repeats=np.bincount(repeats - first, minlength=end - first)[:, None],
        )

    def _take_rounds(self, last_round: int) -> np.ndarray:
        """Close the rounds up to this one, and give the round of each of their steps."""
        count = last_round - self._handed_over
        rounds = np.arange(self._handed_over, last_round) + 1
        steps_in_each = np.diff(self._openings[: count + 1])
        self._handed_over = last_round
        self._openings = self._openings[count:]
        return np.repeat(rounds, steps_in_each)

    def _take_cycles(self, end: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Remove the cycles before a step. Give them, their messages and the step of each use."""
        cycles = _array(self.cycles).reshape(-1, 6)
        used = _array(self.used)
        used_in = np.repeat(cycles[:, 0], cycles[:, 5])
        due_cycles = cycles[:, 0] < end
        due_uses = used_in < end
        # The rest are of agents that have run past this chunk.
        self.cycles[:] = cycles[~due_cycles].ravel().tolist()
        self.used[:] = used[~due_uses].tolist()
        return cycles[due_cycles], used[due_uses], used_in[due_uses]

    def _take_marks(self, flat: list[int], first: int, end: int) -> np.ndarray:
        """Remove the rows of step and link before `end`, and mark them in a table."""
        steps, links = _take(flat, 2, end).T
        table = np.zeros((end - first, self._graph.links), dtype=bool)
        table[steps - first, links] = True
        return table

    def _count_arrivals(self) -> None:
        counts = self.counts
        counts.delivered += len(self.in_time)
        counts.late += len(self.late)
        for latencies in (self.in_time, self.late):
            counts.total_latency += sum(latencies)
            counts.longest_latency = max(counts.longest_latency, max(latencies, default=0))
            latencies.clear()


def _array(flat: list[int]) -> np.ndarray:
    packed = struct.pack(f"{len(flat)}q", *flat)
    return np.frombuffer(packed, np.int64)


def _take(flat: list[int], width: int, end: int) -> np.ndarray:
    """Remove and return the rows whose step is before `end`."""
    rows = _array(flat).reshape(-1, width)
    due = rows[:, 0] < end
    flat[:] = rows[~due].ravel().tolist()
    return rows[due]
