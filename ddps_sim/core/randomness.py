"""Random streams, each keyed by what it is for, so that no draw disturbs another."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, repeat

import numpy as np

Draw = Callable[[np.random.Generator, int], np.ndarray]
"""Draws so many numbers. Two short calls must give what one long call would."""

Rows = np.ndarray | slice
ALL = slice(None)  # the usual case, which needs no gathering
NUMBERS_AHEAD = 2_000_000  # drawn and not yet used, over streams that are read side by side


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

    def __init__(self, keys: Sequence[Key], draws: Sequence[Draw], expected: int) -> None:
        """`expected` is about how many numbers each will be asked for."""
        self._sources = [(key.generator(), draw) for key, draw in zip(keys, draws, strict=True)]
        # Not a power of two, whose columns would collide in the cache.
        self._size = min(expected, max(50, min(1000, NUMBERS_AHEAD // max(len(keys), 1))))
        self._blocks, self._rows = np.empty((len(keys), self._size)), np.arange(len(keys))
        self._used = np.full(len(keys), self._size)

    def take(self, rows: Rows, count: int = 1) -> np.ndarray:
        """The next numbers of each of these streams, [number, stream]. Many only if in step."""
        used, parts = self._used[rows], []
        while count:
            if not len(used) or used.max() == self._size:
                for row in self._rows[rows][used == self._size].tolist():
                    generator, draw = self._sources[row]
                    self._blocks[row] = draw(generator, self._size)
                used = used % self._size
            if count == 1 or not len(used):
                parts.append(self._blocks[self._rows[rows], used][None])
            else:
                parts.append(self._blocks[rows, used[0] : used[0] + count].T)
            count, used = count - len(parts[-1]), used + len(parts[-1])
            parts[-1] = parts[-1].copy()
        self._used[rows] = used
        return np.concatenate(parts) if len(parts) > 1 else parts[0]


def uniform(generator: np.random.Generator, size: int) -> np.ndarray:
    return generator.random(size)
