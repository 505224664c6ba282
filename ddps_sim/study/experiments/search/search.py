"""Finds the candidate that hurts a run most. Cheap scores guide it, and ordinary runs decide."""

import bisect
import itertools
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ddps_sim.core.randomness import trial_key
from ddps_sim.diagnosis.judgement import Judgement
from ddps_sim.diagnosis.verdict import FAR
from ddps_sim.planning.plan import Plan
from ddps_sim.results.statistics import median
from ddps_sim.study.experiments.experiments import Experiments
from ddps_sim.study.experiments.search.climb import PARENTS, Climb, Climbed, Found, ranked
from ddps_sim.study.experiments.search.effort import Effort
from ddps_sim.study.experiments.search.scores import Error, Growth, Score
from ddps_sim.study.experiments.search.spaces import Candidate, Patterns, Space

FEWEST_TRIES = 32  # of a climb
HOPELESS = -0.005  # a growth from which no climb gets above zero
MOST_OPTIONS = 200  # smaller candidates that are scored in one step of shrinking
AS_BAD = 0.99  # a smaller pattern must keep this share of the error


class Outcome(NamedTuple):
    """What an ordinary run made of a candidate."""

    found: Found
    residual: float  # at the end of its own rounds
    judged: Judgement

    @property
    def breaks(self) -> bool:
        return self.judged.verdict in ("unstable", "stalled")

    @property
    def fails(self) -> bool:
        return self.judged.verdict != "converging"

    @property
    def badness(self) -> tuple[bool, float]:
        return self.breaks, self.judged.harm


