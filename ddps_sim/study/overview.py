"""The part of the results that all runs share."""

import platform
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from ddps_sim import __version__
from ddps_sim.core.distributions import Distribution
from ddps_sim.core.units import show_duration
from ddps_sim.planning.instance import Instance
from ddps_sim.planning.plan import Plan
from ddps_sim.results.records import (
    FORMAT,
    Description,
    NetworkSize,
    Overview,
    ProblemSize,
    ResolvedScenario,
    Solution,
)
from ddps_sim.results.trial_records import Scores
from ddps_sim.study.replay.plane import outline

_version = cache(metadata.version)


def describe_study(instance: Instance, plans: list[Plan]) -> Overview:
    topology, objective, optimum = instance.topology, instance.objective, instance.optimum
    # The top-level faults and protocol have gone into each run.
    scenario = instance.keys.model_dump(exclude_none=True, exclude={"faults", "protocol"})
    runs = [plan.resolved() for plan in plans if not plan.entry.is_ideal]
    scenario |= {"algorithm": plans[0].resolved()["algorithm"], "run": runs}
    notes = list(dict.fromkeys(instance.notes))
    if not optimum.unique:
        notes.append("The minimiser is not unique, so verdicts go by the objective gap.")
    if optimum.at_start:
        notes.append("The agents start at the optimum, so the residual is their plain distance.")
    versions = {name: _version(name) for name in ("numpy", "scipy", "networkx", "simpy")}
    return Overview(
        format=FORMAT,
        scenario=ResolvedScenario.model_validate(scenario),
        versions={"ddps-sim": __version__, "python": platform.python_version(), **versions},
        network=NetworkSize(agents=topology.graph.agents, links=topology.graph.links),
        problem=ProblemSize(samples=objective.samples, features=objective.features),
        optimum=describe_optimum(instance),
        setup=Description(
            latency=_in_words(topology.latency),
            compute=_in_words(topology.compute),
            names=list(topology.graph.names),
            places=topology.places.tolist() if np.isfinite(topology.places).any() else None,
            outline=_outline(instance),
            notes=notes,
        ),
    )


def describe_optimum(instance: Instance) -> Solution:
    solution = Solution.model_validate(instance.optimum, from_attributes=True)
    if scores := instance.objective.test_scores(instance.optimum.x):
        solution.test = Scores.model_validate(scores)
    return solution


def _in_words(laws: list[Distribution]) -> str:
    distinct = set({id(law): law for law in laws}.values())
    if len(distinct) <= 1:
        return str(distinct.pop()) if distinct else "none"
    medians = [law.quantile(0.5) for law in distinct]
    return f"{show_duration(min(medians))} to {show_duration(max(medians))}"


def _outline(instance: Instance) -> list[Any] | None:
    if instance.objective.features != 2:
        return None
    basis = np.eye(2)
    edge = instance.once(
        lambda: outline(instance.objective, instance.optimum.x, basis), "outline", basis.tolist()
    )
    return None if edge is None else edge.tolist()
