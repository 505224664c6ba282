"""What a search chooses among. It needs only what `Space` declares."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from random import Random
from typing import Any, ClassVar

from ddps_sim.core.graph import Graph, Name
from ddps_sim.faults.collection import Faults
from ddps_sim.results.command_records import Searched

Candidate = tuple[Any, ...]
"""A sorted tuple, whose entries only its own space can read."""


@dataclass(frozen=True)
class Space(ABC):
    """Some candidates: how to draw one, how to vary one, and which faults it stands for."""

    graph: Graph
    given: Faults  # the run's own, as they are before the search
    measured: Faults  # the network's, which follow those and which no scenario names

    noun: ClassVar[str]  # for one candidate
    can_destabilise: ClassVar[bool]  # whether to look for an instability, before a large error

    @property
    def label(self) -> int:
        """Tells it from the other spaces of its search."""
        return 0

    @property
    @abstractmethod
    def most_entries(self) -> int:
        """In one candidate."""

    @abstractmethod
    def size(self) -> int:
        """No fewer than it has candidates. It may stop counting at a million."""

    @abstractmethod
    def everything(self) -> Iterator[Candidate]: ...

    @abstractmethod
    def draw(self, luck: Random) -> Candidate: ...

    @abstractmethod
    def near(self, candidate: Candidate, luck: Random) -> Candidate: ...

    def smaller(self, candidate: Candidate) -> Iterator[tuple["Space", Candidate]]:
        """Simpler ones to try in its place, each with its own space."""
        return iter(())

    def recalled(self, told: Searched) -> Candidate | None:
        """The candidate that was described, if it is one of this space's."""
        return None

    @abstractmethod
    def written(self, candidate: Candidate) -> Faults:
        """What a scenario would have in place of the given faults."""

    def faults(self, candidate: Candidate) -> Faults:
        """All that the run then meets."""
        return Faults((*self.written(candidate), *self.measured))

    def faults_in_a_batch(self, candidate: Candidate) -> Faults:
        """The same, in a form in which all candidates differ only in whom their faults strike."""
        return self.faults(candidate)

    @abstractmethod
    def describe(self, candidate: Candidate, widest: "Space") -> dict[str, Any]:
        """Its fields of `Searched`. `widest` is the last space of the search."""

    @abstractmethod
    def runs(self, told: Searched) -> dict[str, Faults]:
        """By name: a run with the candidate that was described, and one to compare it with."""


def agent_name(graph: Graph, agent: int) -> Name:
    """As a scenario would give it: a number without quotes."""
    name = graph.names[agent]
    return int(name) if name.isdecimal() and str(int(name)) == name else name


def ends(graph: Graph, link: int) -> tuple[Name, Name]:
    sender, receiver = graph.pairs[link]
    return agent_name(graph, sender), agent_name(graph, receiver)
