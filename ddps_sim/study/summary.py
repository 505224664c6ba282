"""One run's entry in the results, from its plan and its trials."""

import math
from collections import Counter
from typing import Any

import numpy as np

from ddps_sim.core.errors import listing
from ddps_sim.core.units import significant
from ddps_sim.diagnosis.findings import findings
from ddps_sim.diagnosis.judgement import Judgement, commonest
from ddps_sim.diagnosis.verdict import VERDICTS
from ddps_sim.planning.floor import Floor
from ddps_sim.planning.plan import Plan
from ddps_sim.results.records import (
    CauseRecord,
    Checked,
    Control,
    Curves,
    Outcome,
    PlannedRun,
    Rate,
    Ratio,
    RunRecord,
    SweepPoint,
)
from ddps_sim.results.saved import HISTORY_COLUMNS, Histories
from ddps_sim.results.statistics import band, median, median_interval
from ddps_sim.results.trial_records import GRADIENTS, HELD_OUT, History, Trial
from ddps_sim.scenario.paths import flattened
from ddps_sim.study.experiments.experiments import Records, judgement_of
from ddps_sim.study.experiments.inquiry import Finding
from ddps_sim.study.overview import describe_optimum
from ddps_sim.study.replay.pictures import marks, with_plane


def describe_plan(plan: Plan, floor: Floor | None) -> PlannedRun:
    entry = plan.entry
    return PlannedRun(
        name=entry.name,
        engine=plan.engine,
        algorithm=plan.task.algorithm.kind,
        algorithm_keys=plan.task.algorithm.model_dump(exclude_none=True),
        mode=plan.task.rules.mode,
        epsilon=plan.epsilon,
        staleness=plan.forecast.staleness.mean,
        choices=plan.setup.choices,
        warnings=list(plan.setup.warnings),
        breaks=plan.breaks,
        predicted_residual=floor.residual if floor else None,
        predicted_uncertainty=floor.uncertainty if floor else None,
        weights=floor.weights.tolist() if floor and len(floor.weights) <= 1000 else None,
        weighting=floor.weighting if floor and floor.matters else None,
        sweep=SweepPoint(group=entry.group, point=entry.point, tuned=list(entry.tuned))
        if entry.point
        else None,
        ideal=entry.ideal,
        own_keys=entry.own_keys,
        optimum=describe_optimum(plan.instance) if entry.world else None,
        message_bytes=plan.conditions.message_size,
    )


def summarise(
    plans: list[Plan], outcomes: list[Records], found: list[Finding]
) -> tuple[list[RunRecord], Histories]:
    """Every run, the ideal first."""
    runs, ideals = [], dict[str, tuple[Plan, list[Trial]]]()
    for plan, records, finding in zip(plans, outcomes, found, strict=True):
        ideal = ideals.setdefault(plan.entry.ideal, (plan, _trials(records)))
        runs.append(summary_of(plan, records, finding, *ideal))
    _mark_the_best(runs, plans[0].instance.keys.report.measure.replace("-", "_"))
    return runs, [[each for batch in records for each in batch.histories] for records in outcomes]


def _trials(records: Records) -> list[Trial]:
    return [trial for batch in records for trial in batch.trials]


def _mark_the_best(runs: list[RunRecord], measure: str) -> None:
    contests: dict[str, list[RunRecord]] = {}
    for run in runs:
        if run.sweep and run.sweep.tuned:
            others = {key: v for key, v in run.sweep.point.items() if key not in run.sweep.tuned}
            contests.setdefault(repr((run.sweep.group, others)), []).append(run)

    def score(run: RunRecord) -> list[float]:
        """Below 1e-10 a residual is rounding, and the quicker run is the better."""
        scores = [getattr(run, measure), run.residual, run.rounds_to_tolerance]
        return [max(s, 1e-10) if s is not None and s < math.inf else math.inf for s in scores]

    for rivals in contests.values():
        winner = min(rivals, key=score)
        for run in rivals:
            run.best = run is winner
        for key, value in winner.sweep.point.items() if winner.sweep else ():
            tried = [run.sweep.point[key] for run in rivals if run.sweep]
            numeric = all(isinstance(each, int | float) for each in tried)
            if numeric and len(set(tried)) > 1 and value in (min(tried), max(tried)):
                winner.warnings.append(f"The best {key} is at the edge of those tried.")