@dataclass
class Search:
    plan: Plan
    experiments: Experiments
    spaces: list[Space]
    effort: Effort
    seed: int
    known: list[Found] = field(default_factory=list)  # from an earlier search of the same spaces
    complete: bool = False  # whether every candidate has been scored
    interrupted: bool = False
    _tried: set[tuple[int, Candidate]] = field(default_factory=set)
    _best: Found | None = None  # so far

    @property
    def tried(self) -> int:
        return len(self._tried)

    def worst(self, shrink: bool = True) -> Found:
        """After Ctrl-C it gives the best that it has found so far."""
        try:
            outcome, score = self._find()
            return self._shrunk(outcome, score) if shrink and outcome.fails else outcome.found
        except KeyboardInterrupt:
            if self._best is None:
                raise
            self.interrupted = True
            return self._best

    def _find(self) -> tuple[Outcome, Score]:
        outcomes: list[tuple[Outcome, Score]] = []
        scores = self._scores()
        smallest = sum(self._least_seconds(score, self.spaces[-1]) for score in scores)
        self.effort.refuse_if_too_little(smallest, self.plan.task.graph.links)
        for score in scores:
            best = self._climb(score)
            if isinstance(score, Error) or best.score > 0:
                outcomes.append((self.outcome(best), score))
                if outcomes[-1][0].breaks:
                    break
            self.known = [*self.known, best]
        worst = max(reversed(outcomes), key=lambda each: each[0].badness)
        self._best = worst[0].found
        return worst

    def _scores(self) -> list[Score]:
        plan, space = self.plan, self.spaces[0]
        rounds, faults = plan.conditions.rounds, plan.conditions.faults
        basis = (
            plan.task,
            plan.conditions,
            plan.instance.optimum,
            trial_key(plan.instance.keys.seed, 0),
        )
        if not isinstance(space, Patterns):
            return [Error(*basis, rounds, rounds)]
        quick = careful = rounds
        if not any(fault.timed for fault in faults):
            quick, careful = self._telling_rounds()
        growth, error = Growth(*basis, 240, 2400), Error(*basis, quick, careful)
        try:
            growth([space.others])
        except Exception:  # a plugin may work on the real problem alone
            return [error]
        return [growth, error]

    def _telling_rounds(self) -> tuple[int, int]:
        """Harm shows once the control is near the optimum, and until it is down to rounding."""
        (records,) = self.experiments.run("Running the control", [self.plan.control])
        (trial, *_), (history, *_) = records[0].trials, records[0].histories
        pairs = zip(history.round, history.residual, strict=True)
        last = max(4, next((round for round, error in pairs if error < 1e-6), trial.rounds))
        quick = max(300, trial.rounds_to_tolerance or trial.rounds // 4)
        return min(quick, last), min(8 * quick, last)

    def _least_seconds(self, score: Score, space: Space) -> float:
        """What the shortest climb costs."""
        tries = min(FEWEST_TRIES, space.size())
        return tries * score.seconds(space) + PARENTS * score.seconds(space, careful=True)

    def _affordable(self, score: Score) -> list[Space]:
        """As many of the spaces as the effort has a climb for in every stage, evenly spread."""
        for stride in range(1, len(self.spaces)):
            spaces = self.spaces[::-stride][::-1]
            second = math.ceil(len(spaces) / 3)
            climbs = len(spaces) + 2 * second + math.ceil(second / 3)
            if climbs * self._least_seconds(score, spaces[-1]) <= self.effort.most_seconds:
                return spaces
        return self.spaces[-1:]

    def _climb(self, score: Score) -> Found:
        """Climb in every space, then twice in the best third of those, and then in the best."""
        spaces = self._affordable(score)
        tries = self.effort.wanted_seconds / score.seconds(spaces[-1])
        aim = "an instability" if isinstance(score, Growth) else "the largest error"
        self.experiments.runner.progress.stage(f"Searching for {aim}", math.ceil(tries))
        best = {
            at: [f for f in self.known if f.space.period == s.period] for at, s in enumerate(spaces)
        }
        open_spaces, stages = list(best), 3 if len(spaces) > 1 else 1
        if (sizes := [space.size() for space in spaces]) and sum(sizes) <= tries:
            stages, tries = 1, max(sizes) * len(sizes)
        for stage in range(stages):
            starts = [(at, tuple(each.candidate for each in best[at])) for at in open_spaces]
            starts += [(at, ()) for at in open_spaces if stage == 1]
            work = max(FEWEST_TRIES, round(tries / stages / len(starts)))
            climbs = [
                Climb(spaces[at], score, work, f"{self.seed}/{aim}/{stage}/{number}", known)
                for number, (at, known) in enumerate(starts)
            ]
            ends = self._ends_of(climbs)
            fresh: dict[int, list[Found]] = {at: [] for at in open_spaces}
            for (at, _), end in zip(starts, ends, strict=True):
                fresh[at] += end.best
            best |= {at: sorted(own, key=lambda f: -f.score) for at, own in fresh.items()}
            if not stage and len(spaces) == len(self.spaces):
                self.complete = self.complete or all(end.complete for end in ends)
            open_spaces = sorted(open_spaces, key=lambda at: -best[at][0].score)
            open_spaces = open_spaces[: math.ceil(len(open_spaces) / 3)]
            if isinstance(score, Growth) and best[open_spaces[0]][0].score < HOPELESS:
                break
        return best[open_spaces[0]][0]

    def _ends_of(self, climbs: list[Climb]) -> list[Climbed]:
        ends: dict[str, Climbed] = {}
        for climb, end in self.experiments.runner.each(climbs):
            ends[climb.seed] = end
            self._tried |= {(climb.space.period, each) for each in end.tried}
            rivals = [each.best[0] for each in ends.values()]
            self._best = max(rivals, key=lambda each: each.score)
        return [ends[climb.seed] for climb in climbs]

    def adopted(self, found: Found) -> Found:
        """A candidate from a search of another run, with this run's other faults."""
        return found._replace(space=replace(found.space, others=self.spaces[0].others))

    def outcome(self, found: Found) -> Outcome:
        self._tried.add((found.space.period, found.candidate))
        plans, stage = [self.plan.changed(faults=found.faults)], "Running what was found"
        (records,) = self.experiments.run(stage, plans)
        (judged,) = self.experiments.judge(
            stage, plans, [self.experiments.reach(plans[0], records)]
        )
        return Outcome(found, median([t.residual for b in records for t in b.trials]), judged)

    def _shrunk(self, worst: Outcome, score: Score) -> Found:
        """The score picks a chain of ever smaller candidates. Ordinary runs find where it ends."""
        self.experiments.runner.progress.stage("Shrinking what was found")
        chain = [worst.found]
        least = 0.0 if isinstance(score, Growth) else worst.found.score + math.log(AS_BAD)
        if worst.breaks and isinstance(score, Error):
            least = min(least, math.log(FAR))
        seconds_left = self.effort.most_seconds
        while seconds_left > 0:
            space, candidate = chain[-1].space, chain[-1].candidate
            cost = score.seconds(space, careful=True)
            count = min(MOST_OPTIONS, int(seconds_left / cost))
            options = list(itertools.islice(space.smaller(candidate), count))
            seconds_left -= cost * len(options)
            hopeful = [each for each in ranked(score, options) if each.score > least]
            if not hopeful:
                break
            chain.append(_least_loss(chain[-1], hopeful))

        def recovers(found: Found) -> bool:
            own = self.outcome(found)
            if worst.breaks:  # and within the run's own rounds, so that the curves show it
                fails = own.breaks and not own.residual < min(FAR, worst.residual / 2)
            else:
                fails = own.judged.harm >= AS_BAD * worst.judged.harm
            self._best = found if fails else self._best
            return not fails

        return chain[bisect.bisect_left(chain, True, lo=1, key=recovers) - 1]


def _least_loss(before: Found, options: list[Found]) -> Found:
    """The one that loses the least of its score for each drop and each round that it saves."""

    def size(found: Found) -> int:
        return len(found.candidate) + found.space.period

    def price(found: Found) -> tuple[float, int]:
        lost = 0 if found.score >= before.score else before.score - found.score
        return lost / (size(before) - size(found)), size(found)

    return min(options, key=price)
