"""Random streams, each keyed by what it is for, so that no draw disturbs another."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Any

import numpy as np

Draw = Callable[[np.random.Generator, int], np.ndarray]
"""Draws so many numbers. Two short calls must give what one long call would."""

Rows = np.ndarray | slice
ALL = slice(None)  # the usual case, which needs no gathering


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
    """A stream read a number at a time."""
    generator = key.generator()
    for size in block_sizes():
        yield from draw(generator, size).tolist()


def block_sizes() -> Iterator[int]:
    """They start small, because links can be many and runs short."""
    return chain((32, 96), repeat(500))


class SideBySide:
    """Many streams read at once. Each gives just what `one_by_one` would."""

    BLOCK = 500  # not a power of two, whose columns would collide in the cache

    def __init__(self, keys: Sequence[Key], draws: Sequence[Draw]) -> None:
        self._sources = [(key.generator(), draw) for key, draw in zip(keys, draws, strict=True)]
        self._blocks = np.empty((len(keys), self.BLOCK))
        self._rows = np.arange(len(keys))
        self._used: Any = self.BLOCK  # one number for as long as all streams keep in step

    def take(self, rows: Rows) -> np.ndarray:
        """The next number of each of these streams."""
        if isinstance(self._used, int):
            if rows is ALL:
                if self._used == self.BLOCK:
                    self._refill(self._rows)
                self._used = self._used % self.BLOCK + 1
                return self._blocks[:, self._used - 1].copy()
            self._used = np.full(len(self._rows), self._used)
        rows, used = self._rows[rows], self._used[rows]
        self._refill(rows[used == self.BLOCK])
        used = used % self.BLOCK
        self._used[rows] = used + 1
        return self._blocks[rows, used]

    def _refill(self, rows: np.ndarray) -> None:
        for row in rows.tolist():
            generator, draw = self._sources[row]
            self._blocks[row] = draw(generator, self.BLOCK)


def uniform(generator: np.random.Generator, size: int) -> np.ndarray:
    return generator.random(size)
