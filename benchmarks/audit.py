"""Holds verdicts, causes, advice, sentences, steps and `limit` against the truth: `make audit`."""

import argparse
import time
import warnings
from collections import Counter
from dataclasses import replace

import audit_cases
import joblib
import numpy as np
from audit_sentences import Reader
from audit_truth import Truth, truth_of

from ddps_sim.core.threads import one_thread
from ddps_sim.diagnosis.causes import FoundCause
from ddps_sim.diagnosis.findings import Advice
from ddps_sim.faults.collection import Faults
from ddps_sim.planning.plan import Plan
from ddps_sim.results.records import RunRecord
from ddps_sim.study.execution.batch import run_batch
from ddps_sim.study.execution.batching import cut_into_batches
from ddps_sim.study.execution.options import Options
from ddps_sim.study.experiments.limits.survey import Question
from ddps_sim.study.study import Study

VERDICTS = ("converging", "tracking", "biased", "unstable", "stalled", "undecided")
FACTORS = 2.0 ** np.arange(-6, 7)  # on the automatic step
LIMITS = {"loss": ("rate", "0", "0.9"), "delay": ("time", "0ms", "120ms")}


def audit(seed: int, number: int) -> dict:
    """Each score is True if the product is right, False if it is wrong, and None if it is moot."""
    warnings.simplefilter("ignore")
    began, study = time.process_time(), audit_cases.draw_case(seed, number)[1]
    plan = study.plans[1]
    ideal, run = study.run()[0].runs
    finding = study.findings[1]
    with one_thread(), np.errstate(all="ignore"):
        truth = truth_of(plan, run.checked.rounds)
        if run.verdict == "converging" and finding.judgement.yet_to_strike:
            truth = truth._replace(fits=("converging", *truth.fits)) if truth.fails else truth
        known: dict[str, Truth] = {}  # the long runs that its causes share
        decided = truth.fits and run.verdict != "undecided"
        scores = {
            "verdicts": [run.verdict in truth.fits] if decided else [],
            "causes": [is_true(c, plan, run, truth, known) for c in finding.causes if truth.fits],
            "advice": [None if number % 2 else advice_works(study, finding.advice, run, truth)],
            "automatic steps": [step_is_near(plan) if truth.converges and number % 2 else None],
            "limits": [limit_holds(study) if number % 3 else None],
        }
        remedy = finding.advice.remedy
        reader = Reader(
            run,
            ideal,
            plan,
            verdict_is_right=False not in scores["verdicts"],
            cause_is_right=scores["causes"][:1] != [False],
            long_run_level=truth.level,
            advised=study.experiments.varied(plan, remedy) if remedy else None,
        )
        false = list(reader.false_sentences())
        scores["reports, by their sentences"] = [not false]
    return {
        "number": number,
        "verdict": run.verdict,
        "truth": " or ".join(truth.fits) or "too slow to tell",
        "words": f"{run.summary} {run.advice} The long run ends at {truth.level:.2g}."
        + "".join(f" FALSE: {sentence}" for sentence in false),
        "scores": {name: [s for s in own if s is not None] for name, own in scores.items()},
        "seconds": time.process_time() - began,
    }


def is_true(
    cause: FoundCause, plan: Plan, run: RunRecord, truth: Truth, known: dict[str, Truth]
) -> bool:
    """A cause is false if what it blames does no harm, or if the run has no trouble at all."""

    def with_only(faults: list) -> Truth:
        changed = replace(plan.changed(faults=Faults(faults)), trials=1)
        if changed.signature not in known:
            known[changed.signature] = truth_of(changed, run.checked.rounds)
        return known[changed.signature]

    faults = plan.conditions.faults
    only_slows = run.verdict in (
        "converging",
        "tracking",
        "undecided",
    )  # which is all that is said of it
    if truth.converges and not only_slows:
        return False
    if run.verdict == "stalled" and cause.fault is None:
        return True
    if cause.on == "protocol" and only_slows:
        control = truth_of(plan.control, run.checked.rounds)
        factor = 1.2 if run.verdict == "tracking" else 2
        return (with_only([]) if faults else truth).level > factor * control.level
    if cause.on == "protocol":
        return not (with_only([]) if faults else truth).converges
    if cause.on == "method":
        alone = plan.equals_its_control
        return not (truth if alone else truth_of(plan.control, run.checked.rounds)).converges
    blamed = [fault for fault in faults if cause.fault in (None, fault.kind)]
    if all(getattr(f, "std", getattr(f, "step", 1)) < 1e-9 for f in blamed):  # a decoy
        return False
    without = with_only([fault for fault in faults if fault not in blamed])
    if without.fits != truth.fits or without.level < truth.level / 1.1:
        return True
    return len(blamed) < len(faults) and with_only(blamed).level > 1.1 * with_only([]).level


