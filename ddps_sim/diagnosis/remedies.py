"""Changes that might help a run, each as the keys of a sweep. Only a try can tell."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ddps_sim.core.hooks import hooks
from ddps_sim.core.parts import DEFAULT_KINDS, Remedy
from ddps_sim.core.units import significant, write_duration
from ddps_sim.faults.collection import Faults
from ddps_sim.planning.plan import Plan

RUNNING_SUMS: Remedy = {"protocol.recovery": "running-sum"}
RETRANSMIT: Remedy = {"protocol.mode": "sync", "protocol.recovery": "retransmit"}
USE_LATE: Remedy = {"protocol.late": "use"}
HOLD: Remedy = {"protocol.missing": "hold"}
WAIT: Remedy = {"protocol.mode": "sync"}
ROUNDS_BEFORE_EVICTING = 10
CHANGE = 4  # the factor by which ε or the step is changed
MOST_CHANGES = 3  # further ones, of a step that is still unstable
ROOM_IN_A_SLOT = 1.2  # times the slowest message
SHORTEST_SLOT = 1e-6  # seconds


def evict(plan: Plan) -> Remedy:
    seconds = ROUNDS_BEFORE_EVICTING * plan.conditions.round_length / 1e9
    return {"protocol.evict": write_duration(significant(seconds))}


def stop_waiting(plan: Plan) -> Remedy:
    """And win back what is missed."""
    sums = RUNNING_SUMS if plan.task.algorithm.pushed else {}
    return {"protocol.mode": "slotted", **USE_LATE, **sums}


def other_method(plan: Plan) -> Remedy:
    sums = {} if plan.conditions.on_time else RUNNING_SUMS
    return {"algorithm.kind": DEFAULT_KINDS["algorithm"], **sums}


def smaller_gain(plan: Plan) -> Remedy:
    smaller = significant((plan.gain or 0) / CHANGE) if plan.gain_is_automatic else "auto"
    return {f"algorithm.{hooks(plan.task.algorithm).gain_key}": smaller}


def shorter_step(plan: Plan) -> Remedy:
    """If a small disturbance grows, it is short enough to stop that."""
    formula = significant(hooks(plan.task.algorithm).automatic_step(plan.setup))
    scale = min(significant(plan.task.step_scale / CHANGE), formula)
    for _ in range(MOST_CHANGES if plan.task.algorithm.step.power == 0 else 0):
        growth = replace(plan, task=plan.task.with_step(scale)).stability.growth
        if not (growth and growth.grows):
            break
        scale = significant(scale / CHANGE)
    return {"algorithm.step.scale": scale}


def calmer(plan: Plan) -> Remedy:
    """For an unstable run: a smaller ε if that is what is too large, or else a shorter step."""
    return smaller_gain(plan) if plan.gain_is_unstable else shorter_step(plan)


def suggested_by(plan: Plan, faults: Faults) -> Remedy:
    """The first that those faults suggest and the run lacks."""
    return next((remedy for remedy in _suggested(plan, faults) if _new_to(plan, remedy)), {})


def _suggested(plan: Plan, faults: Faults) -> Iterator[Remedy]:
    for number, fault in enumerate(plan.conditions.faults):
        if faults.has(fault):
            for remedy in hooks(fault).remedies():
                own = f"faults.{number}."  # a key with no dot is one of the fault's own
                yield {key if "." in key else own + key: value for key, value in remedy.items()}


def candidates(plan: Plan, of_causes: Sequence[Remedy], every: bool) -> list[Remedy]:
    """The likeliest first: those of a run's causes, and then the two that mend most.

    If `every` one is wanted, all the others that apply follow.
    """
    found = list(of_causes)
    if not plan.conditions.on_time and other_method(plan) in found:
        found.insert(0, RUNNING_SUMS)  # which may spare the user a change of method
    if plan.task.moves and plan.task.rules.mode == "sync" and plan.conditions.faults:
        healthy = write_duration(significant(plan.conditions.topology.healthy_round / 1e9))
        found.append(stop_waiting(plan) | {"protocol.period": healthy})
    if not plan.conditions.on_time:
        found.append(RUNNING_SUMS)
        found.append(RETRANSMIT if plan.conditions.faults.silencing else WAIT)
    if every:
        found += _suggested(plan, plan.conditions.faults)
        found += _of_the_protocol(plan)
        found += _of_the_method(plan)
    new = filter(None, (_new_to(plan, remedy) for remedy in found))
    return list({json.dumps(remedy, sort_keys=True): remedy for remedy in new}.values())


def _of_the_protocol(plan: Plan) -> Iterator[Remedy]:
    rules = plan.task.rules
    faults = plan.conditions.faults
    if faults:
        yield RUNNING_SUMS
    if rules.timeout and faults.silencing:
        yield {"protocol.recovery": "retransmit", **USE_LATE}
    if rules.mode == "sync" and (faults.silencing or rules.timeout):
        yield stop_waiting(plan)
    if plan.forecast.late_share:
        yield USE_LATE
    if plan.forecast.late_share and rules.mode == "slotted":
        seconds = significant(ROOM_IN_A_SLOT * plan.forecast.slowest_message)
        yield {"protocol.period": write_duration(seconds or SHORTEST_SLOT)}
    if not plan.conditions.on_time:
        yield {"protocol.missing": "skip" if rules.hold else "hold"}
    if faults.stopping_agents:
        yield evict(plan)
    if plan.task.algorithm.needs_step_correction:
        yield {"protocol.step_correction": True}


def _of_the_method(plan: Plan) -> Iterator[Remedy]:
    algorithm = plan.task.algorithm
    for flaw in hooks(algorithm).flaws(plan.setup):
        yield flaw.remedy
    if hooks(algorithm).gain_key:
        yield smaller_gain(plan)
    yield shorter_step(plan)
    yield {"algorithm.step.scale": significant(CHANGE * plan.task.step_scale)}
    if algorithm.kind != DEFAULT_KINDS["algorithm"]:
        yield other_method(plan)


def is_safe(plan: Plan, remedy: Remedy) -> bool:
    """Whether it may be advised untried: running sums, for D-DPS under independent loss alone."""
    faults = plan.conditions.faults
    steady = faults.with_a_known_rate.memoryless
    delivering = steady.which(lambda fault: np.min(hooks(fault).delivery_rate()) > 0)
    only_loss = not faults.without(delivering) and not plan.forecast.late_share
    return remedy == RUNNING_SUMS and only_loss and plan.gain_is_automatic


def _new_to(plan: Plan, remedy: Remedy) -> Remedy:
    """Without what the run has already, or cannot use."""
    has_no_mass = not plan.task.algorithm.pushed and "algorithm.kind" not in remedy
    if has_no_mass:
        remedy = {key: value for key, value in remedy.items() if {key: value} != RUNNING_SUMS}
    resolved = plan.resolved()
    return {key: value for key, value in remedy.items() if _look_up(resolved, key) != value}


def _look_up(table: Any, key: str) -> Any:
    for step in key.split("."):
        table = table[int(step)] if isinstance(table, list) else (table or {}).get(step)
    return table
