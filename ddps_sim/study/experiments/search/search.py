"""Finds the candidate that hurts a run most. Cheap scores guide it, and ordinary runs decide."""

import bisect
import itertools
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from ddps_sim.core.parts import PluginError
from ddps_sim.diagnosis.findings import Evaluation
from ddps_sim.diagnosis.verdict import FAR, FEWEST_ROUNDS
from ddps_sim.planning.plan import Plan
from ddps_sim.results.command_records import Searched
from ddps_sim.scenario.plugin_checks import blaming_plugins
from ddps_sim.spec.measure import Measure
from ddps_sim.study.experiments.experiments import Experiments, own_horizon
from ddps_sim.study.experiments.search.budget import every_nth
from ddps_sim.study.experiments.search.climb import PARENTS, Climb, Found, Summit, ranked
from ddps_sim.study.experiments.search.effort import Effort
from ddps_sim.study.experiments.search.scores import Error, Instability, OwnMeasure, Score
from ddps_sim.study.experiments.search.spaces import Candidate, Space
from ddps_sim.study.measures import typical

HEATS = 3  # of climbs, if there are several spaces
NARROWING = 3  # only one space in so many goes on to the next heat
FEWEST_TRIES = 32  # of a climb
HOPELESS = -0.005  # a growth from which no climb gets above zero
QUICK_GROWTH_ROUNDS = 240
CAREFUL_GROWTH_ROUNDS = 2400
CAREFUL_ERROR_FACTOR = 8  # on the rounds of a quick score
ROUNDING = 1e-6  # once the control's residual is below this, a pattern's harm no longer shows
SHORTEST_SCORE = 4  # rounds
MOST_OPTIONS = 200  # smaller candidates that are scored in one step of shrinking
AS_BAD = 0.99  # a smaller pattern must keep this share of the error


class _Finalist(NamedTuple):
    """The best candidate by one score, and what an ordinary run made of it."""

    found: Found
    score: Score
    evaluation: Evaluation


