"""Where the pushed mass is, when it is not with an agent. For each trial,

Σ mass + in flight + lost − duplicated − altered = the initial total + all perturbations.
"""

import numpy as np

from ddps_sim.solver.routes import Routes
from ddps_sim.timeline import NONE

ACCOUNTS = ("in_flight", "lost", "duplicated", "altered")


class Ledger:
    def __init__(self, trials: int, links: int, width: int) -> None:
        self.totals = {account: np.zeros((trials, width)) for account in ACCOUNTS}
        self._trials, self._links = trials, max(links, 1)
        self._used = np.empty(0, dtype=bool)  # of each pending message, whether a copy was used
        self._entries: list[tuple[str, np.ndarray, list[bool]]] = []

    def book(self, account: str, counts: np.ndarray, amounts: np.ndarray) -> None:
        """Add so many times each row. The rows are those of all trials' links, or agents."""
        by_trial = amounts.reshape(self._trials, -1, amounts.shape[1])
        self.totals[account] += (counts.reshape(self._trials, 1, -1) @ by_trial)[:, 0]

    def net_loss(self) -> np.ndarray:
        """For each trial, the length of all that faults have taken from the total or added."""
        net = self.totals["lost"] - self.totals["duplicated"] - self.totals["altered"]
        return np.linalg.norm(net, axis=1)

    def _book_parked(self, account: str, keys: np.ndarray, amounts: np.ndarray) -> None:
        trials = keys % self._links // (self._links // self._trials or 1)
        np.add.at(self.totals[account], trials, amounts)

    def open_chunk(self, routes: Routes, table: np.ndarray | None) -> None:
        """Work out what becomes of each message. With running sums, no table: none is lost."""
        chunk, graph = routes.chunk, routes.graph
        # A stalled agent has sent its shares and never updates, so its state still counts them.
        stuck = routes.carried & (chunk.updated == NONE)[:, graph.senders]
        counts = {"in_flight": -1.0 * stuck}
        if table is not None:
            base, size = chunk.first_step * graph.links, routes.carried.size
            own, still_pending = routes.use_keys >= base, routes.pending >= base
            uses = np.bincount(routes.use_keys[own] - base, minlength=size)
            settled = routes.carried.ravel().copy()
            settled[routes.pending[still_pending] - base] = False
            counts |= {"lost": settled & (uses == 0), "duplicated": (uses - 1).clip(min=0)}

            old, old_keys = routes.inherited, routes.use_keys[~own]
            amounts = table[graph.links : graph.links + len(old)]
            old_uses = self._used + np.bincount(np.searchsorted(old, old_keys), minlength=len(old))
            remains = np.isin(old, routes.pending)
            self._book_parked("lost", old, amounts * (~remains & (old_uses == 0))[:, None])
            self._book_parked("duplicated", old, amounts * (old_uses - 1).clip(min=0)[:, None])
            new_uses = uses[routes.pending[still_pending] - base]
            self._used = np.concatenate([old_uses[remains], new_uses]) > 0
        tables = {name: count.reshape(routes.carried.shape) for name, count in counts.items()}
        self._entries = [
            (name, 1.0 * t, t.any(axis=1).tolist()) for name, t in tables.items() if t.any()
        ]

    def book_step(self, step: int, amounts: np.ndarray) -> None:
        for account, counts, any_at in self._entries:
            if any_at[step]:
                self.book(account, counts[step], amounts)

    def close(self, routes: Routes, table: np.ndarray) -> None:
        """At the end, what is pending and has never been used is in flight."""
        keys = routes.pending[~self._used]
        rows = routes.graph.links + np.searchsorted(routes.parked, keys)
        self._book_parked("in_flight", keys, table[rows])
