"""The places of one fault. A placement's entries are the numbers of agents, or of links."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from random import Random
from typing import Any

from ddps_sim.core.errors import listing
from ddps_sim.faults.collection import Faults
from ddps_sim.results.command_records import Searched
from ddps_sim.study.experiments.search.spaces import Candidate, Space, agent_name, ends

PLACES_NAMED = 4  # in the name of a run


@dataclass(frozen=True)
class Placements(Space):
    """The ways to aim one of the given faults at `count` agents, or at `count` links."""

    number: int  # of the fault that moves
    key: str  # "agents" or "links"
    count: int

    noun = "placement"
    can_destabilise = False

    @property
    def most_entries(self) -> int:
        return self.count

    @property
    def _places(self) -> range:
        return range(self.graph.agents if self.key == "agents" else self.graph.links)

    def size(self) -> int:
        return math.comb(len(self._places), self.count)

    def everything(self) -> Iterator[Candidate]:
        return itertools.combinations(self._places, self.count)

    def draw(self, luck: Random) -> Candidate:
        return tuple(sorted(luck.sample(self._places, self.count)))

    def near(self, places: Candidate, luck: Random) -> Candidate:
        new = luck.choice([place for place in self._places if place not in places])
        return tuple(sorted([*luck.sample(places, self.count - 1), new]))

    def written(self, places: Candidate) -> Faults:
        return self._aimed_at(self._named(places))

    def _named(self, places: Candidate) -> list[Any]:
        name = agent_name if self.key == "agents" else ends
        return [name(self.graph, place) for place in places]

    def _aimed_at(self, names: list[Any]) -> Faults:
        faults = list(self.given)
        faults[self.number] = faults[self.number].model_copy(update={self.key: names})
        return Faults(faults)

    def describe(self, places: Candidate, widest: Space) -> dict[str, Any]:
        return {"fault": self.given[self.number].kind, self.key: self._named(places)}

    def runs(self, told: Searched) -> dict[str, Faults]:
        shown = told.agents or [f"{sender}→{receiver}" for sender, receiver in told.links or []]
        name = f"{told.fault} at {listing(shown, most=PLACES_NAMED)}"
        return {name: self._aimed_at(getattr(told, self.key)), "as given": self.given}
