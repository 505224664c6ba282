"""Repeating patterns of drops. A pattern's entries are cells: (link, round from 0)."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from random import Random
from typing import Any

from ddps_sim.core.errors import InputError
from ddps_sim.faults.collection import Faults
from ddps_sim.faults.losses import Drop
from ddps_sim.results.command_records import Searched
from ddps_sim.study.experiments.search.spaces import Candidate, Space, ends

Cell = tuple[int, int]
MOST_COUNTED = 1_000_000
ROUNDING = 1e-9
MOVES = ("shift", "hand over", "add a burst", "fill a link", "move a drop", "clear a link")
_DROP = Drop.model_construct(rounds=[])


@dataclass(frozen=True)
class Patterns(Space):
    """Those of one period, with at most `rate` of the messages and `in_a_row` on any link.

    They take the place of the last of the given faults, which is random loss at that rate.
    """

    rate: float
    in_a_row: int
    period: int

    noun = "pattern"
    can_destabilise = True

    @property
    def label(self) -> int:
        return self.period

    @property
    def most_entries(self) -> int:
        return math.floor(self.rate * self.graph.links * self.period + ROUNDING)

    @property
    def _longest_burst(self) -> int:
        """A link must work in some round of the period."""
        return min(self.in_a_row, self.period - 1)

    def size(self) -> int:
        total = 0
        for drops in range(1, self.most_entries + 1):
            total += math.comb(self.graph.links * self.period, drops)
            if total > MOST_COUNTED:
                break
        return total

    def everything(self) -> Iterator[Candidate]:
        cells = list(itertools.product(range(self.graph.links), range(self.period)))
        for drops in range(1, self.most_entries + 1):
            yield from filter(self.allows, itertools.combinations(cells, drops))

    def allows(self, pattern: Candidate) -> bool:
        cells = set(pattern)
        fits = 0 < len(cells) <= self.most_entries
        return fits and not any(self._makes_too_long_a_burst(cell, cells) for cell in cells)

    def _makes_too_long_a_burst(self, cell: Cell, cells: set[Cell]) -> bool:
        """A burst may go on into the next period."""
        link, round = cell
        longest = self._longest_burst
        length = 1
        for way in (1, -1):
            for step in range(1, longest + 1):
                if (link, (round + way * step) % self.period) not in cells:
                    break
                length += 1
        return length > longest

    def draw(self, luck: Random) -> Candidate:
        return self._within_budget([], luck)

    def near(self, pattern: Candidate, luck: Random) -> Candidate:
        """Change what one link does, and then spend whatever is left of the budget."""
        link, _ = luck.choice(pattern)
        other = luck.randrange(self.graph.links)
        shift = luck.choice((-1, 1, luck.randrange(self.period)))
        shifted = [(round + shift) % self.period for own, round in pattern if own == link]
        new: list[Cell] = []
        kept = list(_without_link(pattern, link))
        match luck.choice(MOVES):
            case "shift":
                new = [(link, round) for round in shifted]
            case "hand over":
                new = [(other, round) for round in shifted]
            case "add a burst":
                new = self._random_burst(luck.choice((link, other)), luck)
                kept = list(pattern)
            case "fill a link":
                first = luck.randrange(self.period)
                link = luck.choice((link, other))
                new = self._burst(link, first, self.period)
                kept = list(_without_link(pattern, link))
            case "move a drop":
                kept = luck.sample(pattern, len(pattern) - 1)
        return self._within_budget(new + luck.sample(kept, len(kept)), luck)

    def _burst(self, link: int, first: int, length: int) -> list[Cell]:
        return [(link, (first + step) % self.period) for step in range(length)]

    def _random_burst(self, link: int, luck: Random) -> list[Cell]:
        first = luck.randrange(self.period)
        length = luck.choice((self._longest_burst, luck.randint(1, self._longest_burst)))
        return self._burst(link, first, length)

    def _within_budget(self, wanted: list[Cell], luck: Random) -> Candidate:
        """As many as fit, the first first. Random bursts then use up the rest."""
        most = self.most_entries
        links = (luck.randrange(self.graph.links) for _ in range(most))
        bursts = itertools.chain.from_iterable(self._random_burst(link, luck) for link in links)
        cells: set[Cell] = set()
        for cell in itertools.chain(wanted, bursts):
            if not self._makes_too_long_a_burst(cell, cells):
                cells.add(cell)
            if len(cells) == most:
                break
        return tuple(sorted(cells))

    def smaller(self, pattern: Candidate) -> Iterator[tuple[Space, Candidate]]:
        seen = set()
        for period, cells in self._cut_down(pattern):
            space = replace(self, period=period)
            if (period, cells) not in seen and space.allows(cells):
                yield space, cells
            seen.add((period, cells))

    def _cut_down(self, pattern: Candidate) -> Iterator[tuple[int, Candidate]]:
        """With a shorter period, without one round, without one link, or without one drop."""
        for period in range(2, self.period):
            if self.period % period == 0:
                yield period, tuple((link, round) for link, round in pattern if round < period)
        if self.period > 2:
            for round in range(self.period):
                yield self.period - 1, _without_round(pattern, round)
        for link in dict.fromkeys(link for link, _ in pattern):
            yield self.period, _without_link(pattern, link)
        for gone in pattern:
            yield self.period, tuple(cell for cell in pattern if cell != gone)

    def written(self, pattern: Candidate) -> Faults:
        """Link by link, as a person would write it."""
        rounds_of: dict[int, list[int]] = {}
        for link, round in self._by_sender(pattern):
            rounds_of.setdefault(link, []).append(round + 1)
        links_of: dict[tuple[int, ...], list[int]] = {}
        for link, rounds in rounds_of.items():
            links_of.setdefault(tuple(rounds), []).append(link)
        drops = [self._drop(list(rounds), links) for rounds, links in links_of.items()]
        return Faults((*self.given[:-1], *drops))

    def faults_in_a_batch(self, pattern: Candidate) -> Faults:
        """One fault for each round of the period."""
        links_in: list[list[int]] = [[] for _ in range(self.period)]
        for link, round in pattern:
            links_in[round].append(link)
        drops = [self._drop([round + 1], links) for round, links in enumerate(links_in)]
        return Faults((*self.given[:-1], *drops, *self.measured))

    def _drop(self, rounds: list[int], links: list[int]) -> Drop:
        named = [ends(self.graph, link) for link in links]
        return _DROP.model_copy(update={"links": named, "rounds": rounds, "every": self.period})

    def _by_sender(self, pattern: Candidate) -> list[Cell]:
        return sorted(pattern, key=lambda cell: (self.graph.pairs[cell[0]], cell[1]))

    def describe(self, pattern: Candidate, widest: Space) -> dict[str, Any]:
        cells = self._by_sender(pattern)
        return {
            "period": self.period,
            "drops": [(*ends(self.graph, link), round + 1) for link, round in cells],
            "share": len(cells) / self.graph.links / self.period,
            "budget": {
                "drops": self.rate,
                "in_a_row": self.in_a_row,
                "longest_period": widest.label,
            },
        }

    def recalled(self, told: Searched) -> Candidate | None:
        if told.period != self.period:
            return None
        try:
            pattern = self._cells_of(told)
        except InputError:  # it was found on another graph
            return None
        return pattern if self.allows(pattern) else None

    def _cells_of(self, told: Searched) -> Candidate:
        cells = ((self.graph.link(sender, to), round - 1) for sender, to, round in told.drops)
        return tuple(sorted(cells))

    def runs(self, told: Searched) -> dict[str, Faults]:
        assert told.period and told.share
        loss = self.given[-1].model_copy(update={"rate": round(told.share, 4)})
        return {
            "worst pattern": replace(self, period=told.period).written(self._cells_of(told)),
            f"random loss ({told.share:.1%})": Faults((*self.given[:-1], loss)),
        }


def _without_link(pattern: Candidate, gone: int) -> Candidate:
    return tuple((link, round) for link, round in pattern if link != gone)


def _without_round(pattern: Candidate, gone: int) -> Candidate:
    """The later rounds move up."""
    kept = ((link, round) for link, round in pattern if round != gone)
    return tuple((link, round - 1 if round > gone else round) for link, round in kept)
