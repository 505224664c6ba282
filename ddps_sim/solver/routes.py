"""A chunk of timeline as index arrays and weights, worked out once for all its steps.

In each step, the messages that can be used lie in one table. Its first rows are those just sent,
one a link. The rest are *parked*: sent earlier, and still to be used.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ddps_sim.graph import Graph
from ddps_sim.timeline import NONE, Chunk


class LinkMemory:
    """What routing must remember from one chunk to the next."""

    def __init__(self, graph: Graph) -> None:
        self.newest = np.full(graph.links, NONE)  # the step that sent the newest message used
        self.heard = np.zeros(graph.links, dtype=bool)  # whether the receiver holds a value
        self.down = np.zeros(graph.links, dtype=bool)  # as of its sender's latest send
        self.parked = np.empty(0, dtype=np.int64)  # the keys of the table's parked rows
        self.pending = np.empty(0, dtype=np.int64)  # the keys that a later chunk may use


class Routes:
    """Building one advances the memory to the end of its chunk."""

    def __init__(self, chunk: Chunk, graph: Graph, memory: LinkMemory, hold: bool) -> None:
        self.chunk, self.graph, self._hold = chunk, graph, hold
        self._steps = np.arange(chunk.steps)[:, None]
        sending = (chunk.sent != NONE)[:, graph.senders]
        self.carried = sending & ~chunk.absent  # [step, link]: whether a message was sent
        self._find_rows(memory)
        self._find_fresh(memory)
        self._find_degrees(sending, memory)

    def _key(self, step: np.ndarray | int, link: np.ndarray | int) -> np.ndarray:
        """One number for a message. Keys sort by the step that sent it."""
        return np.add(np.multiply(step, self.graph.links), link)

    def _find_rows(self, memory: LinkMemory) -> None:
        chunk, links = self.chunk, self.graph.links
        step, link, sent = chunk.uses.T
        self.use_keys, delayed = self._key(sent, link), sent < step
        self.inherited, self.pending = memory.pending, np.unique(self._key(*chunk.pending.T))
        parked = np.unique(np.concatenate([self.inherited, self.use_keys[delayed], self.pending]))
        # Where the inherited messages were in the last chunk's table. They come first in this one.
        self.inherited_rows = links + np.searchsorted(memory.parked, self.inherited)
        memory.parked, memory.pending, self.parked = parked, self.pending, parked

        self._rows = link.copy()
        self._rows[delayed] = links + np.searchsorted(parked, self.use_keys[delayed])
        step_keys = self._key(chunk.first_step + np.arange(chunk.steps + 1), 0)
        self._parked_ends = np.searchsorted(parked, step_keys).tolist()
        self._parked_links = parked % max(links, 1)

    def parking(self, step: int) -> tuple[slice, np.ndarray]:
        """The rows to fill at this step, and the links whose messages go there."""
        start, end = self._parked_ends[step : step + 2]
        links = self.graph.links
        return slice(links + start, links + end), self._parked_links[start:end]

    def _find_fresh(self, memory: LinkMemory) -> None:
        """Of the messages on a link, only one newer than all before it replaces what is held."""
        chunk, links = self.chunk, self.graph.links
        step, link, sent = chunk.uses.T
        cells = self._key(step - chunk.first_step, link)
        last = np.ones(len(cells), dtype=bool)
        last[:-1] = cells[1:] != cells[:-1]
        newest = np.full((chunk.steps + 1, links), NONE)
        newest[0] = memory.newest
        newest[1:].reshape(-1)[cells[last]] = sent[last]
        newest = np.maximum.accumulate(newest)
        fresh = newest[1:] > newest[:-1]
        chosen = last & fresh.reshape(-1)[cells]
        self._fresh_links, self._fresh_rows = link[chosen], self._rows[chosen]
        self._fresh_ends = [0, *np.cumsum(fresh.sum(axis=1)).tolist()]

        heard = np.logical_or.accumulate(fresh) | memory.heard
        for at, agent, _, _ in chunk.changes[chunk.changes[:, 3] == 1].tolist():
            since = np.s_[at - chunk.first_step :, self.graph.receivers == agent]
            heard[since] = np.logical_or.accumulate(fresh[since])
        self._counts = heard if self._hold else fresh  # [step, link]: whether its value is used
        memory.newest, memory.heard = newest[-1], heard[-1]

    def fresh(self, step: int) -> tuple[np.ndarray, np.ndarray]:
        """The links with a newer message at this step, and the rows that those are in."""
        start, end = self._fresh_ends[step : step + 2]
        return self._fresh_links[start:end], self._fresh_rows[start:end]

    def _find_degrees(self, sending: np.ndarray, memory: LinkMemory) -> None:
        graph, shape = self.graph, (self.chunk.steps, self.graph.agents)
        in_degree, out_degree = graph.in_degree[None], graph.out_degree[None]
        if self.chunk.absent.any() or memory.down.any():
            latest = np.maximum.accumulate(np.where(sending, self._steps, NONE))
            down = np.where(
                latest == NONE, memory.down, np.take_along_axis(self.chunk.absent, latest, 0)
            )
            memory.down, self._counts = down[-1], self._counts & ~down
            in_degree = in_degree - self._sum_by(graph.receivers, down)
            out_degree = out_degree - self._sum_by(graph.senders, down)
        self._in_weight = np.broadcast_to(1 / (1 + in_degree), shape)
        self.out_degree = np.broadcast_to(1.0 * out_degree, shape)[..., None]
        self.share = np.broadcast_to(1 / (1 + out_degree), shape)[..., None]

    def _sum_by(self, agents: np.ndarray, table: np.ndarray) -> np.ndarray:
        """[step, link] summed into [step, agent]."""
        cells = (self._steps * self.graph.agents + agents)[table]
        size = self.chunk.steps * self.graph.agents
        return np.bincount(cells, minlength=size).reshape(self.chunk.steps, -1)

    @cached_property
    def pull_weights(self) -> np.ndarray:
        """[step, link and then agent]: the weight of each held value, and of each agent's own."""
        receivers = self.graph.receivers
        own = 1 - self._sum_by(receivers, self._counts) * self._in_weight
        return np.hstack([self._counts * self._in_weight[:, receivers], own])

    @cached_property
    def _inflow(self) -> tuple[sparse.csr_array, np.ndarray, np.ndarray, np.ndarray, list[int]]:
        chunk, agents = self.chunk, self.graph.agents
        cells = (chunk.uses[:, 0] - chunk.first_step) * agents + self.graph.receivers[
            chunk.uses[:, 1]
        ]
        counts = np.bincount(cells, minlength=chunk.steps * agents).reshape(chunk.steps, agents)
        pointers = np.zeros((chunk.steps, agents + 1), dtype=np.int32)
        np.cumsum(counts, axis=1, out=pointers[:, 1:])
        matrix = sparse.csr_array((agents, self.graph.links + len(self.parked)))
        ends = [0, *np.cumsum(pointers[:, -1]).tolist()]
        return matrix, np.ones(pointers.max()), self._rows.astype(np.int32), pointers, ends

    def inflow(self, step: int) -> sparse.csr_array:
        """The matrix that sums, for each agent, the rows of the table that it uses at this step."""
        # Refilling one matrix takes a hundredth of the time of building a new one.
        matrix, ones, rows, pointers, ends = self._inflow
        start, end = ends[step : step + 2]
        matrix.data, matrix.indices, matrix.indptr = (
            ones[: end - start],
            rows[start:end],
            pointers[step],
        )
        return matrix