def summary_of(
    plan: Plan, records: Records, finding: Finding, ideal: Plan, ideals: list[Trial]
) -> RunRecord:
    judged, first, trials = finding.judged, records[0], _with_verdicts(finding.judged, records)
    counts, residuals = Counter(t.verdict for t in trials), [t.residual for t in trials]
    if (verdict := commonest([trial.verdict for trial in trials])) != judged.verdict:
        judged = judgement_of(plan, records)  # most trials failed within their own rounds
    control = Control(
        residual=median([trial.residual for trial in _trials(finding.control_records)]),
        verdict=finding.control.verdict,
        is_ideal=plan.task.algorithm == ideal.task.algorithm,
        checked=_checked(finding.control),
        **_ratio(trials, _trials(finding.control_records)).plain(),
    )
    typical, causes = trials[judged.typical_trial], [cause for cause, _ in finding.causes]
    evidence = [*findings(judged, typical), *(f"Also, {cause.what}." for cause in causes[1:])]
    evidence = [line.replace("Also, of ", "It is also because of ") for line in evidence]
    evidence += _other_choices(plan, ideal)
    if len(trials) > 1:
        evidence.insert(0, _about_trials(counts, len(judged.courses)))
    curves = _curves([history for batch in records for history in batch.histories])
    planned = describe_plan(plan, judged.floor)
    if verdict == "biased" and not (judged.floor and judged.floor.matters) and judged.is_level:
        planned.predicted_residual = judged.residual
        planned.predicted_uncertainty = judged.residual * judged.typical.scatter
    sentences = [
        _outcome(judged, causes, typical, control, ideals[judged.typical_trial]),
        judged.how_far(max(trial.rounds for trial in trials)),
        *judged.caveats(),
    ]
    return RunRecord(
        **dict(planned),
        verdict=verdict,
        verdicts={name: counts[name] for name in VERDICTS},
        summary=" ".join(filter(None, sentences)),
        evidence=evidence,
        advice=finding.advice,
        causes=[
            CauseRecord(
                what=cause.what,
                fault=cause.fault,
                basis=cause.basis,
                without=without and Outcome(residual=without.residual, verdict=without.verdict),
            )
            for cause, without in finding.causes
        ],
        remedies=[],
        checked=_checked(judged),
        control=control,
        decided_after=finding.decided_after,
        residual=median(residuals),
        gap=median([trial.gap for trial in trials]),
        consensus=median([trial.consensus for trial in trials]),
        sim_time=median([trial.sim_time for trial in trials]),
        rounds_to_tolerance=_if_reached([trial.rounds_to_tolerance for trial in trials]),
        time_to_tolerance=_if_reached([trial.time_to_tolerance for trial in trials]),
        residual_interval=median_interval(residuals),
        versus_ideal=_ratio(trials, ideals),
        rate=_rate(curves),
        curves=curves,
        agents=first.agents,
        marks=marks(first, plan),
        replay=with_plane(first, plan, judged.floor),
        trials=trials,
    )


def _with_verdicts(judged: Judgement, records: Records) -> list[Trial]:
    """A trial that was not run on is taken to be like those that were, unless it has failed."""
    verdicts = list(judged.verdicts)
    if len(verdicts) < len(_trials(records)):
        own = judgement_of(judged.plan, records).verdicts[len(verdicts) :]
        verdicts += [each if each in ("stalled", "unstable") else judged.verdict for each in own]
    pairs = zip(_trials(records), verdicts, strict=True)
    return [trial.model_copy(update={"verdict": verdict}) for trial, verdict in pairs]


def _checked(judged: Judgement) -> Checked:
    rounds, trials = judged.typical.rounds, len(judged.courses)
    return Checked(rounds=rounds, residual=judged.residual, trials=trials)


