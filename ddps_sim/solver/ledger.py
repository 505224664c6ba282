"""Where the pushed mass is, when it is not with an agent. For each trial,

Σ mass + in flight + lost − duplicated − altered = the initial total + all perturbations.
"""

import numpy as np
from scipy import sparse

from ddps_sim.solver.routes import Routes, distinct
from ddps_sim.solver.shelf import Shelf


class Ledger:
    """Each account is [trial, number]. They are up to date at the end of each chunk."""

    def __init__(self, trials: int, links: int, width: int) -> None:
        names = ("travelling", "unspent", "lost", "duplicated", "altered")
        self._sums = {name: np.zeros((trials, width)) for name in names}
        self._trials, self._links = trials, max(links, 1)
        self._pending = np.empty(0, dtype=np.int64)  # the keys that the last chunk left open
        self._used = np.empty(0, dtype=bool)  # of each, whether a copy has been used
        self._keys = self._steps = self._net_counts = self._pending  # of the messages settled last

    def totals(self) -> dict[str, np.ndarray]:
        sums = dict(self._sums)
        # A stalled agent has sent its shares and never updates, so its state still counts them.
        return {"in_flight": sums.pop("travelling") - sums.pop("unspent"), **sums}

    def net_loss(self) -> np.ndarray:
        """What faults have taken from the total, less what they have added."""
        return self._sums["lost"] - self._sums["duplicated"] - self._sums["altered"]

    def book_all(self, account: str, chosen: np.ndarray, amounts: np.ndarray) -> None:
        """Add the chosen rows, out of one for each link or agent of each trial."""
        self._sums[account] += self._by_trial(np.where(chosen[:, None], amounts, 0))

    def _by_trial(self, amounts: np.ndarray) -> np.ndarray:
        return amounts.reshape(self._trials, -1, amounts.shape[1]).sum(axis=1)

    def awaiting_recovery(self, pushed: np.ndarray, received: np.ndarray) -> None:
        """With running sums, whatever has been pushed and not received is still to come."""
        self._sums["travelling"] = self._by_trial(pushed) - self._by_trial(received)

    def unusual(self, routes: Routes) -> np.ndarray:
        """The keys of all messages but those that were sent, used once and done with in a step."""
        odd = routes.carried & (routes.chunk.prompt != 1)
        _, link, sent = routes.chunk.delayed.T
        keys = [self._pending, routes.keys_where(odd), routes.pending, routes.key(sent, link)]
        return distinct(np.concatenate(keys))

    def settle(self, routes: Routes, keys: np.ndarray, shelf: Shelf) -> None:
        """Enter the chunk's unusual messages, by how often each has been used."""
        chunk, inherited = routes.chunk, len(self._pending)  # being oldest, those come first
        cells = keys[inherited:] - routes.key(chunk.first_step, 0)
        step, link, sent = chunk.delayed.T
        delayed = np.searchsorted(keys, routes.key(sent, link))
        self._steps = keys // self._links  # a loss counts when it is sent, a duplicate when used
        self._steps[delayed] = step
        uses = np.bincount(delayed, minlength=len(keys))
        uses += np.r_[self._used, chunk.prompt.take(cells)]
        still_open = np.zeros(len(keys), dtype=bool)
        still_open[np.searchsorted(keys, routes.pending)] = True
        self._pending, self._used = routes.pending, uses[still_open] > 0

        self._keys, self._table, self._rows = keys, shelf.table, shelf.rows(keys)
        lost, duplicated = ~still_open & (uses == 0), (uses - 1).clip(min=0)
        self._net_counts = lost - duplicated
        self._sums["travelling"] = self._sum(still_open & (uses == 0))
        self._sums["lost"] += self._sum(lost)
        self._sums["duplicated"] += self._sum(duplicated)

    def settled_between(self, first: int, last: int) -> np.ndarray:
        """The part of the net loss just settled that fell in these steps, ends included."""
        return self._sum(self._net_counts * (first <= self._steps) * (self._steps <= last))

    def _sum(self, counts: np.ndarray) -> np.ndarray:
        """So many times each of the messages being settled, for each trial."""
        if not len(at := np.flatnonzero(counts)):
            return np.zeros_like(self._sums["lost"])
        trials = self._keys[at] % self._links * self._trials // self._links
        shape = (self._trials, len(self._table))
        return sparse.coo_array((1.0 * counts[at], (trials, self._rows[at])), shape) @ self._table
