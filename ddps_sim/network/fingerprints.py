"""A hash of each trial's timeline, whatever the chunks, the batch and the engine."""

import hashlib
from collections.abc import Iterator

import numpy as np

from ddps_sim.core.graph import Graph
from ddps_sim.network.timeline import NONE, Chunk

Array = np.ndarray

PARTS = 8  # of a timeline, each with a running hash of its own
BEGAN, SENT, UPDATED, DELAYED, PROMPT, ABSENT, CHANGES, EVICTIONS = range(PARTS)
DIGITS = 32  # hexadecimal digits in a fingerprint


class Fingerprints:
    """Takes the chunks of a batch one by one, and gives a hash for each trial."""

    def __init__(self, graph: Graph, trials: int) -> None:
        self._graph = graph
        self._trials = trials
        self._hashes = [[hashlib.sha256() for _ in range(PARTS)] for _ in range(trials)]
        self._evicts = [False] * trials

    def add(self, chunk: Chunk) -> None:
        for part, by_trial in (*self._tables(chunk), *self._lists(chunk)):
            for trial, rows in enumerate(by_trial):
                if rows.size:
                    plain = np.ascontiguousarray(rows, rows.dtype.newbyteorder("<"))
                    self._hashes[trial][part].update(plain.data)
                    if part == EVICTIONS:
                        self._evicts[trial] = True

    def _tables(self, chunk: Chunk) -> Iterator[tuple[int, list[Array]]]:
        """Without the steps in which a trial sent nothing."""
        shape = (chunk.steps, self._trials, -1)
        busy = None  # [trial, step], if any step may be idle
        if chunk.sent.min() == NONE:
            busy = (chunk.sent.reshape(shape) != NONE).any(axis=2).T
        for part, table in (
            (BEGAN, chunk.began),
            (SENT, chunk.sent),
            (UPDATED, chunk.updated),
            (PROMPT, chunk.prompt),
            (ABSENT, chunk.absent),
        ):
            if not table.size:
                continue
            by_trial = list(_trial_by_trial(table.reshape(shape)))
            if busy is not None:
                by_trial = [rows.compress(busy[at], axis=0) for at, rows in enumerate(by_trial)]
            yield part, by_trial

    def _lists(self, chunk: Chunk) -> Iterator[tuple[int, list[Array]]]:
        agents = self._graph.agents
        links = self._graph.links
        if len(chunk.delayed):
            rows = chunk.delayed.copy()
            if chunk.padding:
                rows[:, 2] -= chunk.padding.when_sent
            yield DELAYED, self._as_if_alone(rows, links, chunk)
        if len(chunk.changes):
            yield CHANGES, self._as_if_alone(chunk.changes.copy(), agents, chunk)
        if chunk.evicted.any():
            cells = np.argwhere(chunk.evicted) + np.array([chunk.first_step, 0])
            by_trial = self._as_if_alone(cells, links, chunk)
            yield EVICTIONS, [rows[:, 0] * links + rows[:, 1] for rows in by_trial]

    def _as_if_alone(self, rows: Array, size: int, chunk: Chunk) -> list[Array]:
        """Split rows that start with a step and a link or agent, and number both for one trial."""
        if self._trials == 1:
            return [rows]
        trials = (rows[:, 1] // size).astype(np.int16)
        rows[:, 1] -= size * trials.astype(np.int64)
        if chunk.padding:
            rows[:, 0] -= chunk.padding.so_far[rows[:, 0] - chunk.first_step, trials]
        ends = np.bincount(trials, minlength=self._trials).cumsum()
        order = np.argsort(trials, kind="stable")
        return np.split(rows.take(order, axis=0), ends[:-1])

    def digests(self) -> list[str]:
        """A run with no eviction keeps the hash that it had before there were any."""
        digests = []
        for hashes, evicts in zip(self._hashes, self._evicts, strict=True):
            counted = hashes if evicts else hashes[:EVICTIONS]
            joined = b"".join(running.digest() for running in counted)
            digests.append(hashlib.sha256(joined).hexdigest()[:DIGITS])
        return digests


def _trial_by_trial(table: Array) -> Array:
    """From [step, trial, entry] to [trial, step, entry]. Rows are quicker to move as one item."""
    row = np.dtype((np.void, table[0, 0].nbytes))
    items = np.ascontiguousarray(table).view(row)
    return np.ascontiguousarray(items.swapaxes(0, 1)).view(table.dtype)
