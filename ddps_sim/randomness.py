"""Random streams, each keyed by what it is for, so that no draw disturbs another."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

Draw = Callable[[np.random.Generator, int], np.ndarray]
"""Draws so many numbers. Two short calls must give what one long call would."""


@dataclass(frozen=True)
class Key:
    """Names one stream: the seed, then the trial, the purpose, and the link or agent."""

    seed: int
    path: tuple[int | str, ...] = ()

    def child(self, *steps: int | str) -> "Key":
        return Key(self.seed, (*self.path, *steps))

    def generator(self) -> np.random.Generator:
        # Not hash(), which differs from process to process.
        name = "/".join(map(str, (self.seed, *self.path)))
        return np.random.default_rng(int.from_bytes(hashlib.sha256(name.encode()).digest()[:16]))


def one_by_one(key: Key, draw: Draw) -> Iterator[float]:
    """A stream read a number at a time. Blocks start small, because links can be many."""
    generator, size = key.generator(), 16
    while True:
        yield from draw(generator, size).tolist()
        size = min(2 * size, 128)


class SideBySide:
    """Many streams read at once. Each gives just what `one_by_one` would."""

    BLOCK = 256

    def __init__(self, keys: Sequence[Key], draws: Sequence[Draw]) -> None:
        self._sources = [(key.generator(), draw) for key, draw in zip(keys, draws, strict=True)]
        self._blocks = np.empty((len(keys), self.BLOCK))
        self._used = np.full(len(keys), self.BLOCK)

    def take(self, rows: np.ndarray) -> np.ndarray:
        """The next number of each of these streams."""
        used = self._used[rows]
        spent = used == self.BLOCK
        if spent.any():
            for row in rows[spent].tolist():
                generator, draw = self._sources[row]
                self._blocks[row] = draw(generator, self.BLOCK)
            used[spent] = 0
        self._used[rows] = used + 1
        return self._blocks[rows, used]


def uniform(generator: np.random.Generator, size: int) -> np.ndarray:
    return generator.random(size)
