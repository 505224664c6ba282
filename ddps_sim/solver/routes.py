"""A chunk of timeline as weights and indices, worked out once for all its steps and values."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ddps_sim.core.compiled import in_place, never_by_address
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
    forgets: Array  # [step, agent]: whether it restarts from its initial state. Empty if none does
    all_send: bool  # whether every agent sends in every step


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
    weights_of: Array
    pull: Array
    push: Array
    pull_own: Array
    push_own: Array
    degrees: Array  # room for two numbers an agent


class StepWeights(NamedTuple):
    """Those of one step."""

    pull: Array  # [link]: a_ij, or 0
    push: Array  # [link]: b_ij, or 0
    pull_own: Array  # [agent]
    push_own: Array


class MixingTables(NamedTuple):
    """All that mixing needs to know of a chunk. See `Graph` and `Routes`."""

    first_in_link: Array
    senders: Array
    receivers: Array
    sources: Array  # [step, link]: FRESH, HELD or a slot of the buffer
    usable: Array
    copies: Array  # [step, link]: how many arrive in the step that sent them
    buffered: Array  # [step, link]: whether one may arrive later
    carried: Array  # empty, unless a fault changes the numbers
    stuck: Array  # [step, agent]: whether it sends and never updates. Empty if all update
    weights_of: Array
    pull: Array
    push: Array
    pull_own: Array
    push_own: Array
    first_slot: Array
    slot_links: Array
    first_delayed: Array
    delayed_slots: Array


class Routes:
    """Tables are [step, link] or [step, agent]. Each chunk's routes go on from the last one's.

    The weights seldom change, so a step that has those of the step before shares their row.
    """

    def __init__(
        self,
        chunk: Chunk,
        graph: Graph,
        hold: bool,
        last: "Routes | None",
        by_step: bool,
        has_distortions: bool,
    ) -> None:
        """If agents may be silent, each step is worked out `by_step`, once it is known who is."""
        self.chunk = chunk
        self.graph = graph
        self._has_distortions = has_distortions
        self.updating = chunk.updated != NONE
        self._buffer_messages(last)
        self._memory: _LinkMemory = last._memory if last else _nothing_heard(graph.links)
        self.newest = self._memory.newest

        by_link = chunk.prompt.shape
        by_agent = chunk.sent.shape
        self.sources = np.full(by_link, HELD, dtype=np.int32)
        self.usable = np.empty(by_link, dtype=bool)  # whether the receiver has a value to use
        self.up = np.empty(by_link, dtype=bool)  # whether it takes the link to be up
        self._tables = _RouteTables(
            sources=self.sources,
            usable=self.usable,
            up=self.up,
            weights_of=np.empty(chunk.steps, np.int64),  # each step's row in the other four
            pull=np.empty(by_link),
            push=np.empty(by_link),
            pull_own=np.empty(by_agent),
            push_own=np.empty(by_agent),
            degrees=np.empty((2, graph.agents)),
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
            first_delayed=self.first_delayed,
            forgets=_who_forgets(chunk),
            all_send=bool(chunk.sent.min() != NONE),
        )
        if not by_step:
            nobody = np.zeros((0, graph.agents), dtype=bool)
            self._route(0, chunk.steps, nobody, chunk.evicted)

    def weights(self, step: int) -> StepWeights:
        tables = self._tables
        row = tables.weights_of[step]
        return StepWeights(
            tables.pull[row], tables.push[row], tables.pull_own[row], tables.push_own[row]
        )

    @cached_property
    def for_mixing(self) -> tuple:
        """Its `MixingTables`, as a plain tuple."""
        chunk = self.chunk
        tables = self._tables
        empty = np.zeros((0, 0), dtype=bool)
        buffered = np.zeros(chunk.prompt.shape, dtype=bool)
        buffered.put(self.own_cells, True)
        named = MixingTables(
            first_in_link=self.graph.first_in_link,
            senders=self.graph.senders,
            receivers=self.graph.receivers,
            sources=self.sources,
            usable=self.usable,
            copies=chunk.prompt,
            buffered=buffered,
            carried=self.carried if self._has_distortions else empty,
            stuck=empty if self.updating.all() else (chunk.sent != NONE) & ~self.updating,
            weights_of=tables.weights_of,
            pull=tables.pull,
            push=tables.push,
            pull_own=tables.pull_own,
            push_own=tables.push_own,
            first_slot=self.first_slot,
            slot_links=self.slot_links,
            first_delayed=self.first_delayed,
            delayed_slots=self.delayed_slots,
        )
        return tuple(named)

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
        self.first_slot = np.searchsorted(self.messages, steps * links)  # by step
        # The messages of earlier chunks come first. These are the slots that they had before.
        older = self.messages[: self.first_slot[0]]
        self.inherited: Array = np.searchsorted(last.messages if last else older, older)
        self.first_delayed = np.searchsorted(used_in, steps)
        self.delayed_slots = np.searchsorted(self.messages, delayed)
        # Where this chunk's own buffered messages are in a flattened table of [step, link].
        self.own_cells = self.messages[len(older) :] - chunk.first_step * links

    @cached_property
    def carried(self) -> Array:
        """Whether a message was sent."""
        sends = self.chunk.sent != NONE
        return sends.take(self.graph.senders, axis=1) & ~self.chunk.absent


def _nothing_heard(links: int) -> _LinkMemory:
    return _LinkMemory(
        newest=np.full(links, NONE),
        heard=np.zeros(links, dtype=bool),
        down=np.zeros(links, dtype=bool),
    )


def _who_forgets(chunk: Chunk) -> Array:
    steps, agents, _, forgetting = chunk.changes.T
    chosen = forgetting == 1
    forgets = np.zeros(chunk.sent.shape if chosen.any() else (0, 0), dtype=bool)
    forgets[steps[chosen] - chunk.first_step, agents[chosen]] = True
    return forgets


@never_by_address
@in_place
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
    may_differ = len(silent) > 0 or not traffic.all_send  # in who sends
    row = steps[0]
    for step in range(steps[0], steps[1]):
        _find_sources(step, traffic, wiring, silent, memory, tables)
        changed = _find_usable(step, traffic, wiring, left_out, memory, tables)
        if step == steps[0] or changed or may_differ:
            row = step
            _weigh(step, traffic, wiring, silent, memory.down, tables)
        tables.weights_of[step] = row


@in_place
def _find_sources(
    step: int,
    traffic: _Traffic,
    wiring: _Wiring,
    silent: Array,
    memory: _LinkMemory,
    tables: _RouteTables,
) -> None:
    """Only a message newer than all before it on its link replaces what is held."""
    senders = wiring.senders
    newest = memory.newest
    sources = tables.sources[step]
    prompt = traffic.prompt[step]
    step_of_run = traffic.first_step + step
    any_silent = len(silent) > 0
    for use in range(traffic.first_delayed[step], traffic.first_delayed[step + 1]):
        link = traffic.delayed[use, 1]
        sent_in = traffic.delayed[use, 2]
        if sent_in > newest[link] and not (any_silent and silent[sent_in, senders[link]]):
            newest[link] = sent_in
            sources[link] = traffic.delayed_slots[use]
    for link in range(len(senders)):
        is_fresh = prompt[link] > 0
        if any_silent:
            is_fresh &= ~silent[step_of_run, senders[link]]
        newest[link] = step_of_run if is_fresh else newest[link]
        sources[link] = FRESH if is_fresh else sources[link]


@in_place
def _find_usable(
    step: int,
    traffic: _Traffic,
    wiring: _Wiring,
    left_out: Array,
    memory: _LinkMemory,
    tables: _RouteTables,
) -> bool:
    """Fill in one step of `usable` and `up`, and say whether anything differs from the last."""
    heard = memory.heard
    down = memory.down
    last = max(step - 1, 0)
    changed = False
    if len(traffic.forgets):
        for link in range(len(heard)):
            heard[link] &= ~traffic.forgets[step, wiring.receivers[link]]
    for link in range(len(heard)):
        arrived = tables.sources[step, link] != HELD
        heard[link] |= arrived
        is_usable = arrived | (heard[link] & wiring.hold)
        tables.usable[step, link] = is_usable
        changed |= is_usable != tables.usable[last, link]
    for link in range(len(heard)):
        is_down = traffic.absent[step, link]
        if not traffic.all_send and traffic.sent[step, wiring.senders[link]] == NONE:
            is_down = down[link]
        is_up = ~(is_down | left_out[step, link])
        tables.up[step, link] = is_up
        changed |= (is_down != down[link]) | (is_up != tables.up[last, link])
        down[link] = is_down
    return changed


@in_place
def _weigh(
    step: int,
    traffic: _Traffic,
    wiring: _Wiring,
    silent: Array,
    down: Array,
    tables: _RouteTables,
) -> None:
    """Fill in one row of the weights."""
    senders = wiring.senders
    receivers = wiring.receivers
    in_degree = tables.degrees[0]
    out_degree = tables.degrees[1]
    for agent in range(len(in_degree)):
        in_degree[agent] = 1
        out_degree[agent] = 1
        tables.pull_own[step, agent] = 1
        tables.push_own[step, agent] = 1

    # Uniform weights are shared among the links that are up. Given ones stay with the agent.
    reshared = False
    for link in range(len(senders)):
        reshared |= wiring.uniform & ~tables.up[step, link]
    if reshared:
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
        speaks = sends and not (len(silent) > 0 and silent[step_of_run, sender])
        pushes = speaks & ~down[link]
        tables.pull[step, link] = weight * pulls
        tables.push[step, link] = share * pushes
        tables.pull_own[step, receiver] -= tables.pull[step, link]
        tables.push_own[step, sender] -= tables.push[step, link]
