"""Writes down what the SimPy model does, and hands it over in chunks."""

import struct

import numpy as np

from ddps_sim.graph import Graph
from ddps_sim.timeline import NONE, Chunk, Tally


class Recorder:
    """Rows are appended to flat lists, the quickest store that Python has."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self.tally = Tally()
        self.cycles: list[int] = []  # step, agent, began, sent, updated
        self.prompt: list[int] = []  # step × links + link
        self.delayed: list[int] = []  # step, link, step sent
        self.absences: list[int] = []  # step, link
        self.changes: list[int] = []  # step, agent, alive, forgets
        self.repeats: list[int] = []  # step
        self._handed_over = 0  # rounds
        self._openings = [0]  # the first step of each round since
        self._highest_step = 0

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

    def hand_over(self, last_round: int, waiting: list[tuple[int, int]]) -> Chunk:
        """The rounds up to this one. `waiting` names the messages still on their way or unused."""
        first, end = self._openings[0], self._opening(last_round + 1)
        count = last_round - self._handed_over
        rounds = np.arange(self._handed_over, last_round) + 1
        rounds = np.repeat(rounds, np.diff(self._openings[: count + 1]))
        self._handed_over, self._openings = last_round, self._openings[count:]

        times = np.full((3, end - first, self._graph.agents), NONE)
        cycles = _take(self.cycles, 5, end)
        times[:, cycles[:, 0] - first, cycles[:, 1]] = cycles[:, 2:].T
        absent = np.zeros((end - first, self._graph.links), dtype=bool)
        absences = _take(self.absences, 2, end)
        absent[absences[:, 0] - first, absences[:, 1]] = True
        links = self._graph.links
        cells = _take(self.prompt, 1, end * links)[:, 0] - first * links
        delayed, changes = _take(self.delayed, 3, end), _take(self.changes, 4, end)
        repeats = _take(self.repeats, 1, end)[:, 0].clip(min=first) - first

        # Agents that have run ahead of this chunk may have used its messages already.
        ahead = zip(self.delayed[2::3], self.delayed[1::3], strict=True)
        pending = np.array([*waiting, *ahead], dtype=np.int64).reshape(-1, 2)
        return Chunk(
            first_step=first,
            rounds=rounds,
            began=times[0],
            sent=times[1],
            updated=times[2],
            absent=absent,
            prompt=np.bincount(cells, minlength=absent.size).reshape(absent.shape),
            delayed=delayed[np.lexsort(delayed.T[::-1])],
            pending=pending[pending[:, 0] < end],
            changes=changes[np.argsort(changes[:, 0], kind="stable")],
            repeats=np.bincount(repeats, minlength=end - first)[:, None],
        )


def _take(flat: list[int], width: int, end: int) -> np.ndarray:
    """Remove and return the rows whose step is before `end`."""
    rows = np.frombuffer(struct.pack(f"{len(flat)}q", *flat), np.int64).reshape(-1, width)
    due = rows[:, 0] < end
    flat[:] = rows[~due].ravel().tolist()
    return rows[due]
