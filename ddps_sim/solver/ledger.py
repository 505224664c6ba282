"""Where the pushed mass is, when it is not with an agent. For each trial,

Σ mass + in flight + lost − duplicated − altered = the initial total + all perturbations.
"""

import numpy as np

from ddps_sim.core.graph import Graph
from ddps_sim.solver import kernels


class Ledger:
    """Each account is [agent, number]: the mass is booked to the agent that it was meant for."""

    def __init__(self, graph: Graph, trials: int, width: int) -> None:
        self._graph = graph
        self._trials = trials
        self.accounts = np.zeros((5, graph.agents, width))
        self.lost = self.accounts[kernels.LOST]
        self.duplicated = self.accounts[kernels.DUPLICATED]
        self.altered = self.accounts[kernels.ALTERED]
        self.in_flight = self.accounts[kernels.IN_FLIGHT]
        # A stalled agent has sent its shares and never updates, so its state still counts them.
        self.unspent = self.accounts[kernels.UNSPENT]

    def book(self, account: np.ndarray, links: np.ndarray, amounts: np.ndarray) -> None:
        kernels.add_rows_at(account, self._graph.receivers[links], amounts)

    def totals(self) -> dict[str, np.ndarray]:
        """Each is [trial, number]."""
        by_trial = self.accounts.reshape(len(self.accounts), self._trials, -1, self.lost.shape[1])
        lost, duplicated, altered, in_flight, unspent = by_trial.sum(axis=2)
        in_flight = in_flight - unspent
        return {"in_flight": in_flight, "lost": lost, "duplicated": duplicated, "altered": altered}

    def net_loss(self) -> np.ndarray:
        """What faults have taken from each trial's total, less what they have added."""
        loss = np.zeros((self._trials, self.accounts.shape[2]))
        kernels.add_net_loss(self.accounts, loss)
        return loss
