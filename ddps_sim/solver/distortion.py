"""Applies payload faults to the values on the links."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ddps_sim.core.compiled import compiled
from ddps_sim.core.graph import Graph, OnLinks
from ddps_sim.core.hooks import hooks
from ddps_sim.core.parts import misbehaved
from ddps_sim.core.randomness import Generators, SideBySide
from ddps_sim.faults.aiming import Aimed
from ddps_sim.faults.base import DrawRows, PayloadFault, Payloads
from ddps_sim.solver.routes import Routes

Array = np.ndarray


class Distortion:
    """One payload fault on one of the algorithm's values, in each trial of a batch."""

    def __init__(
        self,
        trials: Sequence[Aimed[PayloadFault]],
        graph: Graph,
        name: str,
        honest: Array,
        alive: Array,
    ) -> None:
        """`honest` is [trial, agent]. The solver keeps `alive` up to date."""
        self._aimed, self._keys = trials[0], [aimed.key for aimed in trials]
        self.kind, self.alive = trials[0].fault.kind, alive.reshape(honest.shape)
        self.graph, self.name, self.honest = graph, name, honest
        self.sizes = np.zeros((2, len(trials) * graph.links))  # each link's Σ |change|, and count
        self._struck = np.concatenate([aimed.struck for aimed in trials])
        self.generators = Generators(self._keys, graph.pairs, (name,))
        self._streams: dict[DrawRows, SideBySide] = {}

    def open_chunk(self, routes: Routes) -> None:
        aimed, self._rounds = self._aimed, routes.chunk.rounds.tolist()
        self._routes, self._now = routes, np.tile(self._struck, (routes.chunk.steps, 1))
        if aimed.fault.timed:
            times = routes.chunk.sent
            self._now &= ((aimed.start <= times) & (times < aimed.end))[:, routes.graph.senders]

    def apply(self, table: Array, step: int, untouched: Callable[[], Array]) -> None:
        """Change the rows of the links that it strikes. `untouched` gives what each link would
        carry if its sender sent now and nothing were changed."""
        fault = self._aimed.fault
        (links,) = (self._now[step] & self._routes.carried[step]).nonzero()
        groups = [links]
        if not fault.vectorised and len(self._keys) > 1:
            groups = np.split(links, np.flatnonzero(np.diff(links // self.graph.links)) + 1)
        for rows in groups if len(links) else ():
            payloads = _StruckPayloads(
                self, rows, table.take(rows, 0), self._rounds[step], untouched
            )
            answer, changed = (
                hooks(fault).distort_all(payloads),
                np.empty((len(rows), table.shape[1])),
            )
            try:
                np.copyto(changed, answer, casting="safe")
            except (TypeError, ValueError):
                what = f"returned {answer!r:.40}, not an array like the values given"
                raise misbehaved(fault, what) from None
            _write(table, rows, changed, self.sizes)

    def stream(self, draw: DrawRows, width: int) -> SideBySide:
        """Each way of drawing has streams of its own, since the numbers are drawn ahead."""
        if draw not in self._streams:
            path = (self.name, len(self._streams)) if self._streams else (self.name,)
            generators = Generators(self._keys, self.graph.pairs, path)
            self._streams[draw] = SideBySide(
                generators, lambda generator, count: draw(generator, count, width), 250, width
            )
        return self._streams[draw]


class _StruckPayloads(OnLinks, Payloads):
    """Works out names and the honest agents' values only if a fault asks for them."""

    def __init__(
        self, source: Distortion, rows: Array, values: Array, round: int, untouched: Any
    ) -> None:
        self._source, self._graph, self._rows, self._untouched = (
            source,
            source.graph,
            rows,
            untouched,
        )
        self.values, self.round, self.name = values, round, source.name

    def draw(self, draw: DrawRows) -> Array:
        return self._source.stream(draw, self.values.shape[1]).take(self._rows)

    @property
    def generators(self) -> list[np.random.Generator]:
        return [self._source.generators[row] for row in self._rows.tolist()]

    @property
    def link(self) -> Array:
        return self._rows % self._graph.links

    @cached_property
    def honest(self) -> Array:
        graph, trials = self._graph, self._rows[[0, -1]] // self._graph.links
        if trials[0] != trials[1]:
            raise ValueError("a fault that looks at `honest` cannot be vectorised")
        on_links = self._untouched()[trials[0] * graph.links :][: graph.links]
        honest, alive = self._source.honest[trials[0]], self._source.alive[trials[0]]
        return (graph.mean_over_out_links @ on_links)[honest & (alive | ~(honest & alive).any())]


@compiled
def _write(table: Array, rows: Array, changed: Array, sizes: Array) -> None:
    for at, row in enumerate(rows):
        square = 0.0
        for column in range(table.shape[1]):
            if np.isfinite(table[row, column]):  # or the run had overflowed already
                square += (changed[at, column] - table[row, column]) ** 2
            table[row, column] = changed[at, column]
        sizes[0, row] += np.sqrt(square)
        sizes[1, row] += 1
