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

    def __init__(
        self, chunk: Chunk, graph: Graph, hold: bool, last: "Routes | None", by_step: bool = False
    ) -> None:
        """If agents may be silent, each step is worked out `by_step`, once it is known who is."""
        self.chunk, self.graph, self._hold = chunk, graph, hold
        self._buffer_messages(last)
        # For each link: the step that sent its newest message, whether its receiver holds a
        # value, and whether it was down when its sender last sent.
        self.newest: Array = last.newest if last else np.full(graph.links, NONE)
        self._flags: Array = last._flags if last else np.zeros((2, graph.links), dtype=bool)
        self._forgets = np.zeros(chunk.sent.shape, dtype=bool)
        restarts = chunk.changes[chunk.changes[:, 3] == 1]
        self._forgets[restarts[:, 0] - chunk.first_step, restarts[:, 1]] = True

        self.sources = np.full(chunk.prompt.shape, HELD, dtype=np.int32)
        # Whether the receiver has a value to use, and whether it takes the link to be up.
        self.usable, self.up = np.empty((2, *chunk.prompt.shape), dtype=bool)
        self.pull, self.push = np.empty((2, *chunk.prompt.shape))  # a_ij and b_ij, or 0
        self.pull_own, self.push_own = np.ones((2, *chunk.sent.shape))
        if not by_step:
            self._route(0, chunk.steps, np.zeros((0, graph.agents), dtype=bool), chunk.evicted)

    def without(self, step: int, silent: Array, alone: bool) -> None:
        """Work out one step. `silent` is [step of the run, agent]. If `alone`, no link counts."""
        self.carried[step] &= ~silent[self.chunk.first_step + step, self.graph.senders]
        self._route(step, step + 1, silent, self._everything if alone else self.chunk.evicted)

    @cached_property
    def _everything(self) -> Array:
        return np.ones_like(self.chunk.evicted)

    def _route(self, start: int, end: int, silent: Array, left_out: Array) -> None:
        chunk, graph = self.chunk, self.graph
        _route(
            chunk.first_step, start, end, self.first_delayed[start],
            chunk.prompt, chunk.delayed, self.delayed_slots,
            chunk.sent, silent, chunk.absent, left_out, self._forgets, self._hold,
            graph.senders, graph.receivers, graph.pull, graph.push, graph.uniform,
            self.newest, self._flags[0], self._flags[1],
            self.sources, self.usable, self.up, self.pull, self.push, self.pull_own, self.push_own,
        )  # fmt: skip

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
def _route(
    first_step: int, start: int, end: int, use: int,
    prompt: Array, delayed: Array, slots: Array,
    sent: Array, silent: Array, absent: Array, evicted: Array, forgets: Array, hold: bool,
    senders: Array, receivers: Array, a: Array, b: Array, uniform: bool,
    newest: Array, heard: Array, down: Array,
    sources: Array, usable: Array, up: Array, pull: Array, push: Array, pull_own: Array,
    push_own: Array,
) -> None:  # fmt: skip
    """Fill in `sources` and the tables after it. `silent` is empty if agents always send."""
    in_degree, out_degree = np.ones(sent.shape[1]), np.ones(sent.shape[1])
    some = len(silent) > 0
    for step in range(start, end):
        # Only a message newer than all before it on its link replaces what is held.
        while use < len(delayed) and delayed[use, 0] == first_step + step:
            link, sent_in = delayed[use, 1], delayed[use, 2]
            if sent_in > newest[link] and not (some and silent[sent_in, senders[link]]):
                newest[link], sources[step, link] = sent_in, slots[use]
            use += 1
        switched = False
        for link in range(len(senders)):
            if prompt[step, link] and not (some and silent[first_step + step, senders[link]]):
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
            speaks = sent[step, sender] != NONE and not (some and silent[first_step + step, sender])
            push[step, link] = share * (speaks & ~down[link])
            pull_own[step, receiver] -= pull[step, link]
            push_own[step, sender] -= push[step, link]
