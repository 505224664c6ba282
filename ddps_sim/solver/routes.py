"""A chunk of timeline as weights and indices, worked out once for all its steps and values."""

from functools import cached_property

import numpy as np

from ddps_sim.core.compiled import compiled
from ddps_sim.core.graph import Graph
from ddps_sim.network.timeline import NONE, Chunk

Array = np.ndarray
HELD, FRESH = -1, -2  # where a link's newest message is, if not in a slot of the buffer


class Routes:
    """Tables are [step, link] or [step, agent]. Each chunk's routes go on from the last one's."""

    def __init__(self, chunk: Chunk, graph: Graph, hold: bool, last: "Routes | None") -> None:
        self.chunk, self.graph = chunk, graph
        self._buffer_messages(last)
        # For each link: the step that sent its newest message, whether its receiver holds a
        # value, and whether it was down when its sender last sent.
        self.newest: Array = last.newest if last else np.full(graph.links, NONE)
        self._flags: Array = last._flags if last else np.zeros((2, graph.links), dtype=bool)
        forgets = np.zeros(chunk.sent.shape, dtype=bool)
        restarts = chunk.changes[chunk.changes[:, 3] == 1]
        forgets[restarts[:, 0] - chunk.first_step, restarts[:, 1]] = True

        self.sources = np.full(chunk.prompt.shape, HELD, dtype=np.int32)
        # Whether the receiver has a value to use, and whether it takes the link to be up.
        self.usable, self.up = np.empty((2, *chunk.prompt.shape), dtype=bool)
        self.pull, self.push = np.empty((2, *chunk.prompt.shape))  # a_ij and b_ij, or 0
        self.pull_own, self.push_own = np.ones((2, *chunk.sent.shape))
        _route(
            (chunk.first_step, chunk.prompt, chunk.delayed, self.delayed_slots),
            (chunk.sent, chunk.absent, chunk.evicted, forgets, hold),
            (graph.senders, graph.receivers, graph.pull, graph.push, graph.uniform),
            (self.newest, self._flags),
            (
                self.sources,
                self.usable,
                self.up,
                self.pull,
                self.push,
                self.pull_own,
                self.push_own,
            ),
        )

    def _buffer_messages(self, last: "Routes | None") -> None:
        """A message that is wanted after the step that sent it gets a slot in the buffer."""
        chunk, links = self.chunk, self.graph.links
        used_in, link, sent_in = chunk.delayed.T
        delayed, steps = sent_in * links + link, chunk.first_step + np.arange(chunk.steps + 1)
        wanted = np.sort(np.concatenate([chunk.pending, delayed]))
        self.messages = wanted[np.diff(wanted, prepend=NONE) > 0]  # by slot
        self.slot_links = self.messages % max(links, 1)
        self.first_slot = np.searchsorted(self.messages, steps * links).tolist()  # by step
        older = self.messages[: self.first_slot[0]]
        self.inherited: Array = np.searchsorted(last.messages if last else older, older)
        self.first_delayed = np.searchsorted(used_in, steps).tolist()
        self.delayed_slots = np.searchsorted(self.messages, delayed)
        self.delayed_receivers = self.graph.receivers[link]
        self.own_cells = self.messages[len(older) :] - chunk.first_step * links

    @cached_property
    def buffered(self) -> Array:
        buffered = np.zeros(self.chunk.prompt.shape, dtype=bool)
        buffered.put(self.own_cells, True)
        return buffered

    @cached_property
    def carried(self) -> Array:
        """Whether a message was sent."""
        return (self.chunk.sent != NONE)[:, self.graph.senders] & ~self.chunk.absent


@compiled
def _route(uses: tuple, timing: tuple, graph: tuple, memory: tuple, tables: tuple) -> None:
    (first_step, prompt, delayed, slots), (sent, absent, evicted, forgets, hold) = uses, timing
    (senders, receivers, a, b, uniform), (newest, flags) = graph, memory
    sources, usable, up, pull, push, pull_own, push_own = tables
    heard, down = flags[0], flags[1]
    in_degree, out_degree, use = np.ones(sent.shape[1]), np.ones(sent.shape[1]), 0
    for step in range(len(prompt)):
        # Only a message newer than all before it on its link replaces what is held.
        while use < len(delayed) and delayed[use, 0] == first_step + step:
            link, sent_in = delayed[use, 1], delayed[use, 2]
            if sent_in > newest[link]:
                newest[link], sources[step, link] = sent_in, slots[use]
            use += 1
        switched = False
        for link in range(len(senders)):
            if prompt[step, link]:
                newest[link], sources[step, link] = first_step + step, FRESH
            arrived = sources[step, link] != HELD
            heard[link] = arrived | (heard[link] & ~forgets[step, receivers[link]])
            usable[step, link] = heard[link] if hold else arrived
            if sent[step, senders[link]] != NONE:
                down[link] = absent[step, link]
            up[step, link] = not (down[link] | evicted[step, link])
            switched |= not up[step, link]
        # Uniform weights are shared among the links that are up. Given ones stay with the agent.
        reshared = uniform and switched
        if reshared:
            in_degree[:], out_degree[:] = 1, 1
            for link in range(len(senders)):
                in_degree[receivers[link]] += up[step, link]
                out_degree[senders[link]] += not down[link]
        for link in range(len(senders)):
            sender, receiver = senders[link], receivers[link]
            weight = 1 / in_degree[receiver] if reshared else a[link]
            share = 1 / out_degree[sender] if reshared else b[link]
            pull[step, link] = weight * (up[step, link] & usable[step, link])
            push[step, link] = share * (~down[link] & (sent[step, sender] != NONE))
            pull_own[step, receiver] -= pull[step, link]
            push_own[step, sender] -= push[step, link]
