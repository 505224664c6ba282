"""For `--explain`: the links on which a fault does most harm."""

from dataclasses import replace

import numpy as np

from ddps_sim.diagnosis.findings import Evaluation, Finding
from ddps_sim.faults.aiming import aim
from ddps_sim.faults.base import Fault, LinkFault
from ddps_sim.faults.collection import Faults
from ddps_sim.planning.plan import Plan
from ddps_sim.results.records import LinkEffect
from ddps_sim.study.experiments.experiments import Experiments, Horizon

MOST_RUNS = 8  # of a study, for which this is done
MOST_GROUPS = 24  # of links, in one set of experiments
KEPT = 3  # the best of those
HELPS = 0.98  # sparing a link must lower the error to this share


def find_worst_links(findings: list[Finding], experiments: Experiments) -> None:
    """For the first cause of each run that is a link fault."""
    with_causes = [finding for finding in findings if finding.causes]
    for finding in with_causes[:MOST_RUNS]:
        on_links = finding.plan.conditions.faults.on_links
        blamed = [cause.fault for cause in finding.causes if cause.fault in on_links.kinds]
        if blamed and blamed[0] and finding.judgement.verdict != "stalled":
            fault = on_links.of_kind(blamed[0])[0]
            finding.worst_links[fault.kind] = _worst_links(finding.plan, fault, experiments)


def _worst_links(plan: Plan, fault: Fault, experiments: Experiments) -> list[LinkEffect]:
    """Those on which sparing the first trial this fault helps most. Many are spared in groups."""
    graph = plan.task.graph
    faults = plan.conditions.faults
    aimed = aim(faults, LinkFault, graph, plan.instance.first_trial_key)
    struck = np.flatnonzero(next(each for each in aimed if each.fault is fault).struck)

    def ends(link: int) -> tuple[str, str]:
        return graph.names[graph.senders[link]], graph.names[graph.receivers[link]]

    def sparing(links: np.ndarray) -> Plan:
        others = list(map(ends, np.setdiff1d(struck, links)))
        spared = fault.model_copy(update={"links": others, "agents": None})
        changed = Faults(spared if each is fault else each for each in faults)
        return replace(plan.changed(faults=changed), trials=1)

    def evaluate(groups: list[np.ndarray]) -> list[Evaluation]:
        own_length = Horizon(plan.conditions.rounds, 1, plan.conditions.rounds)
        stage = f"{plan.entry.name}: sparing links"
        return experiments.evaluate(stage, list(map(sparing, groups)), [own_length] * len(groups))

    suspects = struck
    while len(suspects):
        groups = np.array_split(suspects, min(MOST_GROUPS, len(suspects)))
        unspared, *spared = evaluate([struck[:0], *groups])
        best = np.argsort([each.judgement.harm for each in spared], kind="stable")[:KEPT]
        if len(groups) == len(suspects):
            return [
                LinkEffect(link=ends(groups[at][0]), **spared[at].trials[0].reading)
                for at in best
                if spared[at].judgement.harm < HELPS * unspared.judgement.harm
            ]
        suspects = np.concatenate([groups[at] for at in best])
    return []