def _ratio(trials: list[Trial], partners: list[Trial]) -> Ratio:
    with np.errstate(all="ignore"):
        own, theirs = ([trial.residual for trial in each] for each in (trials, partners))
        ratios = np.divide(own, theirs).tolist()
    return Ratio(ratio=median(ratios), interval=median_interval(ratios))


def _outcome(
    judged: Judgement, causes: list[Any], trial: Trial, control: Control, ideal: Trial
) -> str:
    plan = judged.plan
    measure = "residual" if plan.instance.optimum.unique else "gap"
    error = f"{measure} {getattr(trial, measure):.2g}"
    if not judged.troubled and not plan.entry.is_ideal:
        if control.is_ideal and trial.residual == ideal.residual:
            factor = trial.sim_time / ideal.sim_time if ideal.sim_time else 1.0
            when = "in the same time" if factor == 1 else f"in {_times(factor)} the time"
            return f"The same answer as the ideal run, {when}."
        if measure == "residual" and control.residual > 1e-8 and not plan.equals_its_control:
            method = plan.task.algorithm.kind
            whose = (
                "the ideal run's" if control.is_ideal else f"that of {method} on a perfect network"
            )
            error += f", {_times(control.ratio)} {whose}"
    return judged.outcome(error.replace("nan", "undefined"), trial.residual, causes)


def _times(factor: float) -> str:
    return f"{factor:.2f} times" if 0.1 <= factor < 2 else f"{significant(factor):,g} times"


def _about_trials(counts: Counter[Any], checked: int) -> str:
    tally = listing(f"{counts[verdict]} {verdict}" for verdict in VERDICTS if counts[verdict])
    words = f"Trials: {tally}. The sentences describe the middle one."
    if checked < counts.total():
        some = "the first was" if checked == 1 else f"the first {checked} were"
        words += f" Only {some} run for longer. The rest count as the same, unless they failed."
    return words


def _other_choices(plan: Plan, ideal: Plan) -> list[str]:
    """Two runs that ask for the same keys may still get different ones."""
    if plan.entry.run.algorithm != ideal.entry.run.algorithm:
        return []
    own, theirs = (flattened(each.task.algorithm.model_dump()) for each in (plan, ideal))
    changes = [f"{key} = {v:g}, not {theirs[key]:g}" for key, v in own.items() if v != theirs[key]]
    if not changes:
        return []
    return [
        f"Its automatic choices allow for its faults, which gave {listing(changes)} as in the "
        "ideal run. So it is compared with its control, which has its keys and a perfect network."
    ]


def _if_reached(values: list[Any]) -> float | None:
    return middle if math.isfinite(middle := median(values)) else None


def _curves(histories: list[History]) -> Curves:
    """A trial that stalled or stopped stays in, at its last values."""
    rounds = max((history.round for history in histories), key=lambda rounds: rounds[-1])
    latest = [np.searchsorted(history.round, rounds, side="right") - 1 for history in histories]
    columns = {key: key for key in (*HISTORY_COLUMNS[1:], "bytes")} | {"gradients": GRADIENTS}
    columns |= {f"held_out_{key}": f"{HELD_OUT}-{key}" for key in ("loss", "accuracy")}
    pairs = list(zip(histories, latest, strict=True))
    bands = {
        key: band([np.take(getattr(history, column), at) for history, at in pairs])
        for key, column in columns.items()
        if hasattr(histories[0], column)
    }
    return Curves(round=rounds, **bands)


def _rate(curves: Curves) -> Rate:
    """The best gap so far, and the power of k that it goes as over the last tenfold of rounds."""
    rounds = np.array(curves.round[1:])
    best = np.minimum.accumulate(np.array(curves.gap.median[1:]))
    slope = None
    if len(rounds) and rounds[-1] >= 20 and np.isfinite(best).all() and best[-1] > 0:
        points = np.log(np.geomspace(rounds[-1] / 10, rounds[-1], 20))
        slope = float(np.polyfit(points, np.interp(points, np.log(rounds), np.log(best)), 1)[0])
    return Rate(best_gap=best.tolist(), slope=slope)
