"""A hash of each trial's timeline, whatever the chunks, the batch and the engine."""

import hashlib
from collections.abc import Iterator
from itertools import repeat

import numpy as np

from ddps_sim.core.graph import Graph
from ddps_sim.network.timeline import NONE, Chunk

Array = np.ndarray
BEGAN, SENT, UPDATED, DELAYED, PROMPT, ABSENT, CHANGES, EVICTIONS = range(8)


class Fingerprints:
    def __init__(self, graph: Graph, trials: int) -> None:
        self._graph, self._trials = graph, trials
        self._hashes = [[hashlib.sha256() for _ in range(8)] for _ in range(trials)]
        self._evicts = [False] * trials

    def add(self, chunk: Chunk) -> None:
        for part, by_trial in (*self._tables(chunk), *self._lists(chunk)):
            for trial, rows in enumerate(by_trial):
                if rows.size:
                    plain = np.ascontiguousarray(rows, rows.dtype.newbyteorder("<"))
                    self._hashes[trial][part].update(plain.data)
                    self._evicts[trial] |= part == EVICTIONS

    def _tables(self, chunk: Chunk) -> Iterator[tuple[int, list[Array]]]:
        """Without the steps in which a trial sent nothing."""
        shape, busy = (chunk.steps, self._trials, -1), None
        if chunk.sent.min() == NONE:
            busy = (chunk.sent.reshape(shape) != NONE).any(axis=2).T
        for part, table in (
            (BEGAN, chunk.began),
            (SENT, chunk.sent),
            (UPDATED, chunk.updated),
            (PROMPT, chunk.prompt),
            (ABSENT, chunk.absent),
        ):
            if table.size:
                own = table.reshape(shape).swapaxes(0, 1)
                yield (
                    part,
                    list(own) if busy is None else list(map(np.compress, busy, own, repeat(0))),
                )

    def _lists(self, chunk: Chunk) -> Iterator[tuple[int, list[Array]]]:
        agents, links = self._graph.agents, self._graph.links
        if len(chunk.delayed):
            rows = chunk.delayed.copy()
            rows[:, 2] -= chunk.padding.when_sent if chunk.padding else 0
            yield DELAYED, self._as_if_alone(rows, links, chunk)
        if len(chunk.changes):
            yield CHANGES, self._as_if_alone(chunk.changes.copy(), agents, chunk)
        if chunk.evicted.any():
            cells = np.argwhere(chunk.evicted) + np.array([chunk.first_step, 0])
            yield EVICTIONS, [rows @ (links, 1) for rows in self._as_if_alone(cells, links, chunk)]

    def _as_if_alone(self, rows: Array, size: int, chunk: Chunk) -> list[Array]:
        """Split rows that start with a step and a link or agent, and number both for one trial."""
        if self._trials == 1:
            return [rows]
        trials = (rows[:, 1] // size).astype(np.int16)
        rows[:, 1] -= size * trials.astype(np.int64)
        if chunk.padding:
            rows[:, 0] -= chunk.padding.so_far[rows[:, 0] - chunk.first_step, trials]
        ends = np.bincount(trials, minlength=self._trials).cumsum()
        return np.split(rows.take(np.argsort(trials, kind="stable"), axis=0), ends[:-1])

    def digests(self) -> list[str]:
        """A run with no eviction keeps the hash that it had before there were any."""
        joined = (
            b"".join(running.digest() for running in hashes[: EVICTIONS + evicts])
            for hashes, evicts in zip(self._hashes, self._evicts, strict=True)
        )
        return [hashlib.sha256(parts).hexdigest()[:32] for parts in joined]
