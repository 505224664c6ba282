"""Why a trial goes wrong, as far as a plain run has measured it or a kind declares it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ddps_sim.core.errors import counted, listing
from ddps_sim.core.parts import Cause, Remedy
from ddps_sim.diagnosis import remedies
from ddps_sim.diagnosis.evidence import Evidence
from ddps_sim.diagnosis.trend import LATELY
from ddps_sim.faults.base import AgentFault, Fault, LinkFault, PayloadFault


def causes_of_a_stall(case: Evidence) -> list[Cause]:
    trial, rules = case.trial, case.plan.task.rules
    faults = [
        f for f in case.plan.conditions.faults if f.silences and f.start <= trial.sim_time + 1
    ]
    crashes = [fault for fault in faults if isinstance(fault, AgentFault)]
    if not trial.waits:
        return [_blaming(crashes, "every agent has crashed")]
    if trial.waits[0].sender in trial.agents_gone or len(crashes) == len(faults):
        remedy = remedies.evict(case.plan) if trial.agents_gone else remedies.RETRANSMIT
        return [_blaming(crashes, "agents wait for ever on account of a crash", remedy)]
    remedy = remedies.go_on(case.plan) if rules.retry else remedies.RETRANSMIT
    return [_blaming(faults, "agents wait for a message that was lost", remedy)]


def causes_of_instability(case: Evidence) -> list[Cause]:
    plan, algorithm, reading = case.plan, case.plan.task.algorithm, case.reading
    suspects = [] if plan.unstable_by_itself else case.on_the_timeline
    if plan.exceeded_limit is not None or (case.growth and algorithm.gain_key):
        what = f"disagreement grows with ε = {algorithm.surplus_gain:g}"
        if plan.exceeded_limit:
            what = f"ε = {algorithm.surplus_gain:g} is past the limit of {plan.exceeded_limit:.3g}"
        return [_blaming(suspects, what, remedies.calmer(case.plan, case.trial), name=False)]
    if suspects and algorithm.weakness and (reading.grows or _converges_without(case)):
        return [_blaming(suspects, f"{algorithm.kind} {algorithm.weakness}", remedies.robust(plan))]
    if reading.grows:
        return [_blaming(suspects, "mixing makes disagreement grow even with no objective")]
    if (found := list(_changed_payloads(case))) or (found := by_comparison(case)):
        return found
    if reading.mixes or (reading.growth is None and plan.weights is not None):
        what = "the step is too large: with no objective, mixing settles"
        return [Cause(what, remedies.shorter_step(plan))]
    return []


def causes_of_bias(case: Evidence) -> list[Cause]:
    """The one that explains most comes first."""
    unequal = (
        [*_the_dead(case)] or [*_unequal_weights(case)] or [*_silence(case), *_lost_mass(case)]
    )
    flaws = [
        flaw._replace(basis="declared") for flaw in case.plan.task.algorithm.flaws(case.plan.setup)
    ]
    flaws = [] if case.only_averages else flaws
    if (case.floor or 0) > 0.6 * case.trend.late:
        return unequal
    others = [*_changed_payloads(case), *flaws]
    if not case.floor:
        return [*unequal, *others]
    # Errors add as squares, so beside a larger one a small floor changes next to nothing.
    return others if others and case.floor < 0.45 * case.trend.late else [*others, *unequal]


def by_comparison(case: Evidence) -> list[Cause]:
    """The ideal run is an experiment too, if this one differs from it by its faults alone."""
    begun = [fault for fault in case.plan.conditions.faults if fault.start <= case.trial.sim_time]
    if not begun or not _converges_without(case) or not case.ideal:
        return []
    begun = [f for f in begun if not isinstance(f, PayloadFault) or _felt(case, f)]
    what = f"the faults upset it: without them the residual is {case.ideal.trial.residual:.2g}"
    return [_blaming(begun, what)._replace(basis="compared")] if begun else []


def _converges_without(case: Evidence) -> bool:
    ideal = case.ideal
    alike = ideal is not None and ideal.plan.entry.run.algorithm == case.plan.entry.run.algorithm
    return bool(ideal and alike and not case.trend.late < 3 * ideal.trend.late)


def _blaming(
    suspects: Sequence[Fault], what: str, remedy: Remedy | None = None, name: bool = True
) -> Cause:
    """A fault is blamed only if it is the only one that could have done it."""
    kinds = list(dict.fromkeys(fault.kind for fault in suspects))
    if len(kinds) > 1 and name:
        what += f" (from one or more of {listing(kinds)})"
    return Cause(what, remedy or {}, kinds[0] if len(kinds) == 1 else None)


def _the_dead(case: Evidence) -> Iterator[Cause]:
    gone, own, rules = case.trial.agents_gone, case.trial.survivors, case.plan.task.rules
    if not gone:
        return
    crashes = [f for f in case.lasting if isinstance(f, AgentFault) and f.silences]
    who, evict = f"agent{'s' * (len(gone) > 1)} {listing(gone)}", remedies.evict(case.plan)
    if own and not own.connected:
        yield _blaming(crashes, f"without {who} the others are not connected")
    elif case.pinned:
        yield _blaming(crashes, f"they are pinned to the last value of the dead {who}", evict)
    elif own and own.residual > 0.5 * case.trial.residual and rules.evict is None:
        habit = "still average with the last value of" if rules.hold else "still send shares to"
        yield _blaming(crashes, f"they {habit} the dead {who}", evict)
    else:
        yield _blaming(crashes, f"a crash has taken away the data of {who}")


def _unequal_weights(case: Evidence) -> Iterator[Cause]:
    floor, trend = case.floor, case.trend
    if not floor or (floor < 0.3 * trend.late and trend.slope > -0.25):  # far above it, and stuck
        return
    plan, suspects, own = case.plan, case.on_the_timeline, case.weighing.methods_floor
    if own or plan.on_time:
        what = f"{plan.task.algorithm.kind} counts some agents more than others"
        yield Cause(f"{what} even on a perfect network", remedies.robust(plan))
        if plan.on_time or floor < 2 * (own or 0):
            return
    updates = case.trial.updates
    if found := _mass_on_the_way(case):
        yield found
    elif updates.fewest < 0.97 * updates.most or updates.first_done < 0.95 * case.trial.sim_time:
        slow = [fault for fault in suspects if isinstance(fault, AgentFault)]
        what = "some agents take more steps than others, so their data counts for more"
        yield _blaming(slow, what, remedies.even_pace(plan))
    else:
        what = "some agents are heard more than others, so their data counts for more"
        yield _blaming(
            suspects, what, {"protocol.missing": "hold"} if not plan.task.rules.hold else {}
        )


def _mass_on_the_way(case: Evidence) -> Cause | None:
    """If the ledger is still changing, the commonest thing that changes it."""
    trial, rules, lost_mass = case.trial, case.plan.task.rules, case.history.lost_mass
    lately = int(np.searchsorted(case.history.round, LATELY * trial.rounds)) - 1
    since = 0 if case.remembers else lately
    if rules.running_sums or math.isclose(lost_mass[-1], lost_mass[since], rel_tol=1e-9):
        return None
    messages, overhead, suspects = trial.messages, trial.overhead, case.on_the_timeline
    lost = messages.dropped
    if rules.retry:  # only those of which no copy came
        firsts = messages.sent - overhead.duplicates - overhead.retransmissions
        lost = firsts - messages.delivered - messages.late
    links = [fault for fault in suspects if isinstance(fault, LinkFault)]
    ways: list[tuple[int, str, Sequence[Fault]]] = [
        (lost, "lost messages take their mass with them", [f for f in suspects if f.silences]),
        (
            messages.late * (not rules.use_late),
            "late messages take their mass with them",
            [f for f in suspects if f not in links or f.longest_delay(1)],
        ),
        (
            overhead.duplicates * (not rules.retry),
            "duplicated messages add mass twice",
            [f for f in links if f.delivery_rate() is None or np.max(f.delivery_rate()) > 1],
        ),
    ]
    count, what, culprits = max(ways, key=lambda way: way[0])
    return _blaming(culprits, what, remedies.RUNNING_SUMS) if count else None


def _lost_mass(case: Evidence) -> Iterator[Cause]:
    """Where a loss is never washed out, the ledger is proof."""
    if (mass := case.trial.mass) and case.remembers:
        if found := _mass_on_the_way(case):
            yield found
        elif mass.lost:
            restarts = [f for f in case.lasting if isinstance(f, AgentFault) and f.forgets()]
            yield _blaming(
                restarts, "a restart forgot mass", remedies.of_faults(case.plan, restarts)
            )


def _silence(case: Evidence) -> Iterator[Cause]:
    trial, rules = case.trial, case.plan.task.rules
    late = trial.messages.late * (not rules.use_late)
    # A short run can have a quiet link by chance, and a link that is switched off loses nothing.
    enough = 0.8 * (1 - LATELY) * trial.updates.fewest * trial.silent_links
    if not trial.silent_links or case.weighing.fair:
        return
    links = counted(trial.silent_links, "link")
    if late and late >= enough:
        yield _blaming(case.on_the_timeline, f"every message on {links} is late", remedies.USE_LATE)
    elif trial.messages.dropped >= enough:
        yield _blaming([f for f in case.lasting if f.silences], f"nothing gets through {links}")


def _felt(case: Evidence, fault: Fault) -> bool:
    """Whether its changes could add up to much of the error, if they all pointed one way."""
    error = case.trend.late if case.trend.late < 1 else 1  # NaN too
    return not case.trial.distortion.get(fault.kind, 0) * case.trial.rounds < 0.3 * error


def _changed_payloads(case: Evidence) -> Iterator[Cause]:
    felt = [f for f in case.lasting if isinstance(f, PayloadFault) and _felt(case, f)]
    if case.ideal and case.trend.late < 1.3 * case.ideal.trend.late and case.trend.slope < -0.2:
        return
    for fault in sorted(felt, key=lambda fault: -case.trial.distortion[fault.kind]):
        what = f'"{fault.kind}" changes the numbers in messages'
        yield Cause(what, remedies.of_faults(case.plan, [fault]), fault.kind, "declared")
