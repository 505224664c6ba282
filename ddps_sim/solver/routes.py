"""A chunk of timeline as weights and indices, worked out once for all its steps."""

from functools import cached_property

import numpy as np

from ddps_sim.graph import Graph
from ddps_sim.timeline import NONE, Chunk


def distinct(keys: np.ndarray) -> np.ndarray:
    """Sorted, without repeats. Several times quicker than numpy.unique on nearly sorted keys."""
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=NONE) > 0]


class LinkMemory:
    """What routing must remember from one chunk to the next."""

    def __init__(self, graph: Graph) -> None:
        self.newest = np.full(graph.links, NONE)  # the step that sent the newest message used
        self.heard = np.zeros(graph.links, dtype=bool)  # whether the receiver holds a value
        self.down = np.zeros(graph.links, dtype=bool)  # as of its sender's latest send


class Routes:
    """Tables are [step, link] or [step, agent]. Building one advances the memory past its chunk."""

    def __init__(self, chunk: Chunk, graph: Graph, memory: LinkMemory, hold: bool) -> None:
        self.chunk, self.graph = chunk, graph
        self._rows = np.arange(chunk.steps)[:, None]
        self.steps = chunk.first_step + self._rows
        sending = (chunk.sent != NONE)[:, graph.senders]
        self.carried = sending & ~chunk.absent  # whether a message was sent
        self.stuck = self.carried & (chunk.updated == NONE)[:, graph.senders]  # by a stalled agent
        self.any_stuck = self.stuck.any(axis=1).tolist()
        self.pending = distinct(self.key(*chunk.pending.T))
        self._find_newest(memory, hold)
        self._find_degrees(sending, memory)

    def key(self, step: np.ndarray | int, link: np.ndarray | int) -> np.ndarray:
        """One number for a message. Keys sort by the step that sent it."""
        return np.add(np.multiply(step, self.graph.links), link)

    def keys_where(self, chosen: np.ndarray) -> np.ndarray:
        """The keys of the chosen messages among those that this chunk sent."""
        return np.flatnonzero(chosen) + self.key(self.chunk.first_step, 0)

    def _find_newest(self, memory: LinkMemory, hold: bool) -> None:
        """Only a message newer than all before it on its link replaces what is held."""
        chunk = self.chunk
        newest = np.vstack([memory.newest, np.where(chunk.prompt > 0, self.steps, NONE)])
        step, link, sent = chunk.delayed.T
        np.maximum.at(newest, (step - chunk.first_step + 1, link), sent)
        np.maximum.accumulate(newest, out=newest)
        self.newest, fresh = newest[1:], newest[1:] > newest[:-1]

        heard = self.newest > np.where(memory.heard, NONE, memory.newest)
        for at, agent, _, _ in chunk.changes[chunk.changes[:, 3] == 1].tolist():
            since = np.s_[at - chunk.first_step :, self.graph.receivers == agent]
            heard[since] = np.logical_or.accumulate(fresh[since])
        self.usable = self._averaged = heard if hold else fresh  # whether the link gives a value
        memory.newest, memory.heard = newest[-1], heard[-1]

    def _find_degrees(self, sending: np.ndarray, memory: LinkMemory) -> None:
        """Degrees count the links that are up. They have one row if they do not change."""
        graph, absent = self.graph, self.chunk.absent
        self._in_degree, out_degree = graph.in_degree[None], graph.out_degree[None]
        self.switches = bool(absent.any() or memory.down.any())
        if self.switches:
            latest = np.maximum.accumulate(np.where(sending, self._rows, NONE))
            down = np.where(latest == NONE, memory.down, np.take_along_axis(absent, latest, 0))
            memory.down, self._averaged = down[-1], self._averaged & ~down
            self._in_degree = self._in_degree - self._count_by(graph.receivers, down)
            out_degree = out_degree - self._count_by(graph.senders, down)
        shape = (self.chunk.steps, graph.agents, 1)
        self.out_degree = np.broadcast_to(1.0 * out_degree[..., None], shape)

    def _count_by(self, agents: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """[step, agent]: how many of its links are chosen."""
        steps, links = np.nonzero(chosen)
        size = self.chunk.steps * self.graph.agents
        counts = np.bincount(steps * self.graph.agents + agents[links], minlength=size)
        return counts.reshape(self.chunk.steps, -1)

    @cached_property
    def pull_weights(self) -> np.ndarray:
        """[step, link and then agent]: the weight of each held value, and of each agent's own."""
        graph, weight = self.graph, 1 / (1 + self._in_degree)
        others = graph.in_degree - self._count_by(graph.receivers, ~self._averaged)
        return np.hstack([self._averaged * weight[:, graph.receivers], 1 - others * weight])
