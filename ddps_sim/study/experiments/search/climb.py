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
from ddps_sim.study.experiments.search.spaces import Candidate, Faults, Space

PARENTS, GENERATION = 6, 64


class Found(NamedTuple):
    score: float  # a careful one
    space: Space
    candidate: Candidate

    @property
    def faults(self) -> Faults:
        return self.space.written(self.candidate)


class Climbed(NamedTuple):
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
        return [*self.space.others, *self.score.task.parts]

    def __call__(self, advance: Callable[[int], None] | None = None) -> Climbed:
        with one_thread(), np.errstate(all="ignore"), blaming_plugins(self.parts):
            return self._climb(advance or (lambda count: None))

    def _climb(self, advance: Callable[[int], None]) -> Climbed:
        space, luck, scores = self.space, Random(self.seed), dict[Candidate, float]()

        def score(candidates: list[Candidate]) -> list[Candidate]:
            """Give the best so far."""
            if new := [each for each in dict.fromkeys(candidates) if each not in scores]:
                scores.update(zip(new, self.score(list(map(space.faults, new))), strict=True))
            return sorted(scores, key=scores.__getitem__, reverse=True)[:PARENTS]

        size = max(4, min(GENERATION, self.work // 8))
        if complete := space.size() <= self.work:
            best = score(list(space.everything()))
            advance(self.work)
        else:
            best = score([*self.known, *(space.draw(luck) for _ in range(size))])
            for _ in range(self.work // size - 1):
                advance(size)
                parents = luck.choices(best, range(len(best), 0, -1), k=size)
                best = score([space.near(parent, luck) for parent in parents])
            advance(size + self.work % size)
        return Climbed(ranked(self.score, [(space, each) for each in best]), set(scores), complete)


def ranked(score: Score, candidates: list[tuple[Space, Candidate]]) -> list[Found]:
    """By their careful scores. Those of one space run side by side."""
    found: list[Found] = []
    for space in {id(space): space for space, _ in candidates}.values():
        own = [candidate for other, candidate in candidates if other is space]
        scores = score(list(map(space.faults, own)), careful=True).tolist()
        found += [
            Found(each, space, candidate) for each, candidate in zip(scores, own, strict=True)
        ]
    return sorted(found, key=lambda each: -each.score)
