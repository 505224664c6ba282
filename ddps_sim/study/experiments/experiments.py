"""Runs variants of a study's runs on the same random streams. None is run twice."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

from ddps_sim.diagnosis.findings import Evaluation
from ddps_sim.diagnosis.judgement import SOON, USUAL_LOOK_AHEAD, Judgement
from ddps_sim.diagnosis.trend import trend_of
from ddps_sim.diagnosis.verdict import FEWEST_ROUNDS
from ddps_sim.planning.plan import Plan
from ddps_sim.planning.planner import Planner
from ddps_sim.results.trial_records import BatchRecord
from ddps_sim.scenario.scenario import Scenario
from ddps_sim.spec.cost_model import seconds_a_round
from ddps_sim.spec.measure import Measure
from ddps_sim.study.execution.batching import cut_into_batches
from ddps_sim.study.execution.checkpoint import Checkpoint
from ddps_sim.study.execution.runner import Runner
from ddps_sim.study.measures import measure_of

# A run is run on for the first of these multiples of its rounds that its budget allows.
LOOK_AHEADS = (USUAL_LOOK_AHEAD, 4, 2)
LOOK_AHEADS_IN_DOUBT = (32, 16, 8, 4)
MOST_TRIALS = 9  # that are run on
# The budget of one [[run]] is so many seconds of the cost model, or this share of its own work.
BUDGET_SECONDS = 2.0
BUDGET_SHARE = 0.15
BUDGETS_IN_DOUBT = 3


class Horizon(NamedTuple):
    """How far a run is run on for its verdict."""

    rounds: int
    trials: int
    rounds_in_doubt: int  # if that leaves the verdict in doubt
    first_trial: int = 0


class Experiments:
    """Makes, runs and judges variants of the runs of one scenario, and remembers each."""

    def __init__(self, scenario: Scenario, planner: Planner, runner: Runner) -> None:
        self.scenario = scenario
        self.planner = planner
        self.runner = runner
        self.checkpoint: Checkpoint | None = None
        self._sweep_sizes = Counter[str]()  # of the runs that share a budget, by their place
        self._known: dict[str, BatchRecord] = {}  # by each plan's signature, the oldest first

    def measure(self, plan: Plan) -> Measure | None:
        """The column that the user wants a search to go by, unless that is the usual one."""
        measure = measure_of(plan.instance, self.runner.options.metrics)
        return None if measure.column == plan.target.shortfall else measure

    def varied(self, plan: Plan, changes: dict[str, Any]) -> Plan:
        """Just what a sweep with these values would run, automatic choices and all."""
        varied = self.planner.plan(self.scenario.varied(plan.entry, changes), many=True)
        return replace(varied, entry=replace(varied.entry, place=plan.entry.place))

    def evaluate(
        self, stage: str, plans: list[Plan], horizons: list[Horizon] | None = None
    ) -> list[Evaluation]:
        """How each ends: at its own last round, and when it is run on."""
        records = self.run(stage, plans)
        judgements = self.judge(stage, plans, horizons or list(map(self.horizon, plans, records)))
        return [Evaluation(own.trials, each) for own, each in zip(records, judgements, strict=True)]

    def run(self, stage: str, plans: list[Plan]) -> list[BatchRecord]:
        """For their own rounds. `stage` is for the progress bar."""
        signatures = [plan.signature for plan in plans]
        by_signature = dict(zip(signatures, plans, strict=True))
        new = {name: plan for name, plan in by_signature.items() if name not in self._known}
        batches = cut_into_batches([*new.values()], self.runner.options, details=False)
        records = self.runner.run(stage, [*new.values()], batches, self.checkpoint)
        self._known.update(zip(new, records, strict=True))
        for signature in signatures:  # it is now the newest
            self._known[signature] = self._known.pop(signature)
        return [self._known[signature] for signature in signatures]

    def remember(self, plan: Plan, record: BatchRecord) -> None:
        """Of a run that was made elsewhere. Those of one sweep will share one budget."""
        self._known[plan.signature] = record
        if plan.entry.point:
            self._sweep_sizes[plan.entry.place] += 1
        if plan.equals_its_control:
            self._known.setdefault(plan.control.signature, record)

    def forget_all_but(self, newest: int) -> None:
        self._known = dict(list(self._known.items())[-newest:])

    def horizon(self, plan: Plan, own: BatchRecord | None = None) -> Horizon:
        """It never depends on the clock. A run's `own` record shows where it stopped early."""
        rounds = plan.conditions.rounds
        if own and self.scenario.keys.stop_at_tolerance:
            rounds = _last_round(own) or rounds
        look_ahead = self.scenario.keys.look_ahead
        if look_ahead == "auto" and plan.task.algorithm.step.schedule:
            look_ahead = 1  # a schedule does not say how it would go on
        if look_ahead != "auto":
            return Horizon(
                math.ceil(look_ahead * rounds), plan.trials, math.ceil(look_ahead * rounds)
            )
        sharing = self._sweep_sizes[plan.entry.place] if plan.entry.point else 1
        return _affordable_horizon(plan, rounds, BUDGET_SECONDS / max(sharing, 1))

    def judge(self, stage: str, plans: list[Plan], horizons: list[Horizon]) -> list[Judgement]:
        """Run each on, and further if that does not decide it."""
        judgements = self._judge_at(stage, plans, horizons)
        return self.judge_further(stage, judgements, horizons, [j.doubtful for j in judgements])

    def judge_further(
        self, stage: str, judgements: list[Judgement], horizons: list[Horizon], doubts: list[bool]
    ) -> list[Judgement]:
        """Those that are in doubt are run as far as their budget allows."""
        further: dict[int, Horizon] = {}
        for at, horizon in enumerate(horizons):
            has_room = horizon.rounds_in_doubt > max(horizon.rounds, judgements[at].rounds)
            if doubts[at] and has_room:
                further[at] = horizon._replace(rounds=horizon.rounds_in_doubt)
        plans = [judgements[at].plan for at in further]
        longer = self._judge_at(stage, plans, list(further.values()))
        judgements = list(judgements)
        for at, judgement in zip(further, longer, strict=True):
            judgements[at] = judgement
        return judgements

    def _judge_at(self, stage: str, plans: list[Plan], horizons: list[Horizon]) -> list[Judgement]:
        records = self.run(stage, list(map(self._lengthened, plans, horizons)))
        firsts = [horizon.first_trial for horizon in horizons]
        return list(map(judgement_of, plans, records, firsts))

    def _lengthened(self, plan: Plan, horizon: Horizon) -> Plan:
        """The run itself, if it has been made and is all that is wanted."""
        own = self._known.get(plan.signature)
        if own and not horizon.first_trial:
            is_long_enough = horizon.rounds in (plan.conditions.rounds, _last_round(own))
            if is_long_enough or _is_settled(own):
                return plan
        longer = _cheapest_equal(plan).changed(rounds=horizon.rounds)
        return replace(
            longer, trials=horizon.trials, first_trial=horizon.first_trial, for_verdict=True
        )


