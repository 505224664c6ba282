"""One stretch of a search: keep the best few candidates, vary them, and score the variations."""

from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

import numpy as np

from ddps_sim.core.parts import Part
from ddps_sim.core.threads import one_thread
from ddps_sim.scenario.plugin_checks import blaming_plugins
from ddps_sim.study.experiments.search.scores import Score
from ddps_sim.study.experiments.search.spaces import Candidate, Space

PARENTS = 6
SMALLEST_GENERATION = 4
LARGEST_GENERATION = 64
FEWEST_GENERATIONS = 8


class Found(NamedTuple):
    """A candidate, with its careful score."""

    score: float
    space: Space
    candidate: Candidate


class Summit(NamedTuple):
    """Where a climb ended."""

    best: list[Found]  # the worst for the run comes first
    tried: set[Candidate]
    complete: bool  # whether it tried every candidate in its space


@dataclass(frozen=True)
class Climb:
    """It depends on nothing but its fields, so it gives the same on any worker."""

    space: Space
    score: Score
    work: int  # how many candidates it may score
    seed: str
    known: tuple[Candidate, ...] = ()  # to start from

    @property
    def parts(self) -> list[Part]:
        return [*self.space.given, *self.score.task.parts]

    def __call__(self, advance: Callable[[int], None] | None = None) -> Summit:
        with one_thread(), np.errstate(all="ignore"), blaming_plugins(self.parts):
            return self._climb(advance or (lambda count: None))

    def _climb(self, advance: Callable[[int], None]) -> Summit:
        space = self.space
        luck = Random(self.seed)
        scores: dict[Candidate, float] = {}

        def best_with(candidates: list[Candidate]) -> list[Candidate]:
            new = [each for each in dict.fromkeys(candidates) if each not in scores]
            if new:
                found = self.score(list(map(space.faults_in_a_batch, new)))
                scores.update(zip(new, found, strict=True))
            return sorted(scores, key=scores.__getitem__, reverse=True)[:PARENTS]

        complete = space.size() <= self.work
        if complete:
            best = best_with(list(space.everything()))
            advance(self.work)
        else:
            size = max(
                SMALLEST_GENERATION, min(LARGEST_GENERATION, self.work // FEWEST_GENERATIONS)
            )
            best = best_with([*self.known, *(space.draw(luck) for _ in range(size))])
            for _ in range(self.work // size - 1):
                advance(size)
                chances = range(len(best), 0, -1)  # the better, the likelier
                parents = luck.choices(best, chances, k=size)
                best = best_with([space.near(parent, luck) for parent in parents])
            advance(size + self.work % size)
        return Summit(ranked(self.score, [(space, each) for each in best]), set(scores), complete)


def ranked(score: Score, candidates: list[tuple[Space, Candidate]]) -> list[Found]:
    """By their careful scores. Those of one space run side by side."""
    found: list[Found] = []
    for space in {space.label: space for space, _ in candidates}.values():
        own = [candidate for other, candidate in candidates if other.label == space.label]
        scores = score(list(map(space.faults_in_a_batch, own)), careful=True).tolist()
        for each, candidate in zip(scores, own, strict=True):
            found.append(Found(each, space, candidate))
    return sorted(found, key=lambda each: -each.score)
