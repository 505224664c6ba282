"""`worst`: searches one run, and makes a short scenario of what it finds."""

from dataclasses import replace
from typing import Any

from ddps_sim.core.errors import counted, listing
from ddps_sim.faults.measured import MeasuredLoss
from ddps_sim.planning.plan import Plan
from ddps_sim.results.command_records import Searched
from ddps_sim.scenario.paths import with_value
from ddps_sim.scenario.scenario import Scenario
from ddps_sim.scenario.writing import given_keys
from ddps_sim.study.experiments.experiments import Experiments
from ddps_sim.study.experiments.search.budget import Budget, random_losses
from ddps_sim.study.experiments.search.climb import Found
from ddps_sim.study.experiments.search.effort import Effort
from ddps_sim.study.experiments.search.search import Search
from ddps_sim.study.experiments.search.spaces import Faults, Patterns, ends


def open_search(plan: Plan, budget: Budget, experiments: Experiments, share: float = 1.0) -> Search:
    """The run keeps its ε and its step. Against drops, its protocol is that for random loss."""
    seed = plan.instance.keys.seed if budget.seed is None else budget.seed
    effort = Effort(budget.effort, share)
    if budget.place is not None:
        return Search(plan, experiments, budget.placements(plan), effort, seed)
    rate = budget.rate(plan)
    faults = [f for at, f in enumerate(plan.entry.run.faults) if at not in random_losses(plan)]
    changes: dict[str, Any] = {"protocol": {}} if plan.entry.is_ideal else {}
    changes["faults"] = [*map(given_keys, faults), {"kind": "loss", "rate": rate}]
    lossy = experiments.varied(plan, plan.automatic_choices | changes)
    lossy = replace(lossy, entry=replace(lossy.entry, name=plan.entry.name))
    return Search(lossy, experiments, budget.patterns(lossy, rate), effort, seed)


def described(search: Search, found: Found) -> Searched:
    space, graph = found.space, search.plan.task.graph
    facts: dict[str, Any] = {"tried": search.tried, "complete": search.complete}
    facts["interrupted"] = search.interrupted
    if isinstance(space, Patterns):
        drops = sorted(found.candidate, key=lambda cell: (graph.pairs[cell[0]], cell[1]))
        longest = search.spaces[-1]
        return Searched(
            period=space.period,
            drops=[(*ends(graph, link), round + 1) for link, round in drops],
            share=len(drops) / graph.links / space.period,
            budget={
                "drops": space.rate,
                "in_a_row": space.in_a_row,
                "longest_period": longest.period,
            },
            **facts,
        )
    fault = found.faults[space.number]
    return Searched(fault=fault.kind, **{space.key: getattr(fault, space.key)}, **facts)


def _faults_of(search: Search, told: Searched) -> Faults:
    """The way back from `described`."""
    space = search.spaces[0]
    graph = space.graph
    if isinstance(space, Patterns):
        cells = [
            (graph.link(sender, receiver), round - 1) for sender, receiver, round in told.drops
        ]
        return replace(space, period=told.period or 0).written(tuple(sorted(cells)))
    places = [graph.agent(name) for name in told.agents or []]
    places += [graph.link(*pair) for pair in told.links or []]
    return space.written(tuple(places))


def keys_that_repeat(scenario: Scenario, search: Search, told: Searched) -> dict[str, Any]:
    """Its ideal run is the control. Then comes what was found, and then what that is up against."""
    plan = search.plan
    faults = _faults_of(search, told)
    keys, run = scenario.shared_keys(), plan.entry.run
    for path, value in plan.entry.world.items():
        keys = with_value(keys, path, value)
    worst = [given_keys(fault) for fault in faults if not isinstance(fault, MeasuredLoss)]
    usual = list(map(given_keys, run.faults))
    if told.share:
        usual[-1]["rate"] = round(told.share, 4)
        names, what = ("worst pattern", f"random loss ({told.share:.1%})"), "pattern"
    else:
        places = told.agents or [f"{sender}→{receiver}" for sender, receiver in told.links or []]
        names, what = (f"{told.fault} at {listing(places, most=4)}", "as given"), "placement"
    return keys | {
        "name": f"{plan.entry.name}: the worst of {counted(told.tried, what)} tried",
        "algorithm": given_keys(plan.task.algorithm),
        "protocol": given_keys(run.protocol),
        "run": [{"name": names[0], "faults": worst}, {"name": names[1], "faults": usual}],
    }
