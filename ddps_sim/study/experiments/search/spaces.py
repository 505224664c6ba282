"""What a search chooses among: repeating patterns of drops, or the places of one fault.

A candidate is a sorted tuple: of (link, round from 0) for a pattern, and of agents or links for a
placement. A space says how to draw one, how to vary one, and which faults it stands for.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from random import Random
from typing import Any

from ddps_sim.core.graph import Graph, Name
from ddps_sim.faults.base import Fault
from ddps_sim.faults.losses import Drop

Candidate = tuple[Any, ...]
Faults = tuple[Fault, ...]


@dataclass(frozen=True)
class Patterns:
    """Those of one period, with at most `rate` of the messages and `in_a_row` on any link."""

    graph: Graph
    others: Faults  # which the run has besides
    rate: float
    in_a_row: int
    period: int

    @property
    def most_entries(self) -> int:
        return math.floor(self.rate * self.graph.links * self.period + 1e-9)

    def size(self) -> int:
        """No fewer than there are. It stops counting at a million."""
        cells, total = self.graph.links * self.period, 0
        for drops in range(1, self.most_entries + 1):
            if (total := total + math.comb(cells, drops)) > 1e6:
                break
        return total

    def everything(self) -> Iterator[Candidate]:
        cells = list(itertools.product(range(self.graph.links), range(self.period)))
        for drops in range(1, self.most_entries + 1):
            yield from filter(self.allows, itertools.combinations(cells, drops))

    def allows(self, pattern: Candidate) -> bool:
        cells = set(pattern)
        return 0 < len(cells) <= self.most_entries and not any(
            self._too_long(cells, c) for c in cells
        )

    def _too_long(self, cells: set[Any], cell: tuple[int, int]) -> bool:
        """Whether the burst through this cell is. It may go on into the next period."""
        (link, round), length = cell, 1
        for way in (1, -1):
            steps = range(1, min(self.in_a_row, self.period) + 1)
            ahead = ((link, (round + way * step) % self.period) for step in steps)
            length += len(list(itertools.takewhile(cells.__contains__, ahead)))
        return length > min(self.in_a_row, self.period - 1)

    def draw(self, luck: Random) -> Candidate:
        return self._within_budget([], luck)

    def near(self, pattern: Candidate, luck: Random) -> Candidate:
        """Change what one link does, and then spend whatever is left of the budget."""
        link, other = luck.choice(pattern)[0], luck.randrange(self.graph.links)
        own = [round for at, round in pattern if at == link]
        rest = [cell for cell in pattern if cell[0] != link]
        shift, move = luck.choice((-1, 1, luck.randrange(self.period))), luck.randrange(6)
        shifted = [(round + shift) % self.period for round in own]
        if move == 0:  # shift its drops
            changed = [(link, round) for round in shifted]
        elif move == 1:  # hand them to another link
            changed = [(other, round) for round in shifted]
        elif move == 2:  # give a link a new burst
            changed, rest = self._burst(luck.choice((link, other)), luck), list(pattern)
        elif move == 3:  # drop as much on a link as it may
            first, link = luck.randrange(self.period), luck.choice((link, other))
            changed = [(link, (first + step) % self.period) for step in range(self.period)]
            rest = [cell for cell in pattern if cell[0] != link]
        elif move == 4:  # move one drop
            changed, rest = [], luck.sample(pattern, len(pattern) - 1)
        else:  # take its drops away
            changed = []
        return self._within_budget(changed + luck.sample(rest, len(rest)), luck)

    def _burst(self, link: int, luck: Random) -> list[tuple[int, int]]:
        longest, first = min(self.in_a_row, self.period - 1), luck.randrange(self.period)
        length = luck.choice((longest, luck.randint(1, longest)))
        return [(link, (first + step) % self.period) for step in range(length)]

    def _within_budget(self, wanted: list[tuple[int, int]], luck: Random) -> Candidate:
        """As many as fit, the first first. Random bursts then use up the rest."""
        links = (luck.randrange(self.graph.links) for _ in range(self.most_entries))
        bursts = itertools.chain.from_iterable(self._burst(link, luck) for link in links)
        cells, most = set[tuple[int, int]](), self.most_entries
        for cell in itertools.chain(wanted, bursts):
            if not self._too_long(cells, cell):
                cells.add(cell)
            if len(cells) == most:
                break
        return tuple(sorted(cells))

    def smaller(self, pattern: Candidate) -> Iterator[tuple["Space", Candidate]]:
        """With a shorter period, without one link's drops, or without one drop."""
        seen = set()
        for period, cells in self._cut_down(pattern):
            space = replace(self, period=period)
            if (period, cells) not in seen and space.allows(cells):
                yield space, cells
            seen.add((period, cells))

    def _cut_down(self, pattern: Candidate) -> Iterator[tuple[int, Candidate]]:
        for period in range(2, self.period):
            if self.period % period == 0:
                yield period, tuple(cell for cell in pattern if cell[1] < period)
        for gone in range(self.period if self.period > 2 else 0):
            kept = ((link, round - (round > gone)) for link, round in pattern if round != gone)
            yield self.period - 1, tuple(kept)
        for link in dict.fromkeys(link for link, _ in pattern):
            yield self.period, tuple(cell for cell in pattern if cell[0] != link)
        for dropped in pattern:
            yield self.period, tuple(cell for cell in pattern if cell != dropped)

    def faults(self, pattern: Candidate) -> Faults:
        """One for each round of the period, so that two candidates differ only in their links."""
        links: list[list[Any]] = [[] for _ in range(self.period)]
        for link, round in pattern:
            links[round].append(ends(self.graph, link))
        return *self.others, *(self._drop([at + 1], own) for at, own in enumerate(links))

    def written(self, pattern: Candidate) -> Faults:
        """The same, as a person would write it: link by link."""
        links: dict[tuple[int, ...], list[Any]] = {}
        for link in sorted({link for link, _ in pattern}, key=self.graph.pairs.__getitem__):
            rounds = tuple(round + 1 for at, round in pattern if at == link)
            links.setdefault(rounds, []).append(ends(self.graph, link))
        return *self.others, *(self._drop(list(rounds), own) for rounds, own in links.items())

    def _drop(self, rounds: list[int], links: list[Any]) -> Drop:
        return _DROP.model_copy(update={"links": links, "rounds": rounds, "every": self.period})


