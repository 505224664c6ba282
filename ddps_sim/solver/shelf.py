"""Holds the messages that carry one value, for as long as anyone needs them."""

import numpy as np

from ddps_sim.graph import Graph
from ddps_sim.solver.routes import Routes, distinct
from ddps_sim.solver.tampering import Tampering
from ddps_sim.timeline import NONE


class Shelf:
    """A table. Its first rows hold each agent's value at this step. If an agent's messages can
    differ from link to link, a row for each link follows. The rest are *parked* messages: copied
    aside as they are sent, because a later step or the ledger will want them.
    """

    def __init__(self, graph: Graph, width: int, faults: list[Tampering], by_link: bool) -> None:
        self._graph, self._faults, self.by_link = graph, faults, by_link or bool(faults)
        self._top = graph.agents + graph.links * self.by_link
        self.current = graph.agents + np.arange(graph.links) if self.by_link else graph.senders
        self.table = self._space = np.zeros((self._top, width))
        self._parked = np.empty(0, dtype=np.int64)  # their keys, in order

    def open_chunk(self, routes: Routes, *wanted: np.ndarray) -> None:
        """Make room for these messages. Any from an earlier chunk must have been wanted there."""
        self._routes, chunk, graph = routes, routes.chunk, self._graph
        keys = distinct(np.concatenate([routes.pending, *wanted]))
        ends = np.searchsorted(keys, routes.key(chunk.first_step + np.arange(chunk.steps + 1), 0))
        inherited = self.table[self.rows(keys[: ends[0]])]

        size = self._top + len(keys)
        if size > len(self._space):  # fresh memory is slow to touch, so the old is reused
            self._space = np.zeros((size + size // 4, self.table.shape[1]))
        self.table, self._parked = self._space[:size], keys
        self._sent, self._parking = self.table[: self._top], self.table[self._top :]
        self._parking[: len(inherited)] = inherited
        self.own, self.on_links = self.table[: graph.agents], self.table[graph.agents : self._top]
        self._ends, self._sources = ends.tolist(), self.current[keys % max(graph.links, 1)]

    def rows(self, keys: np.ndarray) -> np.ndarray:
        return self._top + np.searchsorted(self._parked, keys)

    def open_for_holding(self, routes: Routes) -> np.ndarray:
        """Open a chunk, and give the row of the newest message used: [step, link]."""
        newest, links = routes.newest, np.arange(self._graph.links)
        old = np.flatnonzero((newest != NONE) & (newest < routes.steps))
        held = routes.key(newest.take(old), old % max(len(links), 1))
        self.open_chunk(routes, held, routes.key(newest[-1], links)[newest[-1] != NONE])
        rows = np.tile(self.current, (len(newest), 1))
        rows.put(old, self.rows(held))
        return rows

    def spread(self) -> None:
        """Copy each agent's value to its links' own rows."""
        self.own.take(self._graph.senders, axis=0, out=self.on_links, mode="clip")  # unbuffered

    def send(self, step: int) -> None:
        for fault in self._faults:
            fault.apply(self.on_links, self._routes, step)
        start, end = self._ends[step], self._ends[step + 1]
        if start < end:
            self._sent.take(self._sources[start:end], 0, self._parking[start:end], "clip")