@dataclass
class Search:
    """A search of some spaces, against one run."""

    plan: Plan
    experiments: Experiments
    spaces: list[Space]
    effort: Effort
    seed: int
    known: list[Found] = field(default_factory=list)  # from an earlier search of the same spaces
    only_stability: bool = False  # whether a large error is of no interest
    stage: str = ""  # what the progress bar says before each of its own stages
    interrupted: bool = False
    _complete: bool = False  # whether every candidate has been scored
    _tried: set[tuple[int, Candidate]] = field(default_factory=set)
    _best: Found | None = None  # so far

    def worst(self, shrink: bool = True) -> Found:
        """After Ctrl-C it gives the best that it has found so far."""
        try:
            finalist = self._worst_finalist()
            self._best = finalist.found
            if shrink and (self._measure or not finalist.evaluation.judgement.is_fine):
                return self._shrunk(finalist)
            return finalist.found
        except KeyboardInterrupt:
            if self._best is None:
                raise
            self.interrupted = True
            return self._best

    def evaluate(self, found: Found) -> Evaluation:
        self._tried.add((found.space.label, found.candidate))
        plan = self.plan.changed(faults=found.space.faults(found.candidate))
        horizons = [own_horizon(plan)] if self.only_stability else None
        return self.experiments.evaluate(f"{self.stage}Running what was found", [plan], horizons)[0]

    def describe(self, found: Found) -> Searched:
        return Searched(
            tried=len(self._tried),
            complete=self._complete,
            interrupted=self.interrupted,
            **found.space.describe(found.candidate, self.spaces[-1]),
        )

    def recalled(self, told: Searched) -> Found | None:
        """A candidate from a search of another run. None if this search may not try it."""
        for space in self.spaces:
            if candidate := space.recalled(told):
                return Found(0.0, space, candidate)
        return None

    def _worst_finalist(self) -> _Finalist:
        scores = self._scores()
        smallest = sum(self._least_seconds(score, self.spaces[-1]) for score in scores)
        self.effort.refuse_if_too_little(smallest, self.plan.task.graph.links)
        finalists = []
        for score in scores:
            best = self._best_by(score)
            if not isinstance(score, Instability) or best.score > 0 or self.only_stability:
                finalists.append(_Finalist(best, score, self.evaluate(best)))
                if finalists[-1].evaluation.broke:
                    break
            self.known = [*self.known, best]
        return max(
            reversed(finalists),
            key=lambda each: (each.evaluation.broke, self._harm(each.evaluation)),
        )

    @cached_property
    def _measure(self) -> Measure | None:
        return self.experiments.measure(self.plan)

    def _harm(self, evaluation: Evaluation) -> float:
        if self._measure is None:
            return evaluation.judgement.harm
        return self._measure.badness(typical(self._measure, evaluation.trials))

    def _scores(self) -> list[Score]:
        plan = self.plan
        run = (plan.task, plan.conditions, plan.target, plan.instance.first_trial_key)
        rounds = plan.conditions.rounds
        error: Score = Error(*run, rounds, rounds)
        if self._measure:
            metrics = self.experiments.runner.options.metrics
            error = OwnMeasure(*run, rounds, rounds, self._measure, metrics)
        if not self.spaces[0].can_destabilise:
            return [replace(error, target_varies=plan.target is not plan.instance.target)]
        # A shorter run might miss a fault that is timed, and tells little of another measure.
        if not (plan.conditions.faults.timed or self._measure or self.only_stability):
            error = Error(*run, *self._telling_rounds())
        growth = Instability(*run, QUICK_GROWTH_ROUNDS, CAREFUL_GROWTH_ROUNDS)
        growth = replace(growth, target=plan.instance.target)  # where all agents can rest
        try:
            with blaming_plugins():
                growth([plan.conditions.faults])
        except PluginError:
            self.experiments.runner.progress.note(
                "The plugin works only on its own problem, so the search goes by the error alone."
            )
            return [error]
        return [growth] if self.only_stability else [growth, error]

    def _telling_rounds(self) -> tuple[int, int]:
        """Harm shows once the control is near the optimum, and until it is down to rounding."""
        (record,) = self.experiments.run("Running the control", [self.plan.control])
        trial = record.trials[0]
        history = record.histories[0]
        samples = zip(history.round, getattr(history, self.plan.target.shortfall), strict=True)
        done = (round for round, shortfall in samples if shortfall < ROUNDING)
        last = max(SHORTEST_SCORE, next(done, trial.rounds))
        quick = max(FEWEST_ROUNDS, trial.rounds_to_tolerance or trial.rounds // 4)
        return min(quick, last), min(CAREFUL_ERROR_FACTOR * quick, last)

    def _least_seconds(self, score: Score, space: Space) -> float:
        """What the shortest climb costs."""
        tries = min(FEWEST_TRIES, space.size())
        return tries * score.seconds(space) + PARENTS * score.seconds(space, careful=True)

    def _affordable(self, score: Score) -> list[Space]:
        """As many of the spaces as the effort has a climb for in every heat, evenly spread."""
        for stride in range(1, len(self.spaces)):
            spaces = every_nth(self.spaces, stride)
            in_second_heat = math.ceil(len(spaces) / NARROWING)
            climbs = len(spaces) + 2 * in_second_heat + math.ceil(in_second_heat / NARROWING)
            if climbs * self._least_seconds(score, spaces[-1]) <= self.effort.most_seconds:
                return spaces
        return self.spaces[-1:]

    def _best_by(self, score: Score) -> Found:
        """Climb in every space, then twice in the best third of those, and then in the best."""
        spaces = self._affordable(score)
        tries = self.effort.wanted_seconds / score.seconds(spaces[-1])
        stage = f"{self.stage}Searching for {score.aim}"
        self.experiments.runner.progress.stage(stage, math.ceil(tries))
        heats = HEATS if len(spaces) > 1 else 1
        sizes = [space.size() for space in spaces]
        if sum(sizes) <= tries:  # every candidate can be scored
            heats = 1
            tries = max(sizes) * len(sizes)
        known = self.known
        for heat in range(heats):
            starts = [(space, _candidates_in(space, known)) for space in spaces]
            if heat == 1:  # and once more from nothing
                starts += [(space, ()) for space in spaces]
            work = max(FEWEST_TRIES, round(tries / heats / len(starts)))
            climbs = [
                Climb(space, score, work, f"{self.seed}/{score.aim}/{heat}/{number}", candidates)
                for number, (space, candidates) in enumerate(starts)
            ]
            summits = self._summits_of(climbs)
            if heat == 0 and len(spaces) == len(self.spaces):
                self._complete = self._complete or all(summit.complete for summit in summits)
            known = [found for summit in summits for found in summit.best]
            known.sort(key=lambda found: -found.score)
            best_first = {found.space.label: found.space for found in known}
            spaces = list(best_first.values())[: math.ceil(len(spaces) / NARROWING)]
            if isinstance(score, Instability) and known[0].score < HOPELESS:
                break
        return known[0]

    def _summits_of(self, climbs: list[Climb]) -> list[Summit]:
        summits: dict[str, Summit] = {}
        for climb, summit in self.experiments.runner.each(climbs):
            summits[climb.seed] = summit
            self._tried |= {(climb.space.label, candidate) for candidate in summit.tried}
            self._best = max((each.best[0] for each in summits.values()), key=lambda f: f.score)
        return [summits[climb.seed] for climb in climbs]

    def _shrunk(self, worst: _Finalist) -> Found:
        """The score picks a chain of ever smaller candidates. Ordinary runs find where it ends."""
        self.experiments.runner.progress.stage("Shrinking what was found")
        chain = self._ever_smaller(worst)

        def recovers(found: Found) -> bool:
            if self._is_as_bad(self.evaluate(found), worst.evaluation):
                self._best = found
                return False
            return True

        first_that_recovers = bisect.bisect_left(chain, True, lo=1, key=recovers)
        return chain[first_that_recovers - 1]

    def _is_as_bad(self, smaller: Evaluation, worst: Evaluation) -> bool:
        if not worst.broke:
            return self._harm(smaller) >= _nearly(self._harm(worst))
        # It must break within the run's own rounds too, so that the curves show it.
        return smaller.broke and smaller.shortfall >= min(FAR, worst.shortfall / 2)

    def _ever_smaller(self, worst: _Finalist) -> list[Found]:
        score = worst.score
        least_score = 0.0
        if isinstance(score, Error):
            least_score = worst.found.score + math.log(AS_BAD)
            if worst.evaluation.broke:
                least_score = min(least_score, math.log(FAR))
        elif isinstance(score, OwnMeasure):
            least_score = _nearly(worst.found.score)
        chain = [worst.found]
        seconds_left = self.effort.most_seconds
        while True:
            last = chain[-1]
            cost = score.seconds(last.space, careful=True)
            count = min(MOST_OPTIONS, max(0, int(seconds_left / cost)))
            options = list(itertools.islice(last.space.smaller(last.candidate), count))
            seconds_left -= cost * len(options)
            hopeful = [found for found in ranked(score, options) if found.score > least_score]
            if not hopeful:
                return chain
            chain.append(_least_loss(last, hopeful))


def _candidates_in(space: Space, known: list[Found]) -> tuple[Candidate, ...]:
    return tuple(found.candidate for found in known if found.space.label == space.label)


def _nearly(harm: float) -> float:
    """A little less, even if it is below 0."""
    return AS_BAD * harm if harm > 0 else harm / AS_BAD


def _least_loss(before: Found, options: list[Found]) -> Found:
    """The one that loses the least of its score for each drop and each round that it saves."""

    def size(found: Found) -> int:
        return len(found.candidate) + found.space.label

    def price(found: Found) -> tuple[float, int]:
        lost = 0 if found.score >= before.score else before.score - found.score
        return lost / (size(before) - size(found)), size(found)

    return min(options, key=price)
