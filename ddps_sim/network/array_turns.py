"""Asks a vectorised fault about many links or agents at once. It is the same fault code."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ddps_sim.distributions import Constant, Distribution
from ddps_sim.faults.aiming import NEVER, Aimed
from ddps_sim.faults.base import Turn
from ddps_sim.network.conditions import in_nanoseconds
from ddps_sim.randomness import ALL, Key, Rows, SideBySide, uniform
from ddps_sim.units import nanoseconds


def rows_where(chosen: np.ndarray) -> Rows:
    rows = chosen.nonzero()[0]
    return ALL if len(rows) == len(chosen) else rows


class Durations:
    """The latency of every link, or the compute time of every agent, in nanoseconds."""

    def __init__(self, laws: Sequence[Distribution], keys: Sequence[Key]) -> None:
        self._streams = None
        if all(isinstance(law, Constant) for law in laws):
            self._fixed = np.array([nanoseconds(law.quantile(0.5)) for law in laws], dtype=np.int64)
        else:
            self._streams = SideBySide(keys, [in_nanoseconds(law) for law in laws])

    def fill(self, durations: np.ndarray, rows: Rows) -> None:
        durations[rows] = self._fixed[rows] if self._streams is None else self._streams.take(rows)


class BatchFault:
    """One fault, aimed for each trial of a batch."""

    def __init__(self, trials: Sequence[Aimed[Any]], targets: Sequence[tuple[int, ...]]) -> None:
        self.fault, self._start, self._end = trials[0].fault, trials[0].start, trials[0].end
        self._struck = np.concatenate([aimed.struck for aimed in trials])
        self._always = self._struck.all() and (self._start, self._end) == (0, NEVER)
        self._keys = [aimed.key.child(*target) for aimed in trials for target in targets]
        self._uniform = SideBySide(self._keys, [uniform] * len(self._keys))
        self._laws: dict[Distribution, SideBySide] = {}
        self._memory = np.full(len(self._keys), np.nan)  # NaN stands for None
        self._remembers = False

    def turns(self, turn: Turn, round: int, rows: Rows, times: np.ndarray) -> Iterator[Rows]:
        """Set the turn up for those of the rows that are struck now, and yield which they are."""
        groups = [(rows, False)]
        if self._remembers or not self._always:
            struck = np.zeros(len(times), dtype=bool)
            struck[rows] = (self._struck & (self._start <= times) & (times < self._end))[rows]
            known = struck & ~np.isnan(self._memory)
            groups = [(rows_where(g), g is known) for g in (struck & ~known, known) if g.any()]
        for chosen, has_memory in groups:
            self._chosen = chosen
            turn.round, turn.nanoseconds = round, times[chosen]
            turn.random, turn.draw = self._random, self._draw
            turn.memory = self._memory[chosen] if has_memory else None
            yield chosen
            if turn.memory is not None:
                self._memory[chosen], self._remembers = turn.memory, True

    def _random(self) -> np.ndarray:
        return self._uniform.take(self._chosen)

    def _draw(self, law: Distribution) -> Any:
        if isinstance(law, Constant):
            return law.value
        if law not in self._laws:
            keys = [key.child("draw", len(self._laws)) for key in self._keys]
            self._laws[law] = SideBySide(keys, [law.sample] * len(keys))
        return self._laws[law].take(self._chosen)
