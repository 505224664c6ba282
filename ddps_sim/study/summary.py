"""One run's entry in the results, from its plan and its trials."""

from collections import Counter
from typing import Any

import numpy as np

from ddps_sim.analysis.verdict import VERDICTS
from ddps_sim.errors import listing
from ddps_sim.study.batch import Outcome
from ddps_sim.study.causes import Trial
from ddps_sim.study.diagnosis import Diagnosis
from ddps_sim.study.plan import Plan
from ddps_sim.study.statistics import band, median, median_interval

MEDIANS = ("residual", "gap", "consensus", "sim_time", "rounds_to_tolerance", "time_to_tolerance")
CURVES = ("time", "messages", "residual", "gap", "consensus", "lost_mass")


def describe_plan(plan: Plan) -> dict[str, Any]:
    """What is known of a run without simulating it."""
    entry, floor = plan.entry, plan.floor
    return {
        "name": entry.name,
        "engine": plan.engine,
        "algorithm": plan.task.algorithm.kind,
        "mode": plan.task.rules.mode,
        "epsilon": plan.epsilon,
        "staleness": plan.forecast.staleness.mean,
        "choices": plan.choices,
        "warnings": plan.warnings,
        "breaks": plan.breaks,
        "predicted_residual": floor.residual if floor else None,
        "weights": floor.weights.tolist() if floor and len(floor.weights) <= 1000 else None,
        "weighting": floor.weighting if floor and floor.matters else None,
        "sweep": {"group": entry.group, "point": entry.point} if entry.point else None,
    }


def summarise(
    plans: list[Plan], outcomes: list[list[Outcome]], unique: bool
) -> list[dict[str, Any]]:
    """Every run, the ideal first. Each trial is judged beside the ideal's of the same number."""
    trials = [[trial for outcome in own for trial in outcome["trials"]] for own in outcomes]
    ideal = [Diagnosis(plans[0], trial, unique, None) for trial in trials[0]]
    diagnoses = [ideal] + [
        [Diagnosis(plan, trial, unique, partner) for trial, partner in zip(own, ideal, strict=True)]
        for plan, own in zip(plans[1:], trials[1:], strict=True)
    ]
    return [
        describe_plan(plan) | _run(own, judged, trials[0], batches[0])
        for plan, own, judged, batches in zip(plans, trials, diagnoses, outcomes, strict=True)
    ]


def _run(
    trials: list[Trial], diagnoses: list[Diagnosis], ideal: list[Trial], first: Outcome
) -> dict[str, Any]:
    counts = Counter(diagnosis.verdict for diagnosis in diagnoses)
    verdict = max(VERDICTS, key=counts.__getitem__)  # in a tie, the worse
    residuals = [trial["residual"] for trial in trials]

    # The words describe the middle trial of those that have the run's verdict.
    alike = [number for number, diagnosis in enumerate(diagnoses) if diagnosis.verdict == verdict]
    typical = alike[np.argsort([residuals[number] for number in alike])[len(alike) // 2]]
    diagnosis = diagnoses[typical]
    evidence = diagnosis.evidence()
    if len(trials) > 1:
        evidence.insert(0, f"Trials: {listing(f'{counts[v]} {v}' for v in VERDICTS if counts[v])}.")

    curves = _curves(trials)
    return {
        "verdict": verdict,
        "verdicts": {name: counts[name] for name in VERDICTS},
        "summary": diagnosis.sentence() + " This is the middle trial." * (len(trials) > 1),
        "evidence": evidence,
        "advice": diagnosis.advice(),
        **{key: median([trial[key] for trial in trials]) for key in MEDIANS},
        "residual_interval": median_interval(residuals),
        "versus_ideal": _paired(residuals, ideal),
        "rate": _rate(curves),
        "curves": curves,
        "agents": first["agents"],
        "replay": first["replay"],
        "trials": [
            {
                "verdict": d.verdict,
                **{k: v for k, v in trial.items() if k not in ("history", "stalled")},
            }
            for d, trial in zip(diagnoses, trials, strict=True)
        ],
    }


def _paired(residuals: list[float], ideal: list[Trial]) -> dict[str, Any]:
    """Each trial against the ideal run's trial of the same number."""
    with np.errstate(all="ignore"):
        ratios = (np.array(residuals) / [trial["residual"] for trial in ideal]).tolist()
    return {"ratio": median(ratios), "interval": median_interval(ratios)}


def _curves(trials: list[Trial]) -> dict[str, Any]:
    """A trial that stalled stays in, at its last values."""
    histories = [trial["history"] for trial in trials]
    rounds = max((history["round"] for history in histories), key=len)

    def padded(values: list[float]) -> list[float]:
        return values + values[-1:] * (len(rounds) - len(values))

    curves = {key: band([padded(history[key]) for history in histories]) for key in CURVES}
    return {"round": rounds, **curves}


def _rate(curves: dict[str, Any]) -> dict[str, Any]:
    """The best gap so far, and the power of k that it goes as over the last tenfold of rounds."""
    rounds, best = np.array(curves["round"][1:]), np.minimum.accumulate(curves["gap"]["median"][1:])
    slope = None
    if len(rounds) and rounds[-1] >= 20 and np.isfinite(best).all() and best[-1] > 0:
        points = np.log(np.geomspace(rounds[-1] / 10, rounds[-1], 20))
        slope = float(np.polyfit(points, np.interp(points, np.log(rounds), np.log(best)), 1)[0])
    return {"best_gap": best.tolist(), "slope": slope}