_DROP = Drop.model_construct(rounds=[])


@dataclass(frozen=True)
class Placements:
    """The ways to aim one of a run's faults at `count` agents, or at `count` links."""

    graph: Graph
    others: Faults  # all of the run's, with the one that moves
    number: int
    key: str  # "agents" or "links"
    count: int
    period = 0  # it has none

    @property
    def _places(self) -> range:
        return range(self.graph.agents if self.key == "agents" else self.graph.links)

    @property
    def most_entries(self) -> int:
        return self.count

    def size(self) -> int:
        return math.comb(len(self._places), self.count)

    def everything(self) -> Iterator[Candidate]:
        return itertools.combinations(self._places, self.count)

    def draw(self, luck: Random) -> Candidate:
        return tuple(sorted(luck.sample(self._places, self.count)))

    def near(self, places: Candidate, luck: Random) -> Candidate:
        new = luck.choice([place for place in self._places if place not in places])
        return tuple(sorted([*luck.sample(places, self.count - 1), new]))

    def smaller(self, places: Candidate) -> Iterator[tuple["Space", Candidate]]:
        return iter(())  # their number stays the same

    def faults(self, places: Candidate) -> Faults:
        name = agent_name if self.key == "agents" else ends
        aim = {self.key: [name(self.graph, place) for place in places]}
        moved = self.others[self.number].model_copy(update=aim)
        return *self.others[: self.number], moved, *self.others[self.number + 1 :]

    written = faults


Space = Patterns | Placements


def agent_name(graph: Graph, agent: int) -> Name:
    """As a scenario would give it: a number without quotes."""
    name = graph.names[agent]
    return int(name) if name.isdecimal() and str(int(name)) == name else name


def ends(graph: Graph, link: int) -> tuple[Name, Name]:
    sender, receiver = graph.pairs[link]
    return agent_name(graph, sender), agent_name(graph, receiver)
