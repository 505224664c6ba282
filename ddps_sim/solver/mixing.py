"""What happens to one value between the agents: Av if it is pulled, Bv if it is pushed."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ddps_sim.core.graph import Graph
from ddps_sim.network.timeline import NONE
from ddps_sim.solver import kernels
from ddps_sim.solver.buffer import Buffer
from ddps_sim.solver.distortion import Distortion
from ddps_sim.solver.ledger import Ledger
from ddps_sim.solver.routes import FRESH, HELD, Routes

Array = np.ndarray


class Term(NamedTuple):
    """One sender's part in an agent's weighted sum."""

    sender: int
    weight: float
    value: Array
    old: bool = False  # whether it was sent in an earlier step


class Mixer(ABC):
    """Carries one of the algorithm's values over the links, a step at a time."""

    has_a_row_for_each_link = False

    def __init__(self, graph: Graph, trials: int, width: int, faults: list[Distortion]) -> None:
        self._graph = graph
        self._faults = faults
        self._buffer = Buffer(width)
        self._each_link = np.arange(graph.links)
        self._mailboxes = np.zeros((graph.links, width))  # the newest message on each link
        rows = graph.links if self.has_a_row_for_each_link else graph.agents
        self.shape = (rows, width)
        self.ledger = Ledger(graph, trials, width)

    def open_chunk(self, routes: Routes) -> None:
        self._routes = routes
        self._uses_buffer = len(routes.messages) > 0
        self._buffer.open_chunk(routes)
        for fault in self._faults:
            fault.open_chunk(routes)

    @abstractmethod
    def mix(self, values: Array, step: int) -> Array: ...

    def count_in_flight(self) -> None:  # noqa: B027 (only mass can be)
        """Bring that account of the ledger up to date."""

    def missing(self, agents: Array) -> tuple[Array, Array]:
        """The mass that was meant for these agents: what is lost, and what awaits recovery."""
        lost = self.ledger.lost[agents]
        return lost, 0 * lost

    def terms(self, values: Array, agent: int, step: int) -> list[Term]:
        """What went into an agent's row in the step just mixed, before any fault changed it."""
        return []

    def _in_links(self, agent: int) -> range:
        first = self._graph.first_in_link
        return range(first[agent], first[agent + 1])

    def _weigh_newest_by(self, weights: Array, own_weights: Array) -> None:
        """Give `_newest` its tables for the chunk that has just been opened."""
        self._tables = kernels.NewestTables(
            first_in_link=self._graph.first_in_link,
            sources=self._routes.sources,
            weights=weights,
            own_weights=own_weights,
            buffer=self._buffer.slots,
            mailboxes=self._mailboxes,
            keeps_all=self.has_a_row_for_each_link,
        )
        self._plain_tables = tuple(self._tables)

    def _newest(self, step: int, own: Array, wire: Array, origins: Array) -> Array:
        """Send the wire's rows, and give each agent's weighted sum of the newest that it has."""
        if self._faults:
            untouched = partial(wire.take, origins, 0)
            wire = self._distorted(untouched(), step, untouched)
            origins = self._each_link
        if self._uses_buffer:
            self._buffer.keep(step, wire, origins)
        mixed = np.empty(own.shape)
        kernels.mix_newest(step, self._plain_tables, own, wire, origins, mixed)
        return mixed

    def _distorted(self, on_links: Array, step: int, untouched: Callable[[], Array]) -> Array:
        for fault in self._faults:
            fault.apply(on_links, step, untouched)
        return on_links


class Pulled(Mixer):
    """Each agent averages its own value with the newest that it has from each in-neighbour."""

    def open_chunk(self, routes: Routes) -> None:
        super().open_chunk(routes)
        self._weigh_newest_by(routes.pull, routes.pull_own)

    def mix(self, values: Array, step: int) -> Array:
        return self._newest(step, values, values, self._graph.senders)

    def terms(self, values: Array, agent: int, step: int) -> list[Term]:
        terms = []
        if not self.has_a_row_for_each_link:
            terms.append(Term(agent, self._tables.own_weights[step, agent], values[agent]))
        for link in self._in_links(agent):
            sender = self._graph.senders[link]
            source = self._routes.sources[step, link]
            if source == FRESH:
                value = values[link if self.has_a_row_for_each_link else sender]
            elif source == HELD:
                value = self._mailboxes[link]
            else:
                value = self._buffer.slots[source]
            weight = float(self._tables.weights[step, link])
            terms.append(Term(sender, weight, value, old=bool(source != FRESH)))
        return terms


class Summed(Pulled):
    """Each agent adds up the newest values of its in-neighbours, or zero where it has none.

    A sum has no weights to share out again, so a link that is down is just one that is silent.
    """

    def open_chunk(self, routes: Routes) -> None:
        super().open_chunk(routes)
        # Not a copy: if agents may be silent, the table is filled in one step at a time.
        self._weigh_newest_by(routes.usable, np.zeros_like(routes.pull_own))


class PerLink(Summed):
    """Each link carries its own row, and the rule sees what is in each mailbox."""

    has_a_row_for_each_link = True

    def mix(self, values: Array, step: int) -> Array:
        self._newest(step, self._zero_for_each_agent, values, self._each_link)
        return np.where(self._routes.usable[step, :, None], self._mailboxes, 0)

    @cached_property
    def _zero_for_each_agent(self) -> Array:
        return np.zeros((self._graph.agents, self._mailboxes.shape[1]))


