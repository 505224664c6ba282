"""Applies payload faults to the values on the links."""

from collections.abc import Sequence

import numpy as np

from ddps_sim.core.graph import Graph
from ddps_sim.core.parts import misbehaved
from ddps_sim.faults.aiming import Aimed
from ddps_sim.faults.base import PayloadFault
from ddps_sim.solver.routes import Routes


class Distortion:
    """One payload fault on one of the algorithm's values, in each trial of a batch."""

    def __init__(self, trials: Sequence[Aimed[PayloadFault]], graph: Graph, value: str) -> None:
        self._aimed = trials[0]
        self.kind = trials[0].fault.kind
        self.sizes = np.zeros((2, len(trials) * graph.links))  # each link's Σ |change|, and count
        self._struck = np.concatenate([aimed.struck for aimed in trials])
        self._generators = {
            trial * graph.links + link: aimed.key.child(*graph.pairs[link], value).generator()
            for trial, aimed in enumerate(trials)
            for link in np.flatnonzero(aimed.struck).tolist()
        }

    def apply(self, table: np.ndarray, routes: Routes, step: int) -> None:
        aimed, fault = self._aimed, self._aimed.fault
        times = routes.chunk.sent[step].take(routes.graph.senders)
        struck = self._struck & routes.carried[step] & (aimed.start <= times) & (times < aimed.end)
        before = table[struck]
        for link in np.flatnonzero(struck).tolist():
            changed = fault.distort(table[link], self._generators[link])
            if getattr(changed, "shape", None) != table.shape[1:]:
                raise misbehaved(
                    fault, f"returned {changed!r:.40}, not an array like the one given"
                )
            table[link] = changed
        change = np.where(np.isfinite(before), table[struck] - before, 0)  # or it was too late
        self.sizes[0, struck] += np.linalg.norm(change, axis=1)
        self.sizes[1] += struck