def advice_works(study: Study, advice: Advice, run: RunRecord, before: Truth) -> bool | None:
    """Advice is right if the run then converges, or ends with less than half of the error.

    If it then follows a moving optimum, a sixth less is enough.
    """
    if not advice.remedy:
        return None
    advised = replace(study.experiments.varied(study.plans[1], advice.remedy), trials=1)
    truth = truth_of(advised, run.checked.rounds)
    factor = 1.2 if truth.fits == ("tracking",) else 2
    if truth.level < before.level / factor or (truth.converges and not before.converges):
        return True
    return False if truth.fits else None


def step_is_near(plan: Plan) -> bool | None:
    """Whether a step within a factor of 4 is the best, or within a tenth of its late error."""
    algorithm = plan.task.algorithm
    if plan.task.objective.problem.only_averages or plan.target.optimum is None:
        return None  # with no optimum, the flattest end is not the best

    def late_error(factor: float) -> float:
        other = algorithm.with_step(factor * algorithm.step.scale)
        changed = replace(plan.changed(), task=replace(plan.task, algorithm=other), trials=1)
        (history,) = run_batch(cut_into_batches([changed], Options(), details=False)[0]).histories
        errors = np.array(history.residual)
        if plan.target.measure == "gap":
            errors = np.array(history.gap) / (history.gap[0] or 1) + history.consensus
        late = np.median(errors[np.array(history.round) >= 0.7 * history.round[-1]])
        return max(late, 1e-10) if late < np.inf else np.inf

    errors = np.array(list(map(late_error, FACTORS)))
    return bool(errors[abs(np.log2(FACTORS)) <= 2].min() <= 1.1 * errors.min())


def limit_holds(study: Study) -> bool | None:
    """Whether a long run at the value that is said to hold stays within the tolerance."""
    plan = study.plans[1]
    kind = plan.conditions.faults[0].kind if plan.conditions.faults else None
    if kind not in LIMITS or plan.task.graph.agents > 10 or not plan.instance.target.is_a_point:
        return None
    key, *ends = LIMITS[kind]
    (found,) = study.limits([plan], Question(f"faults.0.{key}", tuple(ends)))
    if found.holds is None:
        return None
    (point,) = (point for point in found.points if point.value == found.holds)
    held = study.experiments.varied(plan, found.held | {found.key: found.holds})
    truth = truth_of(held, point.checked.rounds)
    return truth.level <= 1.25 * found.tolerance  # the limit is just where it crosses


def report(cases: list[dict]) -> None:
    table = Counter((case["truth"], case["verdict"]) for case in cases)
    print(f"| truth | {' | '.join(VERDICTS)} |\n|---|{'---:|' * len(VERDICTS)}")
    for name in sorted({name for name, _ in table}):
        print(f"| {name} | {' | '.join(str(table[name, verdict]) for verdict in VERDICTS)} |")
    undecided = [case for case in cases if case["verdict"] == "undecided"]
    for name in cases[0]["scores"]:
        scores = [score for case in cases for score in case["scores"][name]]
        print(f"\nWrong {name}: {scores.count(False)} of {len(scores)}.")
        if name == "verdicts":
            print(f"Beside them, {len(undecided)} of {len(cases)} are undecided.")
        for case in cases:
            if False in case["scores"][name] or (name == "verdicts" and case in undecided):
                print(f"- Run {case['number']} is {case['truth']}: {case['words']}")
    print(f"\nIt took {sum(case['seconds'] for case in cases) / 60:.1f} minutes of processor time.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    tasks = (joblib.delayed(audit)(options.seed, number) for number in range(options.runs))
    report(joblib.Parallel(options.jobs)(tasks))


if __name__ == "__main__":
    main()
