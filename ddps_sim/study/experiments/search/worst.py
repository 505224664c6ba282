"""`worst`: opens the search of one run, and makes a short scenario of what it finds."""

from dataclasses import replace
from typing import Any

from ddps_sim.core.errors import counted
from ddps_sim.faults.collection import Faults
from ddps_sim.planning.plan import Plan
from ddps_sim.results.command_records import Searched
from ddps_sim.scenario.paths import with_value
from ddps_sim.scenario.scenario import Scenario
from ddps_sim.scenario.writing import given_keys
from ddps_sim.study.experiments.experiments import Experiments
from ddps_sim.study.experiments.search.budget import Budget, own_faults
from ddps_sim.study.experiments.search.effort import Effort
from ddps_sim.study.experiments.search.search import Search


def open_search(plan: Plan, budget: Budget, experiments: Experiments, share: float = 1.0) -> Search:
    """The run keeps its ε and its step. The search gets this `share` of the budget's effort."""
    seed = plan.instance.keys.seed if budget.seed is None else budget.seed
    effort = Effort(budget.effort, share)
    if budget.place is not None:
        return Search(plan, experiments, budget.placements(plan), effort, seed)
    rate = budget.rate(plan)
    lossy = _with_one_random_loss(plan, rate, experiments)
    return Search(lossy, experiments, budget.patterns(lossy, rate), effort, seed)


def _with_one_random_loss(plan: Plan, rate: float, experiments: Experiments) -> Plan:
    """Against drops, a run has the protocol that it would have against random loss."""
    prepared = own_faults(plan)
    faults = [
        given_keys(written)
        for written, fault in zip(plan.entry.run.faults, prepared, strict=True)
        if not prepared.random_losses.has(fault)
    ]
    changes: dict[str, Any] = {"protocol": {}} if plan.entry.is_ideal else {}
    changes["faults"] = [*faults, {"kind": "loss", "rate": rate}]
    lossy = experiments.varied(plan, plan.automatic_choices | changes)
    return replace(lossy, entry=replace(lossy.entry, name=plan.entry.name))


def keys_that_repeat(scenario: Scenario, search: Search, told: Searched) -> dict[str, Any]:
    """Its ideal run is the control. Then comes what was found, and then what that is up against."""
    entry = search.plan.entry
    as_written = replace(search.spaces[0], given=Faults(entry.run.faults))
    name = f"{entry.name}: the worst of {counted(told.tried, as_written.noun)} tried"
    return keys_of(scenario, search.plan, name, as_written.runs(told))


def keys_of(scenario: Scenario, plan: Plan, name: str, runs: dict[str, Faults]) -> dict[str, Any]:
    """A scenario with this plan's method and protocol, and a run for each list of faults."""
    entry = plan.entry
    keys = scenario.shared_keys()
    for path, value in entry.world.items():
        keys = with_value(keys, path, value)
    return keys | {
        "name": name,
        **({"rounds": entry.run.rounds} if entry.run.rounds else {}),
        "algorithm": given_keys(plan.task.algorithm),
        "protocol": given_keys(entry.run.protocol),
        "run": [{"name": name, "faults": list(map(given_keys, runs[name]))} for name in runs],
    }
