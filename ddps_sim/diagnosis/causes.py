"""How a cause did its harm, in words. A mechanism is told only if the run measured it."""

from ddps_sim.core.errors import listing
from ddps_sim.core.hooks import hooks
from ddps_sim.core.parts import Cause
from ddps_sim.diagnosis import remedies
from ddps_sim.diagnosis.trend import ErrorTrend
from ddps_sim.faults.base import AgentFault, Fault, LinkFault, PayloadFault
from ddps_sim.planning.plan import Plan

VANISHED = 1e-4  # a push-sum weight, which starts at 1
LOST, LATE = (f"{which} messages take their mass with them" for which in ("lost", "late"))
DUPLICATED = "duplicated messages add their mass twice"


def of_a_stall(plan: Plan, course: ErrorTrend) -> Cause:
    trial, faults = course.trial, [f for f in plan.conditions.faults if f.silences]
    faults = [fault for fault in faults if fault.start <= trial.sim_time + 1]
    crashes = [fault for fault in faults if isinstance(fault, AgentFault)]
    if not trial.waits:
        return Cause("every agent has crashed", {}, _only_kind(crashes))
    if trial.waits[0].sender in trial.agents_gone or len(crashes) == len(faults):
        remedy = remedies.evict(plan) if trial.agents_gone else remedies.RETRANSMIT
        return Cause("agents wait for ever on account of a crash", remedy, _only_kind(crashes))
    remedy = remedies.go_on(plan) if plan.task.rules.retry else remedies.RETRANSMIT
    return Cause("agents wait for a message that was lost", remedy, _only_kind(faults))


def of_the_method(control: Plan, course: ErrorTrend, unstable: bool) -> Cause:
    """The control has failed too."""
    algorithm = control.task.algorithm
    if unstable:
        told = _past_the_limit(control)
        words = f"{algorithm.kind} is unstable with these keys even on a perfect network"
        return told or Cause(words, remedies.shorter_step(control), basis="compared")
    if control.floor and control.floor.residual > course.residual / 2:
        words = f"{algorithm.kind} counts some agents more than others even on a perfect network"
        return Cause(words, remedies.robust(control))
    for flaw in hooks(algorithm).flaws(control.setup):
        return flaw._replace(basis="declared")
    return Cause(f"{algorithm.kind} does no better on a perfect network", basis="compared")


def of_the_protocol(plan: Plan, course: ErrorTrend, unstable: bool) -> Cause:
    """The run fails under its protocol even without its faults."""
    told = _instability(plan, course) if unstable else _changed_mass(plan, course)
    words = f'mode = "{plan.task.rules.mode}" upsets {plan.task.algorithm.kind}, even with no fault'
    return told or Cause(words, remedies.WAIT, basis="compared")


def of_faults(plan: Plan, course: ErrorTrend, unstable: bool, faults: list[Fault]) -> Cause:
    """The run does better without these faults. If there are several, it is not known which."""
    fault, kinds = faults[0], list(dict.fromkeys(f'"{fault.kind}"' for fault in faults))
    remedy = remedies.suggested_by(plan, faults)
    if kinds[1:]:
        return Cause(f"of one or more of the faults {listing(kinds)}", remedy, None, "compared")
    if isinstance(fault, PayloadFault):
        told = Cause(f"the fault {kinds[0]} changes the numbers in messages", remedy)
    elif unstable:
        told = _instability(plan, course) or Cause("")
    else:
        told = _the_dead(plan, course, fault) or _changed_mass(plan, course, fault) or Cause("")
    if not told.what:
        return Cause(f"of the fault {kinds[0]}", remedy, fault.kind, "compared")
    return told._replace(fault=fault.kind)


def not_by_mass(cause: Cause) -> Cause:
    """Running sums win back lost mass. If they changed nothing, the harm is done another way."""
    if cause.fault and cause.what in (LOST, LATE, DUPLICATED):
        return Cause(f'of the fault "{cause.fault}"', {}, cause.fault, "compared")
    return cause


def _only_kind(faults: list) -> str | None:
    kinds = {fault.kind for fault in faults}
    return kinds.pop() if len(kinds) == 1 else None


def _instability(plan: Plan, course: ErrorTrend) -> Cause | None:
    weight, algorithm = course.signs.least_weight, plan.task.algorithm
    if hooks(algorithm).weakness and weight is not None and weight < VANISHED:
        words = f"{algorithm.kind} divides by a weight that vanishes (it fell to {weight:.1g})"
        return Cause(words, remedies.robust(plan))
    return _past_the_limit(plan)


def _past_the_limit(plan: Plan) -> Cause | None:
    if not (limit := plan.exceeded_limit) or limit > (
        gain := hooks(plan.task.algorithm).surplus_gain or 0
    ):
        return None
    return Cause(f"ε = {gain:g} is past the limit of {limit:.3g}", remedies.smaller_gain(plan))


def _the_dead(plan: Plan, course: ErrorTrend, fault: Fault) -> Cause | None:
    trial, others = course.trial, course.trial.survivors
    if not (isinstance(fault, AgentFault) and fault.silences and trial.agents_gone and others):
        return None
    who = f"agent{'s' * (len(trial.agents_gone) > 1)} {listing(trial.agents_gone)}"
    if not others.connected:
        return Cause(f"without {who} the others are not connected")
    if others.residual < trial.residual / 2:
        return Cause(f"a crash has taken away the data of {who}")
    holding = plan.task.rules.hold and plan.task.rules.evict is None
    if holding and (others.to_the_gone or 0) < 0.7 * min(others.residual, trial.residual):
        return Cause(f"they are pinned to the last value of the dead {who}", remedies.evict(plan))
    return None


def _changed_mass(plan: Plan, course: ErrorTrend, fault: Fault | None = None) -> Cause | None:
    """The ledger shows whether the total changed, and the counts of messages show how."""
    trial, rules = course.trial, plan.task.rules
    if not trial.mass or not (trial.mass.lost or trial.mass.duplicated):
        return None
    if isinstance(fault, AgentFault) and fault.forgets():
        words = "an agent forgets its share of the mass when it restarts"
        return Cause(words, remedies.suggested_by(plan, [fault]))
    if isinstance(fault, AgentFault) and fault.silences:
        return None
    on_links = isinstance(fault, LinkFault)
    first_copies = trial.messages.sent - trial.overhead.duplicates - trial.overhead.retransmissions
    never_came = first_copies - trial.messages.delivered - trial.messages.late
    counts = {
        LOST: (
            (never_came if rules.retry else trial.messages.dropped) * bool(fault and fault.silences)
        ),
        LATE: trial.messages.late * (not rules.use_late),
        DUPLICATED: (
            trial.overhead.duplicates * (on_links and not rules.retry and trial.mass.duplicated > 0)
        ),
    }
    words = max(counts, key=counts.__getitem__)
    return Cause(words, remedies.RUNNING_SUMS) if counts[words] and not rules.running_sums else None
