"""A chunk of timeline as weights and indices, worked out once for all its steps and values."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ddps_sim.core.compiled import compiled, in_place
from ddps_sim.core.graph import Graph
from ddps_sim.network.timeline import NONE, Chunk

Array = np.ndarray

# Where a link's newest message is, if not in a slot of the buffer.
HELD = -1  # in its mailbox, since nothing newer has come
FRESH = -2  # on the wire, since it was sent in this step


class _Traffic(NamedTuple):
    """What was sent and used in a chunk. See `Chunk`."""

    first_step: int
    sent: Array
    absent: Array
    prompt: Array
    delayed: Array
    delayed_slots: Array  # the slot of the buffer for each row of `delayed`
    first_delayed: Array  # [step]: its first row of `delayed`
    forgets: Array  # [step, agent]: whether it restarts from its initial state


class _Wiring(NamedTuple):
    """The links and their weights while all are up. See `Graph`."""

    senders: Array
    receivers: Array
    pull: Array
    push: Array
    uniform: bool
    hold: bool  # whether a receiver goes on using its last value when no new one comes


class _LinkMemory(NamedTuple):
    """What is known of each link, which one chunk leaves to the next."""

    newest: Array  # the step that sent its newest message
    heard: Array  # whether its receiver holds a value
    down: Array  # whether it was down when its sender last sent


class _RouteTables(NamedTuple):
    """The tables of `Routes` that `_route` fills in."""

    sources: Array
    usable: Array
    up: Array
    pull: Array
    push: Array
    pull_own: Array
    push_own: Array


class Routes:
    """Tables are [step, link] or [step, agent]. Each chunk's routes go on from the last one's."""

    def __init__(
        self, chunk: Chunk, graph: Graph, hold: bool, last: "Routes | None", by_step: bool = False
    ) -> None:
        """If agents may be silent, each step is worked out `by_step`, once it is known who is."""
        self.chunk = chunk
        self.graph = graph
        self._buffer_messages(last)
        self._memory: _LinkMemory = last._memory if last else _nothing_heard(graph.links)
        self.newest = self._memory.newest

        by_link = chunk.prompt.shape
        by_agent = chunk.sent.shape
        self.sources = np.full(by_link, HELD, dtype=np.int32)
        self.usable = np.empty(by_link, dtype=bool)  # whether the receiver has a value to use
        self.up = np.empty(by_link, dtype=bool)  # whether it takes the link to be up
        self.pull, self.push = np.empty((2, *by_link))  # a_ij and b_ij, or 0
        self.pull_own, self.push_own = np.ones((2, *by_agent))

        self._tables = _RouteTables(
            self.sources, self.usable, self.up, self.pull, self.push, self.pull_own, self.push_own
        )
        self._wiring = _Wiring(
            graph.senders, graph.receivers, graph.pull, graph.push, graph.uniform, hold
        )
        self._traffic = _Traffic(
            first_step=chunk.first_step,
            sent=chunk.sent,
            absent=chunk.absent,
            prompt=chunk.prompt,
            delayed=chunk.delayed,
            delayed_slots=self.delayed_slots,
            first_delayed=np.array(self.first_delayed),
            forgets=_who_forgets(chunk),
        )
        if not by_step:
            nobody = np.zeros((0, graph.agents), dtype=bool)
            self._route(0, chunk.steps, nobody, chunk.evicted)

    def without(self, step: int, silent: Array, alone: bool) -> None:
        """Work out one step. `silent` is [step of the run, agent]. If `alone`, no link counts."""
        self.carried[step] &= ~silent[self.chunk.first_step + step, self.graph.senders]
        left_out = self._everything if alone else self.chunk.evicted
        self._route(step, step + 1, silent, left_out)

    @cached_property
    def _everything(self) -> Array:
        return np.ones_like(self.chunk.evicted)

    def _route(self, start: int, end: int, silent: Array, left_out: Array) -> None:
        steps = (start, end)
        _route(steps, self._traffic, self._wiring, silent, left_out, self._memory, self._tables)

    def _buffer_messages(self, last: "Routes | None") -> None:
        """A message that is wanted after the step that sent it gets a slot in the buffer."""
        chunk = self.chunk
        links = self.graph.links
        steps = chunk.first_step + np.arange(chunk.steps + 1)
        used_in, link, sent_in = chunk.delayed.T
        delayed = sent_in * links + link
        wanted = np.sort(np.concatenate([chunk.pending, delayed]))
        self.messages = wanted[np.diff(wanted, prepend=NONE) > 0]  # by slot, each only once
        self.slot_links = self.messages % max(links, 1)
        self.first_slot = np.searchsorted(self.messages, steps * links).tolist()  # by step
        # The messages of earlier chunks come first. These are the slots that they had before.
        older = self.messages[: self.first_slot[0]]
        self.inherited: Array = np.searchsorted(last.messages if last else older, older)
        self.first_delayed = np.searchsorted(used_in, steps).tolist()
        self.delayed_slots = np.searchsorted(self.messages, delayed)
        self.delayed_receivers = self.graph.receivers[link]
        # Where this chunk's own buffered messages are in a flattened table of [step, link].
        self.own_cells = self.messages[len(older) :] - chunk.first_step * links

    @cached_property
    def buffered(self) -> Array:
        """Whether a message has a slot."""
        buffered = np.zeros(self.chunk.prompt.shape, dtype=bool)
        buffered.put(self.own_cells, True)
        return buffered

    @cached_property
    def carried(self) -> Array:
        """Whether a message was sent."""
        sends = self.chunk.sent != NONE
        return sends[:, self.graph.senders] & ~self.chunk.absent


def _nothing_heard(links: int) -> _LinkMemory:
    return _LinkMemory(
        newest=np.full(links, NONE),
        heard=np.zeros(links, dtype=bool),
        down=np.zeros(links, dtype=bool),
    )


def _who_forgets(chunk: Chunk) -> Array:
    steps, agents, _, forgetting = chunk.changes.T
    chosen = forgetting == 1
    forgets = np.zeros(chunk.sent.shape, dtype=bool)
    forgets[steps[chosen] - chunk.first_step, agents[chosen]] = True
    return forgets


@compiled
def _route(
    steps: tuple[int, int],
    traffic: _Traffic,
    wiring: _Wiring,
    silent: Array,
    left_out: Array,
    memory: _LinkMemory,
    tables: _RouteTables,
) -> None:
    """Fill in the tables for a range of steps. `silent` is empty if agents always send."""
    senders = wiring.senders
    receivers = wiring.receivers
    down = memory.down
    in_degree = np.ones(traffic.sent.shape[1])
    out_degree = np.ones(traffic.sent.shape[1])
    any_silent = len(silent) > 0
    for step in range(steps[0], steps[1]):
        switched = _find_sources(step, traffic, wiring, silent, left_out, memory, tables)

        # Uniform weights are shared among the links that are up. Given ones stay with the agent.
        reshared = wiring.uniform and switched
        if reshared:
            in_degree[:] = 1
            out_degree[:] = 1
            for link in range(len(senders)):
                in_degree[receivers[link]] += tables.up[step, link]
                out_degree[senders[link]] += not down[link]

        # An agent keeps whatever weight its links do not take.
        step_of_run = traffic.first_step + step
        for link in range(len(senders)):
            sender = senders[link]
            receiver = receivers[link]
            weight = 1 / in_degree[receiver] if reshared else wiring.pull[link]
            share = 1 / out_degree[sender] if reshared else wiring.push[link]
            pulls = tables.up[step, link] & tables.usable[step, link]
            sends = traffic.sent[step, sender] != NONE
            speaks = sends and not (any_silent and silent[step_of_run, sender])
            pushes = speaks & ~down[link]
            tables.pull[step, link] = weight * pulls
            tables.push[step, link] = share * pushes
            tables.pull_own[step, receiver] -= tables.pull[step, link]
            tables.push_own[step, sender] -= tables.push[step, link]


@in_place
def _find_sources(
    step: int,
    traffic: _Traffic,
    wiring: _Wiring,
    silent: Array,
    left_out: Array,
    memory: _LinkMemory,
    tables: _RouteTables,
) -> bool:
    """Fill in one step of `sources`, `usable` and `up`, and say whether any link is not up."""
    senders = wiring.senders
    newest, heard, down = memory
    step_of_run = traffic.first_step + step
    any_silent = len(silent) > 0

    # Only a message newer than all before it on its link replaces what is held.
    for use in range(traffic.first_delayed[step], traffic.first_delayed[step + 1]):
        link = traffic.delayed[use, 1]
        sent_in = traffic.delayed[use, 2]
        if sent_in > newest[link] and not (any_silent and silent[sent_in, senders[link]]):
            newest[link] = sent_in
            tables.sources[step, link] = traffic.delayed_slots[use]

    switched = False
    for link in range(len(senders)):
        sender = senders[link]
        if traffic.prompt[step, link] and not (any_silent and silent[step_of_run, sender]):
            newest[link] = step_of_run
            tables.sources[step, link] = FRESH
        arrived = tables.sources[step, link] != HELD
        remembered = heard[link] & ~traffic.forgets[step, wiring.receivers[link]]
        heard[link] = arrived | remembered
        tables.usable[step, link] = heard[link] if wiring.hold else arrived
        if traffic.sent[step, sender] != NONE:
            down[link] = traffic.absent[step, link]
        tables.up[step, link] = not (down[link] | left_out[step, link])
        switched |= not tables.up[step, link]
    return switched
