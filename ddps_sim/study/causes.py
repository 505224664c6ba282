"""Lasting reasons for a trial to settle away from the optimum, each with its mend."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ddps_sim.errors import counted, listing
from ddps_sim.faults.base import AgentFault, PayloadFault
from ddps_sim.problems.losses import Consensus
from ddps_sim.study.plan import Plan

Trial = dict[str, Any]

NEGLIGIBLE_SHARE = 1e-3  # of messages


@dataclass(frozen=True)
class Cause:
    what: str  # completes "because ..."
    mend: str


def find_causes(plan: Plan, trial: Trial) -> list[Cause]:
    return [*_from_faults(plan, trial), *_from_mass(plan, trial), *_from_method(plan, trial)]


def _from_faults(plan: Plan, trial: Trial) -> Iterator[Cause]:
    lasting = [
        f for f in plan.conditions.faults if f.end is None or f.end > 0.75 * trial["sim_time"]
    ]
    lasting = [fault for fault in lasting if fault.start < trial["sim_time"]]
    if tampering := [fault for fault in lasting if isinstance(fault, PayloadFault)]:
        kinds = listing(dict.fromkeys(fault.kind for fault in tampering))
        mend = "No protocol here checks what a message says: remove the fault or weaken it."
        yield Cause(f"the numbers in messages are changed ({kinds})", mend)
    elif trial["agents_left_out"] and trial["silent_links"]:
        yield Cause(
            f"agent {listing(trial['agents_left_out'])} is gone, and its data with it",
            'Give the crash an end. With missing = "skip" its last value stops pulling the rest.',
        )
    elif trial["silent_links"] and _cut(plan, trial):
        arriving = trial["messages"]["late"] > trial["messages"]["dropped"]
        yield Cause(
            f"nothing gets through {counted(trial['silent_links'], 'link')} in time",
            'Raise the period or timeout, or set late = "use".'
            if arriving
            else "Restore the links, or take them out of the network.",
        )
    if any(isinstance(f, AgentFault) and f.forgets() and f.kind != "crash" for f in lasting):
        yield Cause("agents keep forgetting their state", 'Let them restart with state = "keep".')


def _cut(plan: Plan, trial: Trial) -> bool:
    """A short run can have a quiet link by chance, and a switched-off link loses no mass."""
    messages = trial["messages"]
    missed = messages["dropped"] + messages["late"] * (not plan.task.rules.use_late)
    return missed >= 0.2 * trial["rounds"] * trial["silent_links"]


def _from_mass(plan: Plan, trial: Trial) -> Iterator[Cause]:
    rules, messages, history = plan.task.rules, trial["messages"], trial["history"]
    if not plan.task.algorithm.pushed or (plan.floor and not plan.floor.matters):
        return
    # Gradients wash an old loss out of D-DPS. Nothing does so from a mean or a tracked gradient.
    remembers = plan.task.algorithm.tracks_gradient or _only_averages(plan)
    since = 0 if remembers else sum(r <= 0.75 * trial["rounds"] for r in history["round"]) - 1
    if math.isclose(history["lost_mass"][-1], history["lost_mass"][since], rel_tol=1e-9):
        return
    mend = 'Set recovery = "running-sum" in the protocol.'
    if rules.running_sums:
        yield Cause("a restart forgot mass", 'Let agents restart with state = "keep".')
        return
    if rules.retry:
        mend = 'Allow more retries and more time, or set recovery = "running-sum".'
    culprits = {
        "lost": messages["dropped"] - trial["overhead"]["retransmissions"] * bool(rules.retry),
        "late": messages["late"] * (not rules.use_late),
        "duplicated": trial["overhead"]["duplicates"] * (not rules.retry),
    }
    kind = max(culprits, key=culprits.__getitem__)
    if remembers or culprits[kind] > NEGLIGIBLE_SHARE * messages["sent"]:
        effect = "add mass twice" if kind == "duplicated" else "take their mass with them"
        yield Cause(f"{kind} messages {effect}", mend)


def _from_method(plan: Plan, trial: Trial) -> Iterator[Cause]:
    algorithm, rules, updates = plan.task.algorithm, plan.task.rules, trial["updates"]
    fair = not plan.floor.matters if plan.floor else plan.task.graph.doubly_stochastic
    if not (algorithm.pushed or algorithm.summed or fair):
        yield Cause("averaging alone counts some agents more than others", "Use ddps.")
    if algorithm.summed and not rules.hold and not rules.retry and trial["messages"]["dropped"]:
        yield Cause("a skipped message counts as zero in its sums", 'Set missing = "hold".')
    if plan.other_optimum:
        mend = 'Use ddps, or a ball with regularization = "auto".'
        yield Cause("λ‖x‖² does not stand in for this constraint", mend)
    if algorithm.tracks_gradient or _only_averages(plan):
        return
    uneven = updates["fewest"] < 0.9 * updates["most"]
    uncorrected = algorithm.needs_step_correction and not rules.step_correction
    if uneven and uncorrected and rules.mode != "sync":
        yield Cause("quick agents take more steps than slow ones", "Set step_correction = true.")
    if algorithm.step.power == 0:
        yield Cause("a constant step leaves an error of its own size", "Set step.power = 0.5.")
    if algorithm.step.power > 1:
        yield Cause("the steps shrink too fast to go the whole way", "Set step.power = 0.5.")


def _only_averages(plan: Plan) -> bool:
    return isinstance(plan.task.objective.problem, Consensus)
