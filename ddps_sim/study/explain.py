"""`--explain`: a cause is something whose removal helped, and a remedy is what was tried."""

import contextlib
import math
import re
from dataclasses import replace
from statistics import fmean

import numpy as np

from ddps_sim.core.errors import InputError, listing
from ddps_sim.core.parts import Remedy
from ddps_sim.core.protocol import Rules
from ddps_sim.diagnosis import remedies
from ddps_sim.faults.aiming import aim
from ddps_sim.faults.base import Fault, LinkFault
from ddps_sim.planning.conditions import trial_key
from ddps_sim.planning.plan import Plan
from ddps_sim.results import records
from ddps_sim.results.records import Run
from ddps_sim.study.experiments import Laboratory

LONGER = (5, 20)  # times the rounds, for a run that is undecided
GROUPS = 24  # of links, in one set of experiments
RUNS_WITH_LINKS = 8
MATTERS = 1.3  # a factor on the error


def explain(runs: list[Run], plans: list[Plan], laboratory: Laboratory) -> None:
    """Rewrite the verdicts, causes, remedies and advice of the runs that did not converge."""
    troubled = [pair for pair in zip(runs, plans, strict=True) if _troubled(pair[0])]
    for number, (run, plan) in enumerate(troubled):
        decided, longer = _run_on(run, plan, laboratory)
        if not _troubled(run):
            continue
        # Links take dozens of runs, so those keep the scenario's own length.
        run.causes = _causes(
            decided, longer, laboratory, plan if number < RUNS_WITH_LINKS else None
        )
        run.remedies = _remedies(run, plan, laboratory)
        run.advice = _advice(run)
        if run.causes and run.verdict in ("biased", "unstable"):
            outcome = re.split(r" because |\.( |$)", run.summary)[0]
            run.summary = f"{outcome} because {run.causes[0].what}."


def _troubled(run: Run) -> bool:
    return run.best is not False and (run.verdict != "converging" or bool(run.causes))


def _run_on(run: Run, plan: Plan, laboratory: Laboratory) -> tuple[Run, Plan]:
    decided, longer = run, plan
    for factor in LONGER if run.verdict == "undecided" else ():
        longer = plan.changed(rounds=factor * plan.conditions.rounds)
        (decided,) = laboratory.run(f"{run.name}: running on", [longer])
        if decided.verdict != "undecided":
            break
    if decided is not run:
        rounds = f"{longer.conditions.rounds:,} rounds"
        run.summary = f"Run on to {rounds}: {decided.summary[0].lower()}{decided.summary[1:]}"
        run.verdict = decided.verdict
        run.verdicts = decided.verdicts
        run.decided_after = longer.conditions.rounds
        run.evidence, run.causes, run.advice = decided.evidence, decided.causes, decided.advice
        for trial, same in zip(run.trials, decided.trials, strict=True):
            trial.verdict = same.verdict
    return decided, longer


def _error(run: Run) -> float:
    """The typical residual near the end, which is steadier than the last. A failure counts as 1."""
    late = np.array(run.curves.residual.median[-10:], dtype=float)
    error = float(np.median(np.nan_to_num(late, nan=np.inf, posinf=np.inf)))
    return (
        1 + min(error, 1) / 100
        if run.verdict in ("stalled", "unstable")
        else max(min(error, 1), 1e-8)
    )


def _only(plan: Plan, kept: list[Fault]) -> Plan:
    """A fault's streams go by how many of its kind come before it, so those stay, idle."""
    faults, idle = [], {"start": 4e9, "end": None}
    for number, fault in enumerate(plan.conditions.faults):
        later = (
            other for other in plan.conditions.faults[number + 1 :] if other.kind == fault.kind
        )
        if any(fault is each for each in kept):
            faults.append(fault)
        elif any(other is each for other in later for each in kept):
            faults.append(fault.model_copy(update=idle))
    return plan.changed(faults=tuple(faults))


def _causes(
    run: Run, plan: Plan, laboratory: Laboratory, for_links: Plan | None
) -> list[records.Cause]:
    """Each fault is taken away and, in case two do the same harm, is also tried alone."""
    faults, rules = list(plan.conditions.faults), plan.task.rules
    trials = [plan.changed(faults=(), rules=Rules()), _only(plan, [])]
    for fault in faults if len(faults) > 1 else ():
        trials += [
            _only(plan, [each for each in faults if each is not fault]),
            _only(plan, [fault]),
        ]
    perfect, faultless, *rest = laboratory.run(f"{run.name}: taking each fault away", trials)
    said = {cause.fault: cause.what for cause in reversed(run.causes) if cause.basis != "compared"}

    found: list[tuple[float, records.Cause]] = []
    for fault, without, alone in zip(
        faults, rest[::2] or [faultless], rest[1::2] or [run], strict=False
    ):
        # Where two faults partly cancel, the one that alone gives most nearly this error leads.
        likeness = min(_error(alone) / _error(run), _error(run) / _error(alone))
        gains = [
            share * (min(_error(bad), _error(run)) - _error(good))
            for bad, good, share in ((run, without, 1), (alone, faultless, likeness))
            if _error(bad) > MATTERS * _error(good)
        ]
        decides = without.verdict == "converging" != run.verdict == alone.verdict
        if gains or decides:
            what = said.get(fault.kind, f'of the fault "{fault.kind}"')
            cause = _removed(what, fault.kind, without)
            if for_links and isinstance(fault, LinkFault) and run.verdict != "stalled":
                cause.links, for_links = _links(run, for_links, fault, laboratory), None
            found.append((sum(gains), cause))
    if _error(faultless) > MATTERS * _error(perfect) and faultless.verdict != "converging":
        what = faultless.causes[0].what if faultless.causes else f"of the protocol ({rules.mode})"
        found.append((2 * (_error(faultless) - _error(perfect)), _removed(what, None, perfect)))
    shows = _error(perfect) > 0.1 * _error(run)
    if shows and perfect.verdict != "converging" and (perfect.verdict != "undecided" or not found):
        what = f"{run.algorithm} does no better with these keys on a perfect network"
        cause = _removed(perfect.causes[0].what if perfect.causes else what, None, None)
        found.append((2 * _error(perfect), cause))
    return [cause for _, cause in sorted(found, key=lambda each: -each[0])]


