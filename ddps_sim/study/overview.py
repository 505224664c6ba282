"""The part of the results that all runs share."""

import platform
from functools import cache
from importlib import metadata

import numpy as np

from ddps_sim import __version__
from ddps_sim.core.distributions import Distribution
from ddps_sim.core.units import show_duration
from ddps_sim.planning.instance import Instance
from ddps_sim.planning.plan import Plan
from ddps_sim.problems.target import Target
from ddps_sim.results.command_records import Analysis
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
from ddps_sim.spec.measure import Measure
from ddps_sim.study.replay.plane import outline

LIBRARIES = ("numpy", "scipy", "networkx", "simpy")  # whose versions are saved
_version = cache(metadata.version)


def describe_study(instance: Instance, plans: list[Plan], measure: Measure) -> Overview:
    topology = instance.topology
    objective = instance.objective
    # The top-level faults and protocol have gone into each run.
    scenario = instance.keys.model_dump(exclude_none=True, exclude={"faults", "protocol"})
    scenario["algorithm"] = plans[0].resolved()["algorithm"]
    scenario["report"]["measure"] = measure.name
    scenario["run"] = [plan.resolved() for plan in plans if not plan.entry.is_ideal]
    versions = {"ddps-sim": __version__, "python": platform.python_version()}
    versions |= {name: _version(name) for name in LIBRARIES}
    edge = outline(instance, np.eye(2)) if objective.features == 2 else None
    return Overview(
        format=FORMAT,
        scenario=ResolvedScenario.model_validate(scenario),
        versions=versions,
        network=NetworkSize(agents=topology.graph.agents, links=topology.graph.links),
        problem=ProblemSize(samples=objective.samples, features=objective.features),
        optimum=describe_optimum(instance.target),
        setup=Description(
            latency=_in_words(topology.latency),
            compute=_in_words(topology.compute),
            names=list(topology.graph.names),
            places=topology.places.tolist() if np.isfinite(topology.places).any() else None,
            outline=None if edge is None else edge.tolist(),
            notes=[
                *dict.fromkeys(instance.notes),
                *instance.target.notes(),
                *_about_liars(instance),
            ],
        ),
    )


def _about_liars(instance: Instance) -> list[str]:
    if instance.keys.measure_against == "all":
        return []
    return ["A run with liars is measured against the data of its honest agents alone."]


def describe_optimum(target: Target) -> Solution | None:
    optimum = target.optimum
    if optimum is None:
        return None
    solution = Solution.model_validate(optimum, from_attributes=True)
    if scores := target.objective.test_scores(optimum.x):
        solution.test = Scores.model_validate(scores)
    return solution


def describe_graph(instance: Instance) -> Analysis:
    """For `check`. It is all about a perfect network."""
    graph = instance.topology.graph
    spectrum = instance.spectrum()
    return Analysis(
        strongly_connected=True,  # any other graph has been refused
        unbalanced_agents=(graph.in_degree != graph.out_degree).sum(),
        doubly_stochastic=graph.doubly_stochastic,
        in_degree=(graph.in_degree.min(), graph.in_degree.max()),
        out_degree=(graph.out_degree.min(), graph.out_degree.max()),
        log10_paper_bound=spectrum.log10_paper_bound,
        epsilon_limit=spectrum.limit,
        epsilon_best=spectrum.best,
        mixing_rate=spectrum.rate(spectrum.best),
    )


def _in_words(laws: list[Distribution]) -> str:
    distinct = set({id(law): law for law in laws}.values())  # hashing every link's law is slow
    if not distinct:
        return "none"
    if len(distinct) == 1:
        return str(distinct.pop())
    medians = [law.quantile(0.5) for law in distinct]
    return f"{show_duration(min(medians))} to {show_duration(max(medians))}"
