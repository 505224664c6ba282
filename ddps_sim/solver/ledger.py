"""Where the pushed mass is, when it is not with an agent. For each trial,

Σ mass + in flight + lost − duplicated − altered = the initial total + all perturbations.
"""

import numpy as np

from ddps_sim.core.graph import Graph


class Ledger:
    """Each account is [agent, number]: the mass is booked to the agent that it was meant for."""

    def __init__(self, graph: Graph, trials: int, width: int) -> None:
        self._graph, self._trials = graph, trials
        # A stalled agent has sent its shares and never updates, so its state still counts them.
        self.in_flight, self.unspent, self.lost, self.duplicated, self.altered = (
            np.zeros((graph.agents, width)) for _ in range(5)
        )

    def book(self, account: np.ndarray, links: np.ndarray, amounts: np.ndarray) -> None:
        np.add.at(account, self._graph.receivers[links], amounts)

    def totals(self) -> dict[str, np.ndarray]:
        """Each is [trial, number]."""
        sums = {name: self._by_trial(name) for name in ("lost", "duplicated", "altered")}
        return {"in_flight": self._by_trial("in_flight") - self._by_trial("unspent"), **sums}

    def net_loss(self) -> np.ndarray:
        """What faults have taken from each trial's total, less what they have added."""
        return self._by_trial("lost") - self._by_trial("duplicated") - self._by_trial("altered")

    def _by_trial(self, name: str) -> np.ndarray:
        account = getattr(self, name)
        return np.einsum("tan->tn", account.reshape(self._trials, -1, account.shape[1]))