class Pushed(Mixer):
    """Each agent keeps one share of its value, and sends one down each link that is up."""

    def open_chunk(self, routes: Routes) -> None:
        super().open_chunk(routes)
        self._stuck = (routes.chunk.sent != NONE) & (routes.chunk.updated == NONE)
        self._any_stuck = self._stuck.any(axis=1).tolist()

    def terms(self, values: Array, agent: int, step: int) -> list[Term]:
        routes = self._routes
        terms = [Term(agent, routes.push_own[step, agent], values[agent])]
        for link in self._in_links(agent):
            sender = self._graph.senders[link]
            copies = routes.chunk.prompt[step, link]
            terms.append(Term(sender, copies * routes.push[step, link], values[sender]))
        return terms

    def _shares(self, values: Array, step: int) -> Array:
        return self._routes.push[step, :, None] * values.take(self._graph.senders, 0)

    def _usual(self, values: Array) -> Array:
        """The shares if every agent sent, and every link were up."""
        return self._graph.push[:, None] * values[self._graph.senders]

    def _book_stuck(self, values: Array, step: int) -> None:
        links = np.flatnonzero(self._stuck[step, self._graph.senders])
        self.ledger.book(self.ledger.unspent, links, self._shares(values, step)[links])


class Shares(Pushed):
    """Messages carry the shares themselves. A lost one is gone, and a duplicate counts twice."""

    # For each slot of the buffer: whether a copy of its message has been used, and its link.
    _used = np.empty(0, dtype=bool)
    _links = np.empty(0, dtype=np.int64)

    def open_chunk(self, routes: Routes) -> None:
        never_used = ~self._used
        never_used[routes.inherited] = False
        self.ledger.book(self.ledger.lost, self._links[never_used], self._buffer.slots[never_used])
        prompt = routes.chunk.prompt.take(routes.own_cells) > 0
        self._used = np.r_[self._used[routes.inherited], prompt]
        self._links = routes.slot_links
        super().open_chunk(routes)
        self._share_tables = kernels.ShareTables(
            first_in_link=self._graph.first_in_link,
            copies=routes.chunk.prompt,
            buffered=routes.buffered,
            # Faults act on the shares, so the wire then holds rows that are weighted already.
            weights=routes.carried if self._faults else routes.push,
            kept=routes.push_own,
            lost=self.ledger.lost,
            duplicated=self.ledger.duplicated,
        )
        self._plain_tables = tuple(self._share_tables)

    def mix(self, values: Array, step: int) -> Array:
        if self._any_stuck[step]:
            self._book_stuck(values, step)
        wire = values
        origins = self._graph.senders
        if self._faults:
            shares = self._shares(values, step)
            wire = self._distorted(shares.copy(), step, partial(self._usual, values))
            origins = self._each_link
            self.ledger.book(self.ledger.altered, origins, wire - shares)
        mixed = np.empty(values.shape)
        kernels.mix_shares(step, self._plain_tables, values, wire, origins, mixed)
        if self._uses_buffer:
            self._buffer.keep(step, wire, origins, self._share_tables.weights)
            self._add_delayed(step, mixed)
        return mixed

    def _add_delayed(self, step: int, mixed: Array) -> None:
        """Add the shares that were sent in earlier steps and arrive in this one."""
        routes = self._routes
        start, end = routes.first_delayed[step : step + 2]
        receivers = routes.delayed_receivers[start:end]
        slots = routes.delayed_slots[start:end]
        kernels.add_delayed_shares(
            receivers, slots, self._used, self._buffer.slots, self.ledger.duplicated, mixed
        )

    def count_in_flight(self) -> None:
        ledger = self.ledger
        unused = ~self._used
        ledger.in_flight[:] = 0
        ledger.book(ledger.in_flight, self._links[unused], self._buffer.slots[unused])


class RunningSums(Pushed):
    """Messages carry the total ever pushed down their link, so a newer one repairs all losses."""

    def __init__(self, graph: Graph, trials: int, width: int, faults: list[Distortion]) -> None:
        super().__init__(graph, trials, width, faults)
        self._totals = np.zeros((graph.links, width))
        self._received = np.zeros((graph.agents, width))

    def open_chunk(self, routes: Routes) -> None:
        super().open_chunk(routes)
        self._weigh_newest_by(np.ones_like(routes.push), np.zeros_like(routes.push_own))

    def mix(self, values: Array, step: int) -> Array:
        routes = self._routes
        before = self._received
        if self._any_stuck[step]:
            self._book_stuck(values, step)
        kernels.add_to_totals(step, routes.push, values, self._graph.senders, self._totals)
        self._received = self._newest(step, values, self._totals, self._each_link)
        kernels.add_new_totals(step, routes.push_own, values, self._received, before)
        return before

    def missing(self, agents: Array) -> tuple[Array, Array]:
        first = self._graph.first_in_link
        waiting = -self._received[agents]
        kernels.add_in_links(first, agents, self._totals, waiting)
        return self.ledger.lost[agents], waiting

    def count_in_flight(self) -> None:
        """Whatever has been pushed and not received is still to come."""
        self.ledger.in_flight[:] = self._graph.sum_at_receivers(self._totals) - self._received
