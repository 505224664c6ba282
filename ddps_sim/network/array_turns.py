"""Asks a vectorised fault about many links or agents at once. It is the same fault code."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ddps_sim.distributions import Constant, Distribution
from ddps_sim.faults.aiming import NEVER, Aimed
from ddps_sim.faults.base import Turn
from ddps_sim.network.conditions import in_nanoseconds
from ddps_sim.randomness import Key, SideBySide, uniform
from ddps_sim.units import nanoseconds


class Durations:
    """The latency of every link, or the compute time of every agent, in nanoseconds."""

    def __init__(self, laws: Sequence[Distribution], keys: Sequence[Key]) -> None:
        self._streams = None
        if all(isinstance(law, Constant) for law in laws):
            self._fixed = np.array([nanoseconds(law.quantile(0.5)) for law in laws], dtype=np.int64)
        else:
            self._streams = SideBySide(keys, [in_nanoseconds(law) for law in laws])

    def take(self, rows: np.ndarray) -> np.ndarray:
        if self._streams is None:
            return self._fixed[rows]
        return self._streams.take(rows).astype(np.int64)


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

    def turns(self, turn: Turn, round: int, rows: np.ndarray, times: np.ndarray) -> Iterator[Any]:
        """Set the turn up for the rows that are struck now, and yield their positions in `rows`."""
        groups: list[Any] = [slice(None)]
        if self._remembers or not self._always:
            struck = self._struck[rows] & (self._start <= times) & (times < self._end)
            first_time = np.isnan(self._memory[rows])
            groups = [np.flatnonzero(struck & first_time), np.flatnonzero(struck & ~first_time)]
        for first, group in zip((True, False), groups, strict=False):
            if len(chosen := rows[group]):
                self._chosen = chosen
                turn.round, turn.nanoseconds = round, times[group]
                turn.random, turn.draw = self._random, self._draw
                turn.memory = None if first else self._memory[chosen]
                yield group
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
