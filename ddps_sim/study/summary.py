"""One run's entry in the results, from its plan and its trials."""

import math
from collections import Counter
from typing import Any

import numpy as np

from ddps_sim.core.errors import listing
from ddps_sim.diagnosis.diagnosis import Diagnosis
from ddps_sim.diagnosis.evidence import Evidence
from ddps_sim.diagnosis.verdict import VERDICTS
from ddps_sim.diagnosis.weighing import weigh
from ddps_sim.planning.floor import Floor
from ddps_sim.planning.plan import Plan
from ddps_sim.results.records import (
    BatchRecord,
    Cause,
    Curves,
    History,
    PlannedRun,
    Rate,
    Ratio,
    Reading,
    Run,
    SweepPoint,
)
from ddps_sim.results.saved import HISTORY_COLUMNS, Histories
from ddps_sim.results.statistics import band, median, median_interval
from ddps_sim.study.overview import describe_optimum
from ddps_sim.study.pictures import marks, with_plane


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
        optimum=describe_optimum(plan.instance) if entry.world else None,
        message_bytes=plan.conditions.message_size,
    )


def summarise(plans: list[Plan], outcomes: list[list[BatchRecord]]) -> tuple[list[Run], Histories]:
    """Every run, the ideal first. Each trial is diagnosed beside the ideal's of the same number."""
    runs, histories, ideals = [], [], dict[str, list[Diagnosis]]()
    for plan, batches in zip(plans, outcomes, strict=True):
        own = _diagnose(plan, batches, ideals.get(plan.entry.ideal))
        runs.append(_run(plan, own, ideals.setdefault(plan.entry.ideal, own), batches[0]))
        histories.append([each.evidence.history for each in own])
    _mark_the_best(runs, plans[0].instance.keys.report.measure.replace("-", "_"))
    return runs, histories


def _diagnose(
    plan: Plan, batches: list[BatchRecord], ideal: list[Diagnosis] | None
) -> list[Diagnosis]:
    """A probe of one trial speaks for the others too, unless the faults strike them elsewhere."""
    diagnoses: list[Diagnosis] = []
    for batch in batches:
        for at, (trial, history) in enumerate(zip(batch.trials, batch.histories, strict=True)):
            if not diagnoses or not plan.trials_alike:
                reading = batch.reading if batch.reading and not at else Reading()
                weighing = weigh(plan, reading)
            partner = ideal[len(diagnoses)] if ideal else None
            evidence = Evidence(
                plan, trial, history, reading, weighing, partner.evidence if partner else None
            )
            again = diagnoses and not ideal and diagnoses[0].evidence.history is history
            diagnoses.append(diagnoses[0] if again else Diagnosis(evidence, partner))
    return diagnoses


def _mark_the_best(runs: list[Run], measure: str) -> None:
    contests: dict[str, list[Run]] = {}
    for run in runs:
        if run.sweep and run.sweep.tuned:
            others = {key: v for key, v in run.sweep.point.items() if key not in run.sweep.tuned}
            contests.setdefault(repr((run.sweep.group, others)), []).append(run)

    def score(run: Run) -> list[float]:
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


def _run(plan: Plan, own: list[Diagnosis], ideal: list[Diagnosis], first: BatchRecord) -> Run:
    trials = [each.evidence.trial.model_copy(update={"verdict": each.verdict}) for each in own]
    counts = Counter(trial.verdict for trial in trials)
    verdict = max(VERDICTS, key=counts.__getitem__)  # in a tie, the worse
    residuals = [trial.residual for trial in trials]
    with np.errstate(all="ignore"):
        ratios = (np.array(residuals) / [each.evidence.trial.residual for each in ideal]).tolist()

    # The words describe the middle trial of those that have the run's verdict.
    alike = [each for each in own if each.verdict == verdict]
    typical = alike[np.argsort([each.evidence.trial.residual for each in alike])[len(alike) // 2]]
    evidence, curves = typical.findings(), _curves([each.evidence.history for each in own])
    if len(trials) > 1:
        evidence.insert(0, f"Trials: {listing(f'{counts[v]} {v}' for v in VERDICTS if counts[v])}.")
    plan.suggested = [cause.remedy for cause in typical.causes]
    floor = typical.evidence.weighing.floor if verdict not in ("stalled", "unstable") else None
    return Run(
        **dict(describe_plan(plan, floor if plan.trials_alike else None)),
        verdict=verdict,
        verdicts={name: counts[name] for name in VERDICTS},
        summary=typical.sentence() + " This is the middle trial." * (len(trials) > 1),
        evidence=evidence,
        advice=typical.advice(),
        causes=[Cause(what=c.what, fault=c.fault, basis=c.basis) for c in typical.causes],
        remedies=[],
        residual=median(residuals),
        gap=median([trial.gap for trial in trials]),
        consensus=median([trial.consensus for trial in trials]),
        sim_time=median([trial.sim_time for trial in trials]),
        rounds_to_tolerance=_if_reached([trial.rounds_to_tolerance for trial in trials]),
        time_to_tolerance=_if_reached([trial.time_to_tolerance for trial in trials]),
        residual_interval=median_interval(residuals),
        versus_ideal=Ratio(ratio=median(ratios), interval=median_interval(ratios)),
        rate=_rate(curves),
        curves=curves,
        agents=first.agents,
        marks=marks(first, plan),
        replay=with_plane(first, plan, floor),
        trials=trials,
    )


def _if_reached(values: list[Any]) -> float | None:
    return middle if math.isfinite(middle := median(values)) else None


def _curves(histories: list[History]) -> Curves:
    """A trial that stalled or stopped stays in, at its last values."""
    rounds = max((history.round for history in histories), key=lambda rounds: rounds[-1])
    latest = [np.searchsorted(history.round, rounds, side="right") - 1 for history in histories]
    bands = {
        key: band([np.take(getattr(h, key), at) for h, at in zip(histories, latest, strict=True)])
        for key in (*HISTORY_COLUMNS[1:], "bytes")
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