def _removed(what: str, fault: str | None, without: Run | None) -> records.Cause:
    cause = records.Cause(what=what, fault=fault, basis="experiment")
    if without:
        cause.without = records.Outcome(residual=without.residual, verdict=without.verdict)
    return cause


def _links(run: Run, plan: Plan, fault: Fault, laboratory: Laboratory) -> list[records.LinkEffect]:
    """The links on which sparing the first trial this fault helps most. Many go in groups."""
    graph, faults = plan.task.graph, plan.conditions.faults
    aimed = aim(faults, LinkFault, graph, trial_key(plan.instance.keys.seed, 0))
    struck = suspects = np.flatnonzero(next(each for each in aimed if each.fault is fault).struck)

    def ends(link: int) -> tuple[str, str]:
        return graph.names[graph.senders[link]], graph.names[graph.receivers[link]]

    def sparing(links: np.ndarray) -> Plan:
        aims = {"links": list(map(ends, np.setdiff1d(struck, links))), "agents": None}
        changed = tuple(fault.model_copy(update=aims) if each is fault else each for each in faults)
        return replace(plan.changed(faults=changed), trials=1, probed=False)

    while len(suspects):
        groups = np.array_split(suspects, min(GROUPS, len(suspects)))
        whole, *spared = laboratory.run(
            f"{run.name}: sparing links", list(map(sparing, [struck[:0], *groups]))
        )
        order = np.argsort([_error(each) for each in spared], kind="stable")
        if len(groups) == len(suspects):
            helped = [at for at in order[:3] if _error(spared[at]) < 0.98 * _error(whole)]
            return [
                records.LinkEffect(link=ends(groups[at][0]), residual=spared[at].residual)
                for at in helped
            ]
        suspects = np.concatenate([groups[at] for at in order[:3]])
    return []


def _remedies(run: Run, plan: Plan, laboratory: Laboratory) -> list[records.Remedy]:
    def tried(changes: list[Remedy]) -> list[records.Remedy]:
        plans = []
        for change in changes:
            with contextlib.suppress(InputError):  # it does not go with the rest of the run
                plans.append((change, laboratory.varied(plan, change)))
        outcomes = laboratory.run(f"{run.name}: trying remedies", [each for _, each in plans])
        given = plan.entry.run.protocol.model_fields_set
        return [
            records.Remedy(
                set=change,
                unset=sorted(
                    f"protocol.{key}" for key in given - own.entry.run.protocol.model_fields_set
                ),
                residual=outcome.residual,
                verdict=outcome.verdict,
                sim_time=outcome.sim_time,
                bytes_sent=fmean(trial.bytes_sent or 0 for trial in outcome.trials),
            )
            for (change, own), outcome in zip(plans, outcomes, strict=True)
        ]

    found = sorted(tried(remedies.candidates(plan, plan.suggested)), key=_rank)
    if found and found[0].verdict != "converging":  # two may do what neither does alone
        best, others = found[0].set, [each.set for each in found[1:4]]
        found += tried([best | other for other in others if not best.keys() & other.keys()])
    return sorted(found, key=_rank)


def _rank(remedy: records.Remedy) -> tuple[bool, bool, float]:
    residual = remedy.residual if remedy.residual < math.inf else math.inf
    return remedy.verdict != "converging", remedy.verdict in ("stalled", "unstable"), residual


def _advice(run: Run) -> str:
    if not run.remedies:
        return "No remedy applies to this run."
    first = run.remedies[0]  # of those that are about as good, the quickest and then the simplest
    near = [
        r
        for r in run.remedies
        if r.verdict == first.verdict and r.residual <= max(1.1 * first.residual, 1e-8)
    ]
    best = min(
        near or [first],
        key=lambda r: (r.sim_time > 1.2 * min(n.sim_time for n in near or [r]), len(r.set)),
    )
    keys = listing(remedies.as_lines(best.set)) + "".join(
        f", and remove {key}" for key in best.unset
    )
    outcome = f"the residual was {best.residual:.2g} ({best.verdict})"
    if best.verdict == "converging":
        return f"Set {keys}. It was tried, and {outcome}."
    none = f"None of the {len(run.remedies)} remedies tried makes it converge."
    helps = best.verdict not in ("stalled", "unstable") and not run.residual < 1.1 * best.residual
    return f"{none} The best was {keys}: {outcome}." if helps else none
