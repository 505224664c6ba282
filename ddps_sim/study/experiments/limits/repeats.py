"""A short scenario for each value at which a run was seen to fail."""

from collections.abc import Iterator
from typing import Any

from ddps_sim.faults.collection import Faults
from ddps_sim.planning.plan import Plan
from ddps_sim.results.command_records import Edge, LimitRecord
from ddps_sim.study.experiments.experiments import Experiments
from ddps_sim.study.experiments.search.budget import Budget
from ddps_sim.study.experiments.search.worst import keys_of, keys_that_repeat, open_search


def failing_edges(
    limit: LimitRecord, plan: Plan, budget: Budget | None, experiments: Experiments
) -> Iterator[tuple[Edge, dict[str, Any]]]:
    """Each with the keys of a scenario whose first run repeats its failure."""
    if limit.random:
        yield from failing_edges(limit.random, plan, None, experiments)
    for edge in limit.edges:
        if edge.fails is None:
            continue
        failing = experiments.varied(plan, limit.held | {limit.key: edge.fails})
        told = next(point.worst for point in limit.points if point.value == edge.fails)
        name = f"{limit.run} fails at {limit.key} = {edge.fails}"
        if told and budget:
            search = open_search(failing, budget, experiments)
            keys = keys_that_repeat(experiments.scenario, search, told)
            yield edge, keys | {"name": f"{name}, under the worst pattern found"}
        else:
            runs = {"at the edge": Faults(failing.entry.run.faults)}
            yield edge, keys_of(experiments.scenario, failing, name, runs)
