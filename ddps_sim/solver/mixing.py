"""What happens to one value between the agents: Av if it is pulled, Bv if it is pushed."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from ddps_sim.graph import Graph
from ddps_sim.solver.ledger import Ledger
from ddps_sim.solver.routes import Routes
from ddps_sim.solver.tampering import Tampering


class Mixer(ABC):
    """Keeps the table of messages that `Routes` describes, for one value."""

    def __init__(self, graph: Graph, width: int, faults: list[Tampering], ledger: Ledger) -> None:
        self._graph, self._faults, self.ledger = graph, faults, ledger
        self._table = np.zeros((graph.links, width))

    def open_chunk(self, routes: Routes) -> None:
        self._routes, links, old = routes, self._graph.links, self._table
        self._table = np.empty((links + len(routes.parked), old.shape[1]))
        self._table[links : links + len(routes.inherited)] = old[routes.inherited_rows]
        self._sent = self._table[:links]

    def _load(self, values: np.ndarray) -> None:
        """Put each agent's value on each of its out-links."""
        values.take(self._graph.senders, axis=0, out=self._sent, mode="clip")  # clip: no buffering

    def _transmit(self, step: int) -> None:
        for fault in self._faults:
            fault.apply(self._sent, self._routes, step)
        rows, links = self._routes.parking(step)
        if len(links):
            self._table[rows] = self._sent[links]

    @abstractmethod
    def mix(self, values: np.ndarray, step: int) -> np.ndarray: ...

    def close(self) -> None:  # noqa: B027 (only mass needs accounts)
        """Settle the ledger at the end of the run."""


def _by_receiver(receivers: np.ndarray, agents: int) -> sparse.csr_array:
    """The matrix that adds row r into row receivers[r]."""
    columns = np.arange(len(receivers))
    return sparse.csr_array((np.ones(len(columns)), (receivers, columns)), (agents, len(columns)))


class Pulled(Mixer):
    """Each agent averages its own value with the newest that it has from each in-neighbour."""

    def __init__(self, graph: Graph, width: int, faults: list[Tampering], ledger: Ledger) -> None:
        super().__init__(graph, width, faults, ledger)
        self._known = np.zeros((graph.links + graph.agents, width))  # held values, then their own
        self._average = _by_receiver(np.r_[graph.receivers, : graph.agents], graph.agents)

    def open_chunk(self, routes: Routes) -> None:
        super().open_chunk(routes)
        self._weights = routes.pull_weights.take(self._average.indices, axis=1)

    def mix(self, values: np.ndarray, step: int) -> np.ndarray:
        self._load(values)
        self._transmit(step)
        links, rows = self._routes.fresh(step)
        self._known[links] = self._table[rows]
        self._known[self._graph.links :] = values
        self._average.data = self._weights[step]
        return self._average @ self._known


class Pushed(Mixer):
    """Each agent keeps one share and sends one down each link. A lost share is gone."""

    def open_chunk(self, routes: Routes) -> None:
        super().open_chunk(routes)
        self.ledger.open_chunk(routes, self._table)

    def mix(self, values: np.ndarray, step: int) -> np.ndarray:
        share = values * self._routes.share[step]
        self._load(share)
        self._transmit(step)
        if self._faults:
            change = self._sent - share[self._graph.senders]
            self.ledger.book("altered", 1.0 * self._routes.carried[step], change)
        self.ledger.book_step(step, self._sent)
        share += self._routes.inflow(step) @ self._table
        return share

    def close(self) -> None:
        self.ledger.close(self._routes, self._table)


class RunningSums(Mixer):
    """Each link carries the total ever pushed down it, so any newer message repairs all losses."""

    def __init__(self, graph: Graph, width: int, faults: list[Tampering], ledger: Ledger) -> None:
        super().__init__(graph, width, faults, ledger)
        self._totals, self._seen = np.zeros((2, graph.links, width))
        self._sum = _by_receiver(graph.receivers, graph.agents)
        self._received = np.zeros((graph.agents, width))

    def open_chunk(self, routes: Routes) -> None:
        super().open_chunk(routes)
        self.ledger.open_chunk(routes, None)
        self._all_carried = routes.carried.all(axis=1).tolist()

    def mix(self, values: np.ndarray, step: int) -> np.ndarray:
        share = values * self._routes.share[step]
        self._load(share)
        if not self._all_carried[step]:
            self._sent[~self._routes.carried[step]] = 0
        self.ledger.book_step(step, self._sent)
        self._totals += self._sent
        self._sent[:] = self._totals
        self._transmit(step)
        links, rows = self._routes.fresh(step)
        self._seen[links] = self._table[rows]
        before, self._received = self._received, self._sum @ self._seen
        share += self._received - before
        return share

    def close(self) -> None:
        self.ledger.book("in_flight", np.ones(self._graph.links), self._totals - self._seen)
