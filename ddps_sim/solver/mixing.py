"""What happens to one value between the agents: Av if it is pulled, Bv if it is pushed."""

from abc import ABC, abstractmethod

import numpy as np

from ddps_sim.graph import Graph
from ddps_sim.solver.ledger import Ledger
from ddps_sim.solver.routes import Routes
from ddps_sim.solver.shelf import Shelf
from ddps_sim.solver.sums import RaggedSums, Sums
from ddps_sim.solver.tampering import Tampering
from ddps_sim.timeline import NONE


class Pulled:
    """Each agent averages its own value with the newest that it has from each in-neighbour."""

    def __init__(self, graph: Graph, width: int, faults: list[Tampering]) -> None:
        self._own_rows = np.arange(graph.agents)
        self._shelf = Shelf(graph, width, faults, by_link=False)
        self._average = Sums(np.r_[graph.receivers, self._own_rows], graph.agents)

    def open_chunk(self, routes: Routes) -> None:
        held = self._shelf.open_for_holding(routes)
        rows = np.hstack([held, np.tile(self._own_rows, (len(held), 1))])
        self._average.open_chunk(self._shelf.table, rows, self._weights(routes))

    def _weights(self, routes: Routes) -> np.ndarray:
        return routes.pull_weights

    def mix(self, values: np.ndarray, step: int) -> np.ndarray:
        shelf = self._shelf
        shelf.own[...] = values
        if shelf.by_link:
            shelf.spread()
        shelf.send(step)
        return self._average.add(step, to=np.zeros(values.shape))


class Summed(Pulled):
    """Each agent adds up the newest values of its in-neighbours, or zero where it has none.

    A sum has no weights to share out again, so a link that is down is just one that is silent.
    """

    def _weights(self, routes: Routes) -> np.ndarray:
        return np.hstack([routes.usable, np.zeros((routes.chunk.steps, routes.graph.agents))])


class Pushed(ABC):
    """Each agent keeps one share of its value, and sends one down each link that is up."""

    by_link = False

    def __init__(self, graph: Graph, trials: int, width: int, faults: list[Tampering]) -> None:
        self._graph, self._faults = graph, faults
        self._shelf = Shelf(graph, width, faults, self.by_link)
        self._inflow = Sums(graph.receivers, graph.agents)
        self.ledger = Ledger(trials, graph.links, width)
        # In full, because NumPy multiplies by a whole array three times as fast as by a column.
        self._usual_share = np.repeat(1 / (1 + graph.out_degree[:, None]), width, axis=1)

    @abstractmethod
    def open_chunk(self, routes: Routes) -> None: ...

    @abstractmethod
    def mix(self, values: np.ndarray, step: int) -> np.ndarray: ...

    @abstractmethod
    def close_chunk(self) -> None:
        """Bring the ledger up to date."""

    def _share_out(self, routes: Routes, values: np.ndarray, step: int) -> np.ndarray:
        share = 1 / (1 + routes.out_degree[step]) if routes.switches else self._usual_share
        np.multiply(values, share, out=self._shelf.own)
        if self._shelf.by_link:
            self._shelf.spread()
        if routes.any_stuck[step]:
            shares = self._shelf.own[self._graph.senders]
            self.ledger.book_all("unspent", routes.stuck[step], shares)
        return self._shelf.own


class Shares(Pushed):
    """Messages carry the shares themselves. A lost one is gone, and a duplicate counts twice."""

    def open_chunk(self, routes: Routes) -> None:
        self._routes, chunk, shelf = routes, routes.chunk, self._shelf
        step, link, sent = chunk.delayed.T
        self._unusual = self.ledger.unusual(routes)
        shelf.open_chunk(routes, self._unusual)
        rows = np.broadcast_to(shelf.current, chunk.prompt.shape)
        self._inflow.open_chunk(shelf.table, rows, 1.0 * chunk.prompt)
        self._delayed = None
        if len(step):
            owners, rows = self._graph.receivers[link], shelf.rows(routes.key(sent, link))
            terms = np.column_stack([step - chunk.first_step, owners, rows])
            self._delayed = RaggedSums(shelf.table, terms, chunk.steps, self._graph.agents)

    def mix(self, values: np.ndarray, step: int) -> np.ndarray:
        kept = self._share_out(self._routes, values, step)
        self._shelf.send(step)
        if self._faults:
            change = self._shelf.on_links - kept[self._graph.senders]
            self.ledger.book_all("altered", self._routes.carried[step], change)
        mixed = self._inflow.add(step, to=kept.copy())
        if self._delayed:
            self._delayed.add(step, to=mixed)
        return mixed

    def close_chunk(self) -> None:
        self.ledger.settle(self._routes, self._unusual, self._shelf)


class RunningSums(Pushed):
    """Messages carry the total ever pushed down their link, so a newer one repairs all losses."""

    by_link = True

    def __init__(self, graph: Graph, trials: int, width: int, faults: list[Tampering]) -> None:
        super().__init__(graph, trials, width, faults)
        self._totals = np.zeros((graph.links, width))
        self._received = np.zeros((graph.agents, width))

    def open_chunk(self, routes: Routes) -> None:
        self._routes, rows = routes, self._shelf.open_for_holding(routes)
        self._inflow.open_chunk(self._shelf.table, rows, 1.0 * (routes.newest != NONE))
        self._all_carried = routes.carried.all(axis=1).tolist()

    def mix(self, values: np.ndarray, step: int) -> np.ndarray:
        kept, on_links = self._share_out(self._routes, values, step), self._shelf.on_links
        if not self._all_carried[step]:
            on_links[~self._routes.carried[step]] = 0
        self._totals += on_links
        on_links[:] = self._totals
        self._shelf.send(step)
        before, self._received = self._received, self._inflow.add(step, to=np.zeros(kept.shape))
        return kept + (self._received - before)

    def close_chunk(self) -> None:
        self.ledger.awaiting_recovery(self._totals, self._received)
