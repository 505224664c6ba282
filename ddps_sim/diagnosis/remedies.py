"""Changes that might help a run, each as the keys of a sweep. Only a try can tell."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ddps_sim.core.hooks import hooks
from ddps_sim.core.parts import DEFAULT_KINDS, Remedy
from ddps_sim.core.units import significant, write_duration
from ddps_sim.faults.base import AgentFault, Fault
from ddps_sim.planning.plan import Plan

RUNNING_SUMS: Remedy = {"protocol.recovery": "running-sum"}
RETRANSMIT: Remedy = {"protocol.mode": "sync", "protocol.recovery": "retransmit"}
USE_LATE: Remedy = {"protocol.late": "use"}
WAIT: Remedy = {"protocol.mode": "sync"}


def evict(plan: Plan) -> Remedy:
    round = plan.task.rules.period or plan.conditions.topology.healthy_round
    return {"protocol.evict": write_duration(significant(10 * round / 1e9))}


def go_on(plan: Plan) -> Remedy:
    """Stop waiting, and win back what is missed."""
    sums = RUNNING_SUMS if plan.task.algorithm.pushed else {}
    return {"protocol.mode": "slotted", **USE_LATE, **sums}


def robust(plan: Plan) -> Remedy:
    return {"algorithm.kind": DEFAULT_KINDS["algorithm"], **({} if plan.on_time else RUNNING_SUMS)}


def smaller_gain(plan: Plan) -> Remedy:
    algorithm = plan.task.algorithm
    chosen = hooks(plan.entry.run.algorithm).surplus_gain == "auto"
    smaller = significant((hooks(algorithm).surplus_gain or 0) / 4) if chosen else "auto"
    return {f"algorithm.{hooks(algorithm).gain_key}": smaller}


def shorter_step(plan: Plan) -> Remedy:
    key, scale = "algorithm.step.scale", float(plan.task.algorithm.step.scale)
    usual = significant(hooks(plan.task.algorithm).automatic_step(plan.setup))
    return {key: min(significant(scale / 4), usual)}


def suggested_by(plan: Plan, faults: Sequence[Fault]) -> Remedy:
    """The first that those faults suggest and the run lacks."""
    return next((r for r in _suggested(plan, faults) if new_to(plan, r)), {})


def _suggested(plan: Plan, faults: Sequence[Fault]) -> Iterator[Remedy]:
    for number, fault in enumerate(plan.conditions.faults):
        for remedy in hooks(fault).remedies() if fault in faults else ():
            yield {key if "." in key else f"faults.{number}.{key}": v for key, v in remedy.items()}


def likeliest(plan: Plan, first: Sequence[Remedy]) -> list[Remedy]:
    """The few that a plain run tries: those of its causes, and the two that mend most."""
    silences = any(fault.silences for fault in plan.conditions.faults)
    general = [] if plan.on_time else [RUNNING_SUMS, RETRANSMIT if silences else WAIT]
    return _distinct(plan, [*first, *general])


def is_safe(plan: Plan, remedy: Remedy) -> bool:
    """Whether it may be advised untried: running sums, for D-DPS under independent loss alone."""
    rates = [
        hooks(f).delivery_rate() if hooks(f).memoryless else None for f in plan.conditions.faults
    ]
    only_loss = all(rate is not None and np.min(rate) > 0 for rate in rates)
    chosen = hooks(plan.entry.run.algorithm).surplus_gain == "auto"
    return remedy == RUNNING_SUMS and only_loss and chosen and not plan.forecast.late_share


def candidates(plan: Plan, first: Sequence[Remedy]) -> list[Remedy]:
    """All that apply to a run, after the ones given."""
    rules, algorithm, faults = plan.task.rules, plan.task.algorithm, plan.conditions.faults
    scale, silences = float(algorithm.step.scale), any(fault.silences for fault in faults)
    slots = write_duration(significant(1.2 * plan.forecast.slowest_message) or 1e-6)
    applies: list[tuple[Any, Remedy]] = [
        (not plan.on_time or faults, RUNNING_SUMS),
        (
            not plan.on_time and rules.timeout is None,
            RETRANSMIT if silences else WAIT,
        ),
        (rules.timeout and silences, {"protocol.recovery": "retransmit", **USE_LATE}),
        (rules.mode == "sync" and (silences or rules.timeout), go_on(plan)),
        (plan.forecast.late_share, USE_LATE),
        (plan.forecast.late_share and rules.mode == "slotted", {"protocol.period": slots}),
        (not plan.on_time, {"protocol.missing": "skip" if rules.hold else "hold"}),
        (any(isinstance(f, AgentFault) and f.silences for f in faults), evict(plan)),
        (algorithm.needs_step_correction, {"protocol.step_correction": True}),
        (hooks(algorithm).gain_key, smaller_gain(plan)),
        (True, shorter_step(plan)),
        (True, {"algorithm.step.scale": significant(4 * scale)}),
        (algorithm.kind != DEFAULT_KINDS["algorithm"], robust(plan)),
    ]
    found = [
        *first,
        *_suggested(plan, faults),
        *(flaw.remedy for flaw in hooks(algorithm).flaws(plan.setup)),
    ]
    return _distinct(plan, found + [remedy for wanted, remedy in applies if wanted])


def _distinct(plan: Plan, found: list[Remedy]) -> list[Remedy]:
    distinct = {json.dumps(new, sort_keys=True): new for r in found if (new := new_to(plan, r))}
    return list(distinct.values())


def new_to(plan: Plan, remedy: Remedy) -> Remedy:
    """Without what the run has already, or cannot use."""
    if not plan.task.algorithm.pushed and "algorithm.kind" not in remedy:
        remedy = {key: value for key, value in remedy.items() if {key: value} != RUNNING_SUMS}
    resolved = plan.resolved()
    return {key: value for key, value in remedy.items() if _look_up(resolved, key) != value}


def _look_up(table: Any, key: str) -> Any:
    for step in key.split("."):
        table = table[int(step)] if isinstance(table, list) else (table or {}).get(step)
    return table


def as_lines(remedy: Remedy) -> list[str]:
    return [f"{key} = {json.dumps(value)}" for key, value in remedy.items()]
