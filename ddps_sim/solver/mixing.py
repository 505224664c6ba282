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
    sender: int
    weight: float
    value: Array
    old: bool = False  # whether it was sent in an earlier step


class Mixer(ABC):
    has_a_row_for_each_link = False

    def __init__(self, graph: Graph, trials: int, width: int, faults: list[Distortion]) -> None:
        self._graph, self._faults, self._buffer = graph, faults, Buffer(width)
        self._each_link = np.arange(graph.links)
        self._mailboxes = np.zeros((graph.links, width))  # the newest message on each link
        self.shape = (graph.links if self.has_a_row_for_each_link else graph.agents, width)
        self.ledger = Ledger(graph, trials, width)

    def open_chunk(self, routes: Routes) -> None:
        self._routes, self._buffers = routes, len(routes.messages) > 0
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
        return range(*self._graph.first_in_link[agent : agent + 2])

    def _newest(
        self, step: int, own: Array, wire: Array, origins: Array, weights: tuple[Array, Array]
    ) -> Array:
        """Send the wire's rows, and give each agent's weighted sum of the newest that it has."""
        if self._faults:
            untouched = partial(wire.take, origins, 0)
            wire, origins = self._distorted(untouched(), step, untouched), self._each_link
        if self._buffers:
            self._buffer.keep(step, wire, origins)
        mixed = np.empty(own.shape)
        kernels.mix_newest(
            step, self._graph.first_in_link, self._routes.sources, *weights,
            own, wire, origins, self._buffer.slots, self._mailboxes, self.has_a_row_for_each_link,
            mixed,
        )  # fmt: skip
        return mixed

    def _distorted(self, on_links: Array, step: int, untouched: Callable[[], Array]) -> Array:
        for fault in self._faults:
            fault.apply(on_links, step, untouched)
        return on_links


class Pulled(Mixer):
    """Each agent averages its own value with the newest that it has from each in-neighbour."""

    def open_chunk(self, routes: Routes) -> None:
        super().open_chunk(routes)
        self._weights = routes.pull, routes.pull_own

    def mix(self, values: Array, step: int) -> Array:
        return self._newest(step, values, values, self._graph.senders, self._weights)

    def terms(self, values: Array, agent: int, step: int) -> list[Term]:
        weights, own = (table[step] for table in self._weights)
        terms = [] if self.has_a_row_for_each_link else [Term(agent, own[agent], values[agent])]
        for link in self._in_links(agent):
            sender, source = self._graph.senders[link], self._routes.sources[step, link]
            if source == FRESH:
                value = values[link if self.has_a_row_for_each_link else sender]
            else:
                value = self._mailboxes[link] if source == HELD else self._buffer.slots[source]
            terms.append(Term(sender, float(weights[link]), value, old=bool(source != FRESH)))
        return terms


class Summed(Pulled):
    """Each agent adds up the newest values of its in-neighbours, or zero where it has none.

    A sum has no weights to share out again, so a link that is down is just one that is silent.
    """

    def open_chunk(self, routes: Routes) -> None:
        super().open_chunk(routes)
        # Not a copy: if agents may be silent, the table is filled in one step at a time.
        self._weights = routes.usable, np.zeros_like(routes.pull_own)


class PerLink(Summed):
    """Each link carries its own row, and the rule sees what is in each mailbox."""

    has_a_row_for_each_link = True

    def mix(self, values: Array, step: int) -> Array:
        self._newest(step, self._nobody, values, self._each_link, self._weights)
        return np.where(self._routes.usable[step, :, None], self._mailboxes, 0)

    @cached_property
    def _nobody(self) -> Array:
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
            sender, copies = self._graph.senders[link], routes.chunk.prompt[step, link]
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

    _used, _links = np.empty(0, dtype=bool), np.empty(0, dtype=np.int64)  # of each slot

    def open_chunk(self, routes: Routes) -> None:
        never_used = ~self._used
        never_used[routes.inherited] = False
        self.ledger.book(self.ledger.lost, self._links[never_used], self._buffer.slots[never_used])
        prompt = routes.chunk.prompt.take(routes.own_cells) > 0
        self._used, self._links = np.r_[self._used[routes.inherited], prompt], routes.slot_links
        super().open_chunk(routes)

    def mix(self, values: Array, step: int) -> Array:
        routes, ledger, graph = self._routes, self.ledger, self._graph
        if self._any_stuck[step]:
            self._book_stuck(values, step)
        wire, origins, weights = values, graph.senders, routes.push
        if self._faults:
            shares = self._shares(values, step)
            wire, origins = (
                self._distorted(shares.copy(), step, partial(self._usual, values)),
                self._each_link,
            )
            ledger.book(ledger.altered, origins, wire - shares)
            weights = routes.carried
        if self._buffers:
            self._buffer.keep(step, wire, origins, weights)
        mixed = np.empty(values.shape)
        kernels.mix_shares(
            step, graph.first_in_link, routes.chunk.prompt, routes.buffered, weights,
            routes.push_own, values, wire, origins, ledger.lost, ledger.duplicated, mixed,
        )  # fmt: skip
        if self._buffers:
            start, end = routes.first_delayed[step : step + 2]
            uses = routes.delayed_receivers[start:end], routes.delayed_slots[start:end], self._used
            kernels.add_delayed_shares(*uses, self._buffer.slots, ledger.duplicated, mixed)
        return mixed

    def count_in_flight(self) -> None:
        ledger, unused = self.ledger, ~self._used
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
        self._weights = np.ones_like(routes.push), np.zeros_like(routes.push_own)

    def mix(self, values: Array, step: int) -> Array:
        routes, before = self._routes, self._received
        if self._any_stuck[step]:
            self._book_stuck(values, step)
        kernels.add_to_totals(step, routes.push, values, self._graph.senders, self._totals)
        self._received = self._newest(step, values, self._totals, self._each_link, self._weights)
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
