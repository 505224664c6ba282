"""Lasting reasons for a trial to settle away from the optimum, each with its mend."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ddps_sim.errors import counted, listing
from ddps_sim.faults.agents import Churn
from ddps_sim.faults.base import Fault, PayloadFault
from ddps_sim.faults.losses import Switching
from ddps_sim.problems.losses import Consensus
from ddps_sim.solver.solver import LATELY
from ddps_sim.study.plan import Plan

Trial = dict[str, Any]

NEGLIGIBLE_SHARE = 1e-3  # of messages
USE_SUMS = 'Set recovery = "running-sum" in the protocol.'
KEEP_STATE = 'Let agents restart with state = "keep".'
NO_DEFENCE = "No protocol here checks what a message says: remove the fault or weaken it."


@dataclass(frozen=True)
class Cause:
    what: str  # completes "because ..."
    mend: str


def find_causes(plan: Plan, trial: Trial) -> list[Cause]:
    """The likeliest first."""
    finders = (_from_faults, _from_silence, _from_mass, _from_pace, _from_method)
    return [cause for find in finders for cause in find(plan, trial)]


def _lasting(plan: Plan, trial: Trial) -> list[Fault]:
    end = trial["sim_time"]
    faults = plan.conditions.faults
    return [f for f in faults if f.start < end and (f.end is None or f.end > LATELY * end)]


def _only_averages(plan: Plan) -> bool:
    return isinstance(plan.task.objective.problem, Consensus)


def _from_faults(plan: Plan, trial: Trial) -> Iterator[Cause]:
    lasting = _lasting(plan, trial)
    if kinds := dict.fromkeys(f.kind for f in lasting if isinstance(f, PayloadFault)):
        yield Cause(f"the numbers in messages are changed ({listing(kinds)})", NO_DEFENCE)
    if gone := trial["agents_gone"]:
        yield Cause(
            f"a crash has taken away the data of agent{'s' * (len(gone) > 1)} {listing(gone)}",
            'Give the crash an end. With missing = "skip", a dead agent at least stops pulling.',
        )
    for churn in (fault for fault in lasting if isinstance(fault, Churn)):
        if churn.forgets():
            yield Cause("agents keep forgetting their state", KEEP_STATE)
        elif churn.agents is not None and plan.task.algorithm.needs_step_correction:
            mend = 'Use mode = "sync" with recovery = "retransmit", which waits for them.'
            if not plan.task.rules.waits_for_all:
                yield Cause("agents that are often away take fewer steps", mend)


def _from_silence(plan: Plan, trial: Trial) -> Iterator[Cause]:
    messages, silent = trial["messages"], trial["silent_links"]
    late = messages["late"] * (not plan.task.rules.use_late)
    # A short run can have a quiet link by chance, and a link that is switched off loses nothing.
    enough = 0.8 * (1 - LATELY) * trial["rounds"] * silent
    if not silent or trial["agents_gone"]:
        return
    if late and late >= enough * trial["updates"]["fewest"] / max(trial["rounds"], 1):
        mend = 'Raise the period or the timeout, or set late = "use".'
        yield Cause(f"every message on {counted(silent, 'link')} is late", mend)
    elif messages["dropped"] >= enough:
        mend = "End the fault sooner, or take those links out of the network."
        yield Cause(f"nothing gets through {counted(silent, 'link')}", mend)


def _from_mass(plan: Plan, trial: Trial) -> Iterator[Cause]:
    rules, history, algorithm = plan.task.rules, trial["history"], plan.task.algorithm
    if not algorithm.pushed or (plan.floor and not plan.floor.matters):
        return
    # Gradients wash an old loss out of D-DPS. Nothing does so from a mean or a tracked gradient.
    remembers = algorithm.tracks_gradient or _only_averages(plan)
    since = 0 if remembers else sum(r <= LATELY * trial["rounds"] for r in history["round"]) - 1
    if math.isclose(history["lost_mass"][-1], history["lost_mass"][since], rel_tol=1e-9):
        return

    messages, overhead = trial["messages"], trial["overhead"]
    lost = messages["dropped"]
    if rules.retry:  # only those of which no copy came
        firsts = messages["sent"] - overhead["duplicates"] - overhead["retransmissions"]
        lost = firsts - messages["delivered"] - messages["late"]
    culprits = {
        "lost messages take their mass with them": lost,
        "late messages take their mass with them": messages["late"] * (not rules.use_late),
        "duplicated messages add mass twice": overhead["duplicates"] * (not rules.retry),
    }
    what = max(culprits, key=culprits.__getitem__)
    least = 0 if remembers else NEGLIGIBLE_SHARE * messages["sent"]
    if culprits[what] > least and not rules.running_sums:
        yield Cause(
            what, f"Allow more retries and time. Or: {USE_SUMS}" if rules.retry else USE_SUMS
        )
    elif remembers and trial["mass"]["altered"]:
        yield Cause("changed messages have left the total mass wrong", NO_DEFENCE)
    elif remembers:
        yield Cause("a restart forgot mass", KEEP_STATE)


def _from_pace(plan: Plan, trial: Trial) -> Iterator[Cause]:
    rules, updates = plan.task.rules, trial["updates"]
    if not plan.task.algorithm.needs_step_correction or _only_averages(plan):
        return
    if rules.timeout and updates["first_done"] < 0.95 * trial["sim_time"]:
        mend = 'Raise the timeout, or use mode = "slotted" with late = "use".'
        yield Cause("slow agents fall ever further behind the quick ones", mend)
    uneven = updates["fewest"] < 0.97 * updates["most"]
    if uneven and not rules.step_correction and rules.mode != "sync":
        yield Cause("quick agents take more steps than slow ones", "Set step_correction = true.")


def _from_method(plan: Plan, trial: Trial) -> Iterator[Cause]:
    algorithm, rules = plan.task.algorithm, plan.task.rules
    perfect = rules.waits_for_all and not plan.breaks
    skipping = not rules.hold and not perfect
    switching = any(isinstance(f, Switching) for f in _lasting(plan, trial))
    fair = plan.task.graph.doubly_stochastic and not skipping and not switching
    if _only_averages(plan):  # no gradient corrects the mean, so it must be conserved throughout
        conserves = algorithm.needs_step_correction or (perfect and (fair or algorithm.summed))
        if not conserves:
            yield Cause(f"{algorithm.kind} does not keep the mean here", "Use ddps.")
        return
    if not (algorithm.pushed or algorithm.summed) and (
        plan.floor.matters if plan.floor else not fair
    ):
        yield Cause("averaging alone counts some agents more than others", "Use ddps.")
    if algorithm.summed and skipping and not rules.retry:
        yield Cause("a skipped message counts as zero in its sums", 'Set missing = "hold".')
    if plan.other_optimum:
        mend = 'Use ddps, or a ball with regularization = "auto".'
        yield Cause("λ‖x‖² does not stand in for this constraint", mend)
    if algorithm.step.power == 0 and not algorithm.tracks_gradient:
        yield Cause("a constant step leaves an error of its own size", "Set step.power = 0.5.")
    if algorithm.step.power > 1:
        yield Cause("the steps shrink too fast to go the whole way", "Set step.power = 0.5.")
