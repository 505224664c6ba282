"""The part of the results that all runs share."""

import platform
from importlib import metadata
from typing import Any

import numpy as np

from ddps_sim import __version__
from ddps_sim.distributions import Distribution
from ddps_sim.results import FORMAT
from ddps_sim.study.plan import Plan
from ddps_sim.study.setting import Setting
from ddps_sim.units import show_duration


def describe_study(setting: Setting, plans: list[Plan]) -> dict[str, Any]:
    network, objective, optimum = setting.network, setting.objective, setting.optimum
    # The top-level faults and protocol have gone into each run.
    scenario = setting.keys.model_dump(exclude_none=True, exclude={"faults", "protocol"})
    ideal, *others = (plan.resolved() for plan in plans)
    scenario |= {"algorithm": ideal["algorithm"], "run": others}
    notes = list(dict.fromkeys(setting.notes))
    if not optimum.unique:
        notes.append("The minimiser is not unique, so verdicts go by the objective gap.")
    if optimum.at_start:
        notes.append("The agents start at the optimum, so the residual is their plain distance.")
    versions = {name: metadata.version(name) for name in ("numpy", "scipy", "networkx", "simpy")}
    return {
        "format": FORMAT,
        "scenario": scenario,
        "versions": {"ddps-sim": __version__, "python": platform.python_version(), **versions},
        "network": {"agents": network.graph.agents, "links": network.graph.links},
        "problem": {"samples": objective.samples, "features": objective.features},
        "optimum": {
            "x": optimum.x.tolist(),
            "value": optimum.value,
            "accuracy": optimum.accuracy,
            "method": optimum.method,
            "unique": optimum.unique,
        },
        "setup": {
            "latency": _in_words(network.latency),
            "compute": _in_words(network.compute),
            "names": network.graph.names,
            "places": network.places.tolist() if np.isfinite(network.places).any() else None,
            "outline": _outline(setting),
            "notes": notes,
        },
    }


def _in_words(laws: list[Distribution]) -> str:
    distinct = set({id(law): law for law in laws}.values())
    if len(distinct) <= 1:
        return str(distinct.pop()) if distinct else "none"
    medians = [law.quantile(0.5) for law in distinct]
    return f"{show_duration(min(medians))} to {show_duration(max(medians))}"


def _outline(setting: Setting) -> list[list[float]] | None:
    """The edge of a two-dimensional set, found by projecting a wide circle onto it."""
    objective = setting.objective
    if objective.features != 2 or objective.problem.constraint.kind == "none":
        return None
    reach = 1e3 if objective.problem.constraint.bounded else 1.5
    radius = reach * (1 + np.abs(np.vstack([objective.start, setting.optimum.x])).max())
    angles = np.linspace(0, 2 * np.pi, 181)
    circle = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    return objective.problem.constraint.project(circle).tolist()
