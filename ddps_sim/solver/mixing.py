"""What happens to one value between the agents: Av if it is pulled, Bv if it is pushed.

Each class keeps what the network holds of its value. The arithmetic is in `kernels.py`.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np

from ddps_sim.core.graph import Graph
from ddps_sim.solver import kernels
from ddps_sim.solver.distortion import Distortion
from ddps_sim.solver.ledger import Ledger
from ddps_sim.solver.routes import FRESH, HELD, Routes

Array = np.ndarray
SPARE_ONE_IN = 4  # a buffer that grows takes one spare slot for every so many that it needs


class Term(NamedTuple):
    """One sender's part in an agent's weighted sum."""

    sender: int
    weight: float
    value: Array
    old: bool = False  # whether it was sent in an earlier step


class Mixer:
    """Carries one of the algorithm's values over the links, a step at a time."""

    way: ClassVar[int]
    has_a_row_for_each_link = False

    def __init__(self, graph: Graph, trials: int, width: int, faults: list[Distortion]) -> None:
        self._graph = graph
        self._faults = faults
        self._each_link = np.arange(graph.links)
        rows = graph.links if self.has_a_row_for_each_link else graph.agents
        self.shape = (rows, width)
        self.ledger = Ledger(graph, trials, width)
        nothing = np.zeros((0, width))
        self._room_for_slots = nothing
        self.store = kernels.Store(
            way=self.way,
            keeps_all=self.has_a_row_for_each_link,
            is_weighted=bool(faults),
            mailboxes=np.zeros((graph.links, width)),
            buffer=nothing,
            used=np.empty(0, dtype=bool),
            totals=nothing,
            received=nothing,
            accounts=self.ledger.accounts,
        )

    def open_chunk(self, routes: Routes) -> None:
        self._routes = routes
        self.store = self.store._replace(buffer=self._buffer_for(routes))
        self._plain_store = tuple(self.store)
        for fault in self._faults:
            fault.open_chunk(routes)

    def _buffer_for(self, routes: Routes) -> Array:
        """A row, called a slot, for each message that is used after the step that sent it."""
        size = len(routes.messages)
        inherited = self.store.buffer[routes.inherited]
        if size > len(self._room_for_slots):  # fresh memory is slow to touch, so the old is reused
            self._room_for_slots = np.zeros((size + size // SPARE_ONE_IN, self.shape[1]))
        self._room_for_slots[: len(inherited)] = inherited
        return self._room_for_slots[:size]

    def mix(self, values: Array, step: int) -> Array:
        return self._send(step, values, values, self._graph.senders)

    def count_in_flight(self) -> None:
        """Bring that account of the ledger up to date. Only mass can be in flight."""

    def missing(self, agents: Array) -> tuple[Array, Array]:
        """The mass that was meant for these agents: what is lost, and what awaits recovery."""
        lost = self.ledger.lost[agents]
        return lost, 0 * lost

    def terms(self, values: Array, agent: int, step: int) -> list[Term]:
        """What went into an agent's row in the step just mixed, before any fault changed it."""
        raise NotImplementedError

    def _in_links(self, agent: int) -> range:
        first = self._graph.first_in_link
        return range(first[agent], first[agent + 1])

    def _send(self, step: int, own: Array, wire: Array, origins: Array) -> Array:
        if self._faults:
            wire = self._distorted(step, wire, origins)
            origins = self._each_link
        mixed = np.empty(own.shape)
        kernels.mix(step, self._routes.for_mixing, self._plain_store, own, wire, origins, mixed)
        return mixed

    def _distorted(self, step: int, wire: Array, origins: Array) -> Array:
        """What each link carries once the faults have changed it."""
        untouched = partial(wire.take, origins, 0)
        return self._apply_faults(untouched(), step, untouched)

    def _apply_faults(self, on_links: Array, step: int, untouched: Callable[[], Array]) -> Array:
        for fault in self._faults:
            fault.apply(on_links, step, untouched)
        return on_links


class Pulled(Mixer):
    """Each agent averages its own value with the newest that it has from each in-neighbour."""

    way = kernels.PULLED

    def terms(self, values: Array, agent: int, step: int) -> list[Term]:
        own_weight, weights = self._weights(agent, step)
        terms = [] if self.has_a_row_for_each_link else [Term(agent, own_weight, values[agent])]
        for link in self._in_links(agent):
            sender = self._graph.senders[link]
            source = self._routes.sources[step, link]
            if source == FRESH:
                value = values[link if self.has_a_row_for_each_link else sender]
            elif source == HELD:
                value = self.store.mailboxes[link]
            else:
                value = self.store.buffer[source]
            terms.append(Term(sender, float(weights[link]), value, old=bool(source != FRESH)))
        return terms

    def _weights(self, agent: int, step: int) -> tuple[float, Array]:
        """The agent's own, and that of every link."""
        weights = self._routes.weights(step)
        return weights.pull_own[agent], weights.pull


class Summed(Pulled):
    """Each agent adds up the newest values of its in-neighbours, or zero where it has none.

    A sum has no weights to share out again, so a link that is down is just one that is silent.
    """

    way = kernels.SUMMED

    def _weights(self, agent: int, step: int) -> tuple[float, Array]:
        return 0.0, self._routes.usable[step]


class PerLink(Summed):
    """Each link carries its own row, and the rule sees what is in each mailbox."""

    has_a_row_for_each_link = True

    def mix(self, values: Array, step: int) -> Array:
        self._send(step, self._zero_for_each_agent, values, self._each_link)
        return np.where(self._routes.usable[step, :, None], self.store.mailboxes, 0)

    @cached_property
    def _zero_for_each_agent(self) -> Array:
        return np.zeros((self._graph.agents, self.shape[1]))


class Pushed(Mixer):
    """Each agent keeps one share of its value, and sends one down each link that is up."""

    def terms(self, values: Array, agent: int, step: int) -> list[Term]:
        weights = self._routes.weights(step)
        terms = [Term(agent, weights.push_own[agent], values[agent])]
        for link in self._in_links(agent):
            sender = self._graph.senders[link]
            copies = self._routes.chunk.prompt[step, link]
            terms.append(Term(sender, copies * weights.push[link], values[sender]))
        return terms


class Shares(Pushed):
    """Messages carry the shares themselves. A lost one is gone, and a duplicate counts twice."""

    way = kernels.SHARES
    _links = np.empty(0, dtype=np.int64)  # of each slot of the buffer

    def open_chunk(self, routes: Routes) -> None:
        store = self.store
        if len(store.used):
            never_used = ~store.used
            never_used[routes.inherited] = False
            self.ledger.book(self.ledger.lost, self._links[never_used], store.buffer[never_used])
        prompt = routes.chunk.prompt.take(routes.own_cells) > 0
        self.store = store._replace(used=np.concatenate([store.used[routes.inherited], prompt]))
        self._links = routes.slot_links
        super().open_chunk(routes)

    def _distorted(self, step: int, wire: Array, origins: Array) -> Array:
        """Faults act on the shares, so the rows that they leave are weighted already."""
        shares = self._routes.weights(step).push[:, None] * wire.take(origins, 0)
        changed = self._apply_faults(shares.copy(), step, partial(self._usual, wire))
        self.ledger.book(self.ledger.altered, self._each_link, changed - shares)
        return changed

    def _usual(self, values: Array) -> Array:
        """The shares if every agent sent, and every link were up."""
        return self._graph.push[:, None] * values[self._graph.senders]

    def count_in_flight(self) -> None:
        ledger = self.ledger
        unused = ~self.store.used
        ledger.in_flight[:] = 0
        ledger.book(ledger.in_flight, self._links[unused], self.store.buffer[unused])


class RunningSums(Pushed):
    """Messages carry the total ever pushed down their link, so a newer one repairs all losses."""

    way = kernels.RUNNING_SUMS

    def __init__(self, graph: Graph, trials: int, width: int, faults: list[Distortion]) -> None:
        super().__init__(graph, trials, width, faults)
        self.store = self.store._replace(
            totals=np.zeros((graph.links, width)), received=np.zeros((graph.agents, width))
        )

    def mix(self, values: Array, step: int) -> Array:
        totals = self.store.totals
        if self._faults:  # they strike the totals, so those must be ready first
            shares = self._routes.weights(step).push
            kernels.add_to_totals(shares, self._graph.senders, values, totals)
        return self._send(step, values, totals, self._each_link)

    def missing(self, agents: Array) -> tuple[Array, Array]:
        waiting = -self.store.received[agents]
        kernels.add_in_links(self._graph.first_in_link, agents, self.store.totals, waiting)
        return self.ledger.lost[agents], waiting

    def count_in_flight(self) -> None:
        """Whatever has been pushed and not received is still to come."""
        pushed = self._graph.sum_at_receivers(self.store.totals)
        self.ledger.in_flight[:] = pushed - self.store.received
