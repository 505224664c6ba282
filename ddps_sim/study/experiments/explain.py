"""`--explain`: which links matter most, and what every remedy that applies does."""

import contextlib
import math
from dataclasses import replace
from statistics import fmean

import numpy as np

from ddps_sim.core.errors import InputError, listing
from ddps_sim.core.parts import Remedy
from ddps_sim.core.randomness import trial_key
from ddps_sim.diagnosis import remedies
from ddps_sim.faults.aiming import aim
from ddps_sim.faults.base import Fault, LinkFault
from ddps_sim.planning.plan import Plan
from ddps_sim.results import records
from ddps_sim.results.records import RunRecord
from ddps_sim.results.statistics import median
from ddps_sim.study.experiments.experiments import Experiments, judgement_of
from ddps_sim.study.experiments.inquiry import Finding, remedy_reach

GROUPS = 24  # of links, in one set of experiments
RUNS_WITH_LINKS = 8


def explain(runs: list[RunRecord], findings: list[Finding], experiments: Experiments) -> None:
    """Add links, remedies and advice to the runs that did not converge, or did so slowly."""
    pairs = zip(runs, findings, strict=True)
    troubled = [
        (r, f) for r, f in pairs if r.best is not False and (r.verdict != "converging" or r.causes)
    ]
    for number, (run, finding) in enumerate(troubled):
        plan = finding.judged.plan
        on_links = {f.kind: f for f in plan.conditions.faults[::-1] if isinstance(f, LinkFault)}
        cause = next((cause for cause in run.causes if cause.fault in on_links), None)
        if cause and cause.fault and run.verdict != "stalled" and number < RUNS_WITH_LINKS:
            cause.links = _links(run, plan, on_links[cause.fault], experiments)
        run.remedies = _remedies(run, finding, experiments)
        run.advice = _advice(run)


def _links(
    run: RunRecord, plan: Plan, fault: Fault, experiments: Experiments
) -> list[records.LinkEffect]:
    """The links on which sparing the first trial this fault helps most. Many go in groups."""
    graph, faults = plan.task.graph, plan.conditions.faults
    aimed = aim(faults, LinkFault, graph, trial_key(plan.instance.keys.seed, 0))
    struck = suspects = np.flatnonzero(next(each for each in aimed if each.fault is fault).struck)

    def ends(link: int) -> tuple[str, str]:
        return graph.names[graph.senders[link]], graph.names[graph.receivers[link]]

    def sparing(links: np.ndarray) -> Plan:
        aims = {"links": list(map(ends, np.setdiff1d(struck, links))), "agents": None}
        changed = tuple(fault.model_copy(update=aims) if each is fault else each for each in faults)
        return replace(plan.changed(faults=changed), trials=1)

    while len(suspects):
        groups = np.array_split(suspects, min(GROUPS, len(suspects)))
        plans = list(map(sparing, [struck[:0], *groups]))  # these keep the scenario's own length
        whole, *spared = map(
            judgement_of, plans, experiments.run(f"{run.name}: sparing links", plans)
        )
        order = np.argsort([each.harm for each in spared], kind="stable")
        if len(groups) == len(suspects):
            helped = [at for at in order[:3] if spared[at].harm < 0.98 * whole.harm]
            return [
                records.LinkEffect(
                    link=ends(groups[at][0]), residual=spared[at].typical.trial.residual
                )
                for at in helped
            ]
        suspects = np.concatenate([groups[at] for at in order[:3]])
    return []


def _remedies(
    run: RunRecord, finding: Finding, experiments: Experiments
) -> list[records.RemedyRecord]:
    plan, stage = finding.judged.plan, f"{run.name}: trying remedies"

    def tried(changes: list[Remedy]) -> list[records.RemedyRecord]:
        plans = []
        for change in changes:
            with contextlib.suppress(InputError):  # it does not go with the rest of the run
                plans.append((change, experiments.varied(plan, change)))
        changed = [each for _, each in plans]
        outcomes = [
            [t for batch in own for t in batch.trials] for own in experiments.run(stage, changed)
        ]
        reaches = [remedy_reach(experiments.reach(each), finding.judged) for each in changed]
        judged = experiments.judge(stage, changed, reaches)
        given = plan.entry.run.protocol.model_fields_set
        return [
            records.RemedyRecord(
                set=change,
                unset=sorted(
                    f"protocol.{key}" for key in given - own.entry.run.protocol.model_fields_set
                ),
                residual=median([trial.residual for trial in trials]),
                verdict=outcome.verdict,
                sim_time=median([trial.sim_time for trial in trials]),
                bytes_sent=fmean(trial.bytes_sent or 0 for trial in trials),
            )
            for (change, own), trials, outcome in zip(plans, outcomes, judged, strict=True)
        ]

    found = sorted(
        tried(remedies.candidates(plan, [cause.remedy for cause, _ in finding.causes])), key=_rank
    )
    if found and found[0].verdict != "converging":  # two may do what neither does alone
        best, others = found[0].set, [each.set for each in found[1:4]]
        found += tried([best | other for other in others if not best.keys() & other.keys()])
    return sorted(found, key=_rank)


def _rank(remedy: records.RemedyRecord) -> tuple[bool, bool, float]:
    residual = remedy.residual if remedy.residual < math.inf else math.inf
    return remedy.verdict != "converging", remedy.verdict in ("stalled", "unstable"), residual


def _advice(run: RunRecord) -> str:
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
