"""Random streams, each keyed by what it is for, so that no draw disturbs another."""

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Any

import numpy as np

Draw = Callable[[np.random.Generator, int], np.ndarray]
"""Draws so many numbers. Two short calls must give what one long call would."""

SEED_BYTES = 16  # of the hash of a stream's name
NUMBERS_AHEAD = 2_000_000  # drawn and not yet used, over streams that are read side by side
LEAST_BLOCK_NUMBERS = 50  # such a stream draws at least this many numbers at a time
MOST_BLOCK_DRAWS = 250  # and at most this many draws
FIRST_BLOCKS = (32, 96)  # draws at a time, for a stream that is read by itself
LATER_BLOCKS = 500  # and from its third block on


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
        digest = hashlib.sha256(name.encode()).digest()
        return np.random.default_rng(int.from_bytes(digest[:SEED_BYTES]))


def one_by_one(key: Key, draw: Draw) -> Iterator[float]:
    """A stream read a number at a time."""
    generator = key.generator()
    for size in block_sizes():
        yield from draw(generator, size).tolist()


def block_sizes() -> Iterator[int]:
    """They start small, because links can be many and runs short."""
    return chain(FIRST_BLOCKS, repeat(LATER_BLOCKS))


class Generators(dict[int, np.random.Generator]):
    """One for each link or agent of each trial, by its row in the batch. Each is made when used."""

    def __init__(
        self, trials: Sequence[Key], targets: Sequence[tuple[int, ...]], path: tuple[Any, ...] = ()
    ) -> None:
        self._trials = trials
        self._targets = targets
        self._path = path
        self.rows = len(trials) * len(targets)

    def __missing__(self, row: int) -> np.random.Generator:
        trial, target = divmod(row, len(self._targets))
        key = self._trials[trial].child(*self._targets[target], *self._path)
        self[row] = key.generator()
        return self[row]

    def draw(self, rows: np.ndarray, count: int, draw: Draw) -> np.ndarray:
        """The next draws of each of these rows: [row, draw]."""
        table = np.empty((len(rows), count))
        for numbers, row in zip(table, rows.tolist(), strict=True):
            numbers[:] = draw(self[row], count)
        return table


class SideBySide:
    """Many streams, from each of which one draw is taken at a time. A draw may be a vector."""

    def __init__(self, generators: Generators, draw: Draw, expected: int, width: int = 1) -> None:
        """`expected` is about how many draws each stream will be asked for."""
        self.generators = generators
        self._draw = draw
        fitting = NUMBERS_AHEAD // max(generators.rows * width, 1)
        least = math.ceil(LEAST_BLOCK_NUMBERS / width)
        most = min(MOST_BLOCK_DRAWS, fitting)
        self._size = min(expected, max(least, most))
        self._used = np.full(generators.rows, self._size)
        self._blocks = np.empty(0)

    def take(self, rows: np.ndarray) -> np.ndarray:
        used = self._used[rows]
        for row in rows[used == self._size].tolist():
            block = self._draw(self.generators[row], self._size)
            if not self._blocks.size:
                self._blocks = np.empty((self.generators.rows, *block.shape))
            self._blocks[row] = block
        used %= self._size
        self._used[rows] = used + 1
        end_to_end = self._blocks.reshape(-1, *self._blocks.shape[2:])
        return end_to_end.take(rows * self._size + used, 0)


def uniform(generator: np.random.Generator, size: int) -> np.ndarray:
    return generator.random(size)


def trial_key(seed: int, trial: int) -> Key:
    return Key(seed).child("trial", trial)
