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

EXPECTED_DRAWS = 250  # messages on each link, which a stream of random rows is sized for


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
        self._aimed = trials[0]
        self._keys = [aimed.key for aimed in trials]
        self.kind = self._aimed.fault.kind
        self.graph = graph
        self.name = name
        self.honest = honest
        self.alive = alive.reshape(honest.shape)
        self.sizes = np.zeros((2, len(trials) * graph.links))  # each link's Σ |change|, and count
        self._struck = np.concatenate([aimed.struck for aimed in trials])
        self.generators = Generators(self._keys, graph.pairs, (name,))
        self._streams: dict[DrawRows, SideBySide] = {}

    def open_chunk(self, routes: Routes) -> None:
        aimed = self._aimed
        self._routes = routes
        self._rounds = routes.chunk.rounds.tolist()
        self._strikes = np.tile(self._struck, (routes.chunk.steps, 1))  # [step, link]
        if aimed.fault.timed:
            sent = routes.chunk.sent
            in_its_time = (aimed.start <= sent) & (sent < aimed.end)
            self._strikes &= in_its_time[:, routes.graph.senders]

    def apply(self, table: Array, step: int, untouched: Callable[[], Array]) -> None:
        """Change the rows of the links that it strikes. `untouched` gives what each link would
        carry if its sender sent now and nothing were changed."""
        fault = self._aimed.fault
        (links,) = (self._strikes[step] & self._routes.carried[step]).nonzero()
        if not len(links):
            return
        groups = [links]
        if not fault.vectorised and len(self._keys) > 1:  # it is asked about one trial at a time
            trials = links // self.graph.links
            groups = np.split(links, np.flatnonzero(np.diff(trials)) + 1)
        for rows in groups:
            values = table.take(rows, 0)
            payloads = _StruckPayloads(self, rows, values, self._rounds[step], untouched)
            answer = hooks(fault).distort_all(payloads)
            changed = np.empty((len(rows), table.shape[1]))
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

            def sample(generator: np.random.Generator, count: int) -> Array:
                return draw(generator, count, width)

            self._streams[draw] = SideBySide(generators, sample, EXPECTED_DRAWS, width)
        return self._streams[draw]


class _StruckPayloads(OnLinks, Payloads):
    """Works out names and the honest agents' values only if a fault asks for them."""

    def __init__(
        self, source: Distortion, rows: Array, values: Array, round: int, untouched: Any
    ) -> None:
        self._source = source
        self._graph = source.graph
        self._rows = rows
        self._untouched = untouched
        self.values = values
        self.round = round
        self.name = source.name

    def draw(self, draw: DrawRows) -> Array:
        return self._source.stream(draw, self.values.shape[1]).take(self._rows)

    @property
    def generators(self) -> list[np.random.Generator]:
        return [self._source.generators[row] for row in self._rows.tolist()]

    @property
    def link(self) -> Array:
        return self._rows % self._graph.links

    @property
    def weight(self) -> Array:
        return self._graph.pull[self.link]

    @cached_property
    def honest(self) -> Array:
        graph = self._graph
        first = self._trial * graph.links
        by_agent = graph.mean_over_out_links @ self._untouched()[first : first + graph.links]
        return by_agent[self._honest_and_running]

    @property
    def honest_agents(self) -> Array:
        return self._graph.name_array[self._honest_and_running]

    @property
    def _trial(self) -> int:
        first, last = self._rows[[0, -1]] // self._graph.links
        if first != last:
            raise ValueError("a fault that looks at `honest` cannot be vectorised")
        return int(first)

    @property
    def _honest_and_running(self) -> Array:
        honest = self._source.honest[self._trial]
        running = honest & self._source.alive[self._trial]
        return running if running.any() else honest


@compiled
def _write(table: Array, rows: Array, changed: Array, sizes: Array) -> None:
    """Put the changed rows in the table, and add the size of each change to `sizes`."""
    for at, row in enumerate(rows):
        square = 0.0
        for column in range(table.shape[1]):
            if np.isfinite(table[row, column]):  # or the run had overflowed already
                square += (changed[at, column] - table[row, column]) ** 2
            table[row, column] = changed[at, column]
        sizes[0, row] += np.sqrt(square)
        sizes[1, row] += 1
