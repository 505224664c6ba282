"""One run's entry in the results, from its plan, its trials and what was found out about it."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ddps_sim.core.columns import GRADIENTS
from ddps_sim.diagnosis import wording
from ddps_sim.diagnosis.causes import FoundCause
from ddps_sim.diagnosis.findings import Attempt, Comparison, Finding
from ddps_sim.diagnosis.judgement import Judgement
from ddps_sim.diagnosis.verdict import VERDICTS, commonest
from ddps_sim.planning.assumptions import broken_assumptions
from ddps_sim.planning.floor import Floor
from ddps_sim.planning.growth import Growth
from ddps_sim.planning.plan import Plan
from ddps_sim.results.command_records import CheckedRun
from ddps_sim.results.records import (
    CauseRecord,
    Checked,
    Control,
    GrowthRecord,
    Outcome,
    PlannedRun,
    Ratio,
    RemedyRecord,
    RunRecord,
    SweepPoint,
)
from ddps_sim.results.statistics import median, median_interval
from ddps_sim.results.trial_records import BatchRecord, Trial
from ddps_sim.study.bands import curves_of, rate_of
from ddps_sim.study.overview import describe_optimum
from ddps_sim.study.replay.pictures import marks, with_plane
from ddps_sim.study.tuning import Standing

MOST_WEIGHTS = 1000  # that are saved
TOO_SMALL_TO_COMPARE = 1e-8  # a control's residual


class Ideal(NamedTuple):
    """The run that another is measured against."""

    plan: Plan
    trials: list[Trial]


def describe_plan(plan: Plan, floor: Floor | None) -> PlannedRun:
    entry = plan.entry
    # Fair weights do not promise the optimum if a fault changes the numbers in messages.
    is_changed = bool(plan.conditions.faults.on_payloads)
    promised = None if floor and is_changed and not floor.matters else floor
    has_its_own_target = entry.world or plan.target is not plan.instance.target
    sweep = None
    if entry.point:
        sweep = SweepPoint(group=entry.group, point=entry.point, tuned=list(entry.tuned))
    return PlannedRun(
        name=entry.name,
        engine=plan.engine,
        algorithm=plan.task.algorithm.kind,
        algorithm_keys=plan.task.algorithm.model_dump(exclude_none=True),
        mode=plan.task.rules.mode,
        epsilon=plan.epsilon,
        staleness=plan.forecast.staleness.mean,
        choices=plan.choices,
        warnings=list(plan.warnings),
        breaks=broken_assumptions(plan),
        predicted_residual=promised.residual if promised else None,
        predicted_uncertainty=promised.uncertainty if promised else None,
        weights=floor.weights.tolist() if floor and len(floor.weights) <= MOST_WEIGHTS else None,
        weighting=wording.weighting(floor, plan) if floor and floor.matters else None,
        sweep=sweep,
        ideal=entry.ideal_name,
        measure=plan.target.measure,
        own_keys=entry.own_keys,
        optimum=describe_optimum(plan.target) if has_its_own_target else None,
        message_bytes=plan.conditions.message_size,
    )


def check_of(plan: Plan) -> CheckedRun:
    growth = plan.stability.growth
    return CheckedRun(
        **dict(describe_plan(plan, plan.floor)),
        epsilon_limit=plan.gain_limit,
        epsilon_limit_between=plan.stability.range.doubt if plan.gain else None,
        growth=growth_record(growth),
        stability=wording.about_growth(growth),
        memory=plan.memory,
    )


def summary_of(
    finding: Finding, record: BatchRecord, ideal: Ideal, standing: Standing | None = None
) -> RunRecord:
    plan = finding.plan
    judgement = finding.judgement
    verdicts = finding.verdicts
    trials = [
        trial.model_copy(update={"verdict": verdict})
        for trial, verdict in zip(record.trials, verdicts, strict=True)
    ]
    planned = _with_observed_floor(describe_plan(plan, judgement.floor), judgement)
    control = _control(finding, trials, ideal)
    tuned_control = _ratio(trials, standing.control) if standing and standing.control else None
    comparison = None if tuned_control else _comparison(judgement, trials, control, ideal)
    evidence = list(wording.evidence(finding, trials))
    if changes := _other_choices(plan, ideal.plan):
        evidence.append(wording.other_choices(changes))
    curves = curves_of(record.histories)
    if plan.task.objective.first_pull and not trials[0].final[GRADIENTS] and trials[0].rounds:
        evidence.append(wording.no_gradients(plan))

    possible = {*VERDICTS} if plan.task.moves else {*VERDICTS} - {"tracking"}

    def middle(name: str) -> float:
        return median([getattr(trial, name) for trial in trials])

    run = RunRecord(
        **dict(planned),
        verdict=commonest(verdicts),
        path="python" if record.why_in_python else "compiled",
        why_in_python=record.why_in_python,
        verdicts={name: Counter(verdicts)[name] for name in VERDICTS if name in possible},
        summary=wording.summary(judgement, finding.causes, trials, comparison),
        evidence=evidence,
        advice=wording.advice(finding.advice),
        causes=[_cause(cause, finding) for cause in finding.causes],
        remedies=list(map(remedy_record, finding.advice.attempts or [])),
        checked=_checked(judgement),
        growth=growth_record(judgement.growth),
        control=control,
        decided_after=finding.decided_after,
        **plan.target.reading(middle("shortfall")),
        gap=middle("gap"),
        consensus=middle("consensus"),
        sim_time=middle("sim_time"),
        rounds_to_tolerance=_if_reached(middle("rounds_to_tolerance")),
        time_to_tolerance=_if_reached(middle("time_to_tolerance")),
        residual_interval=median_interval([trial.shortfall for trial in trials]),
        versus_ideal=_ratio(trials, ideal.trials),
        rate=rate_of(curves),
        curves=curves,
        agents=record.agents,
        marks=marks(record, plan),
        replay=with_plane(record, plan, judgement.floor),
        trials=trials,
    )
    if standing:
        run.best = standing.is_best
        run.tuned_control = tuned_control
        run.warnings += map(wording.at_the_edge, standing.keys_at_an_edge)
    return run


def _with_observed_floor(planned: PlannedRun, judgement: Judgement) -> PlannedRun:
    """If no floor was predicted, the level at which the longer run has settled stands for it."""
    has_a_residual = judgement.plan.target.optimum is not None
    if has_a_residual and judgement.is_level and not (judgement.floor and judgement.floor.matters):
        planned.predicted_residual = judgement.shortfall
        planned.predicted_uncertainty = judgement.shortfall * judgement.typical.scatter
    return planned


def _control(finding: Finding, trials: list[Trial], ideal: Ideal) -> Control:
    plan = finding.plan
    has_its_length = plan.conditions.rounds == ideal.plan.conditions.rounds
    return Control(
        **plan.target.reading(median([trial.shortfall for trial in finding.control_trials])),
        verdict=finding.control.verdict,
        is_ideal=has_its_length and plan.task.algorithm == ideal.plan.task.algorithm,
        checked=_checked(finding.control),
        **_ratio(trials, finding.control_trials).plain(),
    )


def _comparison(
    judgement: Judgement, trials: list[Trial], control: Control, ideal: Ideal
) -> Comparison | None:
    """None where it would say nothing of use."""
    plan = judgement.plan
    if judgement.troubled or plan.entry.is_ideal:
        return None
    pairs = list(zip(trials, ideal.trials, strict=False))
    if control.is_ideal and all(own.shortfall == ideals.shortfall for own, ideals in pairs):
        times = [own.sim_time / ideals.sim_time if ideals.sim_time else 1 for own, ideals in pairs]
        return Comparison(1.0, control_is_ideal=True, time_if_same=median(times))
    is_telling = control.shortfall > TOO_SMALL_TO_COMPARE and not plan.equals_its_control
    is_like_the_control = plan.target is plan.instance.target
    is_the_one_told = plan.target.measure == plan.target.shortfall
    if is_telling and is_like_the_control and is_the_one_told and math.isfinite(control.ratio):
        return Comparison(control.ratio, control.is_ideal, time_if_same=None)
    return None


def _other_choices(plan: Plan, ideal: Plan) -> dict[str, tuple[Any, Any]]:
    """Two runs that ask for the same keys may still get different ones."""
    if plan.entry.run.algorithm != ideal.entry.run.algorithm:
        return {}
    ideals = ideal.automatic_choices
    return {
        key.removeprefix("algorithm."): (own, ideals[key])
        for key, own in plan.automatic_choices.items()
        if own != ideals[key]
    }


def _cause(cause: FoundCause, finding: Finding) -> CauseRecord:
    without = None
    if cause.without:
        without = Outcome(**cause.without.reading, verdict=cause.without.verdict)
    what = wording.because(cause, finding.plan)
    record = CauseRecord(what=what, fault=cause.fault, basis=cause.basis, without=without)
    if cause.fault in finding.worst_links:
        record.links = finding.worst_links[cause.fault]
    return record


def remedy_record(attempt: Attempt) -> RemedyRecord:
    evaluation = attempt.evaluation
    return RemedyRecord(
        set=attempt.remedy,
        unset=attempt.removed,
        **evaluation.reading,
        verdict=evaluation.judgement.verdict,
        sim_time=evaluation.seconds,
        bytes_sent=evaluation.bytes_sent,
    )


def growth_record(growth: Growth | None) -> GrowthRecord | None:
    if growth is None:
        return None
    if not growth.has_a_rate:
        return GrowthRecord(rate=None, error=None, sign=growth.sign, basis=growth.basis)
    return GrowthRecord.model_validate(growth._asdict())


def _checked(judgement: Judgement) -> Checked:
    trials = len(judgement.trends)
    return Checked(rounds=judgement.rounds, **judgement.reading, trials=trials)


def _ratio(trials: list[Trial], partners: list[Trial]) -> Ratio:
    own = [trial.shortfall for trial in trials]
    theirs = [trial.shortfall for trial in partners]
    with np.errstate(all="ignore"):
        ratios = np.divide(own, theirs).tolist()
    return Ratio(ratio=median(ratios), interval=median_interval(ratios))


def _if_reached(middle: float) -> float | None:
    return middle if math.isfinite(middle) else None
