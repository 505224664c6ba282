"""Lasting reasons for a trial to settle away from the optimum, each with its mend."""

import math
from collections.abc import Iterator

from ddps_sim.core.errors import counted, listing
from ddps_sim.core.parts import Cause
from ddps_sim.diagnosis.verdict import LATELY
from ddps_sim.faults.base import AgentFault, Fault, PayloadFault
from ddps_sim.planning.plan import Plan
from ddps_sim.results.records import History, Trial

NEGLIGIBLE_SHARE = 1e-3  # of messages
USE_SUMS = 'Set recovery = "running-sum" in the protocol.'
KEEP_STATE = 'Let agents restart with state = "keep".'
NO_DEFENCE = "No protocol here checks what a message says: remove the fault or weaken it."


def find_causes(plan: Plan, trial: Trial, history: History) -> list[Cause]:
    """The likeliest first."""
    found = [*_from_faults(plan, trial), *_from_silence(plan, trial)]
    found += [*_from_mass(plan, trial, history), *_from_pace(plan, trial)]
    return [*found, *_from_method(plan)]


def _lasting(plan: Plan, trial: Trial) -> list[Fault]:
    end = trial.sim_time
    faults = plan.conditions.faults
    return [f for f in faults if f.start < end and (f.end is None or f.end > LATELY * end)]


def _only_averages(plan: Plan) -> bool:
    return plan.task.objective.problem.only_averages


def _from_faults(plan: Plan, trial: Trial) -> Iterator[Cause]:
    lasting = _lasting(plan, trial)
    if kinds := dict.fromkeys(f.kind for f in lasting if isinstance(f, PayloadFault)):
        yield Cause(f"the numbers in messages are changed ({listing(kinds)})", NO_DEFENCE)
    if gone := trial.agents_gone:
        yield Cause(
            f"a crash has taken away the data of agent{'s' * (len(gone) > 1)} {listing(gone)}",
            'Give the crash an end. With missing = "skip", a dead agent at least stops pulling.',
        )
    for fault in (f for f in lasting if isinstance(f, AgentFault) and f.silences and not gone):
        if fault.forgets():
            yield Cause("agents keep forgetting their state", KEEP_STATE)
        elif fault.agents is not None and plan.task.algorithm.needs_step_correction:
            mend = 'Use mode = "sync" with recovery = "retransmit", which waits for them.'
            if not plan.task.rules.waits_for_all:
                yield Cause("agents that are often away take fewer steps", mend)


def _from_silence(plan: Plan, trial: Trial) -> Iterator[Cause]:
    messages, silent = trial.messages, trial.silent_links
    late = messages.late * (not plan.task.rules.use_late)
    # A short run can have a quiet link by chance, and a link that is switched off loses nothing.
    enough = 0.8 * (1 - LATELY) * trial.rounds * silent
    if not silent or trial.agents_gone:
        return
    if late and late >= enough * trial.updates.fewest / max(trial.rounds, 1):
        mend = 'Raise the period or the timeout, or set late = "use".'
        yield Cause(f"every message on {counted(silent, 'link')} is late", mend)
    elif messages.dropped >= enough:
        mend = "End the fault sooner, or take those links out of the network."
        yield Cause(f"nothing gets through {counted(silent, 'link')}", mend)


def _from_mass(plan: Plan, trial: Trial, history: History) -> Iterator[Cause]:
    rules, algorithm = plan.task.rules, plan.task.algorithm
    if not algorithm.pushed or (plan.floor and not plan.floor.matters):
        return
    # Gradients wash an old loss out of D-DPS. Nothing does so from a mean or a tracked gradient.
    remembers = algorithm.tracks_gradient or _only_averages(plan)
    since = 0 if remembers else sum(r <= LATELY * trial.rounds for r in history.round) - 1
    if math.isclose(history.lost_mass[-1], history.lost_mass[since], rel_tol=1e-9):
        return

    messages, overhead = trial.messages, trial.overhead
    lost = messages.dropped
    if rules.retry:  # only those of which no copy came
        firsts = messages.sent - overhead.duplicates - overhead.retransmissions
        lost = firsts - messages.delivered - messages.late
    culprits = {
        "lost messages take their mass with them": lost,
        "late messages take their mass with them": messages.late * (not rules.use_late),
        "duplicated messages add mass twice": overhead.duplicates * (not rules.retry),
    }
    what = max(culprits, key=culprits.__getitem__)
    least = 0 if remembers else NEGLIGIBLE_SHARE * messages.sent
    if culprits[what] > least and not rules.running_sums:
        yield Cause(
            what, f"Allow more retries and time. Or: {USE_SUMS}" if rules.retry else USE_SUMS
        )
    elif remembers and trial.mass and trial.mass.altered:
        yield Cause("changed messages have left the total mass wrong", NO_DEFENCE)
    elif remembers:
        yield Cause("a restart forgot mass", KEEP_STATE)


def _from_pace(plan: Plan, trial: Trial) -> Iterator[Cause]:
    rules, updates = plan.task.rules, trial.updates
    if not plan.task.algorithm.needs_step_correction or _only_averages(plan):
        return
    if rules.timeout and updates.first_done < 0.95 * trial.sim_time:
        mend = 'Raise the timeout, or use mode = "slotted" with late = "use".'
        yield Cause("slow agents fall ever further behind the quick ones", mend)
    uneven = updates.fewest < 0.97 * updates.most
    if uneven and not rules.step_correction and rules.mode != "sync":
        yield Cause("quick agents take more steps than slow ones", "Set step_correction = true.")


def _from_method(plan: Plan) -> Iterator[Cause]:
    algorithm, rules = plan.task.algorithm, plan.task.rules
    perfect = rules.waits_for_all and not plan.breaks
    skipping = not rules.hold and not perfect
    switching = any(words.startswith("the graph is fixed") for words in plan.breaks)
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
    yield from algorithm.flaws(plan.setup)