def judgement_of(plan: Plan, record: BatchRecord, first_trial: int = 0) -> Judgement:
    trials = zip(record.trials, record.histories, record.diagnostics, strict=True)
    trends = [trend_of(*each, plan.target) for each in trials]
    return Judgement(plan, trends, first_trial=first_trial)


def own_horizon(plan: Plan) -> Horizon:
    """For a run that is not run on at all."""
    return Horizon(plan.conditions.rounds, plan.trials, plan.conditions.rounds)


def horizon_like(judgement: Judgement) -> Horizon:
    """For an experiment that is paired with a run's typical trial."""
    rounds = max(judgement.rounds, judgement.plan.conditions.rounds)
    return Horizon(rounds, 1, rounds, judgement.typical_trial)


def _affordable_horizon(plan: Plan, rounds: int, seconds: float) -> Horizon:
    judged = _cheapest_equal(plan)

    def cost(trials: int) -> float:
        return rounds * seconds_a_round(judged.task, judged.conditions, trials)

    budget = max(seconds, BUDGET_SHARE * cost(plan.trials))
    factor = next((each for each in LOOK_AHEADS if each * cost(1) <= budget), 1)
    if factor == 1:
        return Horizon(rounds, plan.trials, rounds)
    counts = range(min(plan.trials, MOST_TRIALS), 0, -1)
    trials = next(count for count in counts if factor * cost(count) <= budget)
    if factor * rounds < FEWEST_ROUNDS:  # a quick try of a scenario should stay quick
        return Horizon(factor * rounds, trials, factor * rounds)
    well_past_the_start = math.ceil(2 * SOON / rounds)
    look_aheads = (max(well_past_the_start, LOOK_AHEADS_IN_DOUBT[0]), *LOOK_AHEADS_IN_DOUBT)
    affordable = (each for each in look_aheads if each * cost(trials) <= BUDGETS_IN_DOUBT * budget)
    return Horizon(factor * rounds, trials, next(affordable, factor) * rounds)


def _cheapest_equal(plan: Plan) -> Plan:
    return plan.control if plan.equals_its_control else plan


def _last_round(record: BatchRecord) -> int:
    return max(trial.rounds for trial in record.trials)


def _is_settled(record: BatchRecord) -> bool:
    """Whether every trial has stalled or overflowed already, so that no more rounds can help."""
    return all(trial.has_stalled or not math.isfinite(trial.shortfall) for trial in record.trials)
