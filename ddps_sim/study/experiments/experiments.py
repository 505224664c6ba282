"""Runs variants of a study's runs on the same random streams. None is run twice."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

from ddps_sim.diagnosis.judgement import SOON, USUAL, Judgement
from ddps_sim.diagnosis.trend import course_of
from ddps_sim.diagnosis.verdict import FEWEST_ROUNDS
from ddps_sim.planning.plan import Plan
from ddps_sim.planning.planner import Planner
from ddps_sim.results.trial_records import BatchRecord
from ddps_sim.scenario.scenario import Scenario
from ddps_sim.spec.cost_model import seconds_a_round
from ddps_sim.study.execution.batching import cut_into_batches
from ddps_sim.study.execution.checkpoint import Checkpoint
from ddps_sim.study.execution.runner import Runner

FURTHEST = 32  # times its own rounds, for a run that is still in doubt
MOST_TRIALS = 9
# What running on may cost for one [[run]]: so many seconds, or this share of its own work.
BUDGET, SHARE = 2.0, 0.15

Records = list[BatchRecord]


class Horizon(NamedTuple):
    """How far a run is run on."""

    rounds: int
    trials: int
    furthest: int
    first_trial: int = 0


class Experiments:
    def __init__(self, scenario: Scenario, planner: Planner, runner: Runner) -> None:
        self._scenario, self._planner, self.runner = scenario, planner, runner
        self.checkpoint: Checkpoint | None = None
        self.sweep_sizes = Counter[str]()  # of the runs that share a budget, by their place
        self._known: dict[str, Records] = {}

    def varied(self, plan: Plan, changes: dict[str, Any]) -> Plan:
        """Just what a sweep with these values would run, automatic choices and all."""
        varied = self._planner.plan(self._scenario.varied(plan.entry, changes), many=True)
        return replace(varied, entry=replace(varied.entry, place=plan.entry.place))

    def remember(self, plans: list[Plan], outcomes: list[Records]) -> None:
        for plan, records in zip(plans, outcomes, strict=True):
            self._known[plan.signature] = records
            if plan.equals_its_control:
                self._known.setdefault(plan.control.signature, records)

    def run(self, stage: str, plans: list[Plan]) -> list[Records]:
        names = [plan.signature for plan in plans]
        new = {
            name: plan for name, plan in zip(names, plans, strict=True) if name not in self._known
        }
        batches = cut_into_batches([*new.values()], self.runner.options, details=False)
        outcomes = self.runner.run(stage, [*new.values()], batches, self.checkpoint)
        self._known.update(zip(new, outcomes, strict=True))
        return [self._known[name] for name in names]

    def reach(self, plan: Plan, own: Records | None = None, shared_by: int = 1) -> Horizon:
        """It depends on the scenario alone, and never on the clock."""
        asked, rounds = self._scenario.keys.look_ahead, plan.conditions.rounds
        if own and self._scenario.keys.stop_at_tolerance:
            rounds = max(trial.rounds for batch in own for trial in batch.trials) or rounds
        if asked != "auto":
            return Horizon(math.ceil(asked * rounds), plan.trials, math.ceil(asked * rounds))
        judged = plan.control if plan.equals_its_control else plan

        def cost(trials: int) -> float:
            return rounds * seconds_a_round(judged.task, judged.conditions, trials)

        sweep = self.sweep_sizes[plan.entry.place] if plan.entry.point else 1
        budget = max(BUDGET / max(sweep, shared_by), SHARE * cost(plan.trials))
        factor = next((f for f in (USUAL, 4, 2) if f * cost(1) <= budget), 1)
        if factor == 1:
            return Horizon(rounds, plan.trials, rounds)
        counts = range(min(plan.trials, MOST_TRIALS), 0, -1)
        trials = next(count for count in counts if factor * cost(count) <= budget)
        if factor * rounds < FEWEST_ROUNDS:  # a quick try of a scenario should stay quick
            return Horizon(factor * rounds, trials, factor * rounds)
        longest = max(FURTHEST, math.ceil(2 * SOON / rounds))
        factors = (longest, FURTHEST, 2 * USUAL, USUAL, 4)
        further = (f for f in factors if f * cost(trials) <= 3 * budget)
        return Horizon(factor * rounds, trials, next(further, factor) * rounds)

    def judge(self, stage: str, plans: list[Plan], reaches: list[Horizon]) -> list[Judgement]:
        """Run each on, and further if that does not decide it."""
        found = self._judged(stage, plans, reaches)
        return self.further(stage, found, reaches, [each.doubtful for each in found])

    def further(
        self, stage: str, found: list[Judgement], reaches: list[Horizon], doubts: list[bool]
    ) -> list[Judgement]:
        """Those that are in doubt are run as far as their budget allows."""
        wanted = {
            at: reach._replace(rounds=reach.furthest)
            for at, (reach, doubt) in enumerate(zip(reaches, doubts, strict=True))
            if doubt and reach.furthest > max(reach.rounds, found[at].typical.rounds)
        }
        longer = self._judged(stage, [found[at].plan for at in wanted], [*wanted.values()])
        return [*(dict(enumerate(found)) | dict(zip(wanted, longer, strict=True))).values()]

    def _judged(self, stage: str, plans: list[Plan], reaches: list[Horizon]) -> list[Judgement]:
        longer = [self._run_on(plan, reach) for plan, reach in zip(plans, reaches, strict=True)]
        return list(map(judgement_of, plans, self.run(stage, longer)))

    def _run_on(self, plan: Plan, reach: Horizon) -> Plan:
        """The run itself, if it has been made and is all that is wanted."""
        own = self._known.get(plan.signature)
        if own and not reach.first_trial:
            last = max(trial.rounds for batch in own for trial in batch.trials)
            if reach.rounds in (plan.conditions.rounds, last) or _is_settled(plan, own):
                return plan
        plan = plan.control if plan.equals_its_control else plan
        longer = plan.changed(rounds=reach.rounds)
        return replace(longer, trials=reach.trials, first_trial=reach.first_trial, for_verdict=True)


def judgement_of(plan: Plan, records: Records) -> Judgement:
    trials = (each for b in records for each in zip(b.trials, b.histories, b.signs, strict=True))
    return Judgement(plan, [course_of(*each, plan.instance) for each in trials])


def _is_settled(plan: Plan, own: Records) -> bool:
    """Whether every trial has stalled or overflowed already, so that no more rounds can help."""
    trials = [trial for batch in own for trial in batch.trials]
    return all(t.waits or t.all_gone or not math.isfinite(t.residual) for t in trials)
