"""How a cause did its harm. A mechanism is named only if the run measured it."""

from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, Literal

from ddps_sim.core.hooks import hooks
from ddps_sim.core.parts import Remedy
from ddps_sim.diagnosis import remedies
from ddps_sim.diagnosis.judgement import Judgement
from ddps_sim.faults.collection import Faults
from ddps_sim.planning.plan import Plan
from ddps_sim.results.trial_records import Trial

VANISHED = 1e-4  # a push-sum weight, which starts at 1
STALL_SECONDS = 1.0  # a fault that begins this soon after the last update may have stalled the run
MOST_OF_IT = 0.5  # the share of the residual that a mechanism must account for
PINNED = 0.7  # agents are pinned to the dead if they are this much nearer to them than to the goal


class Mechanism(Enum):
    """A way in which a run can go wrong."""

    ALL_CRASHED = auto()
    WAITS_FOR_THE_DEAD = auto()
    WAITS_FOR_THE_LOST = auto()
    PAST_THE_LIMIT = auto()
    PAST_THE_CONTROLS_LIMIT = auto()
    WEIGHT_VANISHES = auto()
    UNSTABLE_METHOD = auto()
    UNFAIR_METHOD = auto()
    DECLARED_FLAW = auto()
    SOMETHING_IN_THE_METHOD = auto()
    PARTLY_THE_METHOD = auto()
    SOMETHING_IN_THE_PROTOCOL = auto()
    SKIPPED_SILENCE = auto()
    SOMETHING_IN_THE_FAULT = auto()
    ONE_OF_THE_FAULTS = auto()
    CHANGED_NUMBERS = auto()
    DISCONNECTED = auto()
    DATA_GONE = auto()
    PINNED_TO_THE_DEAD = auto()
    FORGOTTEN_MASS = auto()
    LOST_MASS = auto()
    LATE_MASS = auto()
    DUPLICATED_MASS = auto()


Basis = Literal["measured", "declared", "compared"]
MENDED_BY_RUNNING_SUMS = (Mechanism.LOST_MASS, Mechanism.LATE_MASS, Mechanism.DUPLICATED_MASS)
_ONLY_COMPARED = (
    Mechanism.UNSTABLE_METHOD,
    Mechanism.SOMETHING_IN_THE_METHOD,
    Mechanism.PARTLY_THE_METHOD,
    Mechanism.SOMETHING_IN_THE_PROTOCOL,
    Mechanism.SKIPPED_SILENCE,
    Mechanism.SOMETHING_IN_THE_FAULT,
    Mechanism.ONE_OF_THE_FAULTS,
)


@dataclass(frozen=True)
class FoundCause:
    """One cause of a run's trouble."""

    mechanism: Mechanism
    remedy: Remedy = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)  # the numbers and names that go with it
    on: Literal["method", "protocol", "faults"] = "faults"
    kinds: tuple[str, ...] = ()  # of the faults that are blamed
    without: Judgement | None = None  # the run with this cause taken away

    @property
    def fault(self) -> str | None:
        """The kind that is to blame, if it is known to be one."""
        return self.kinds[0] if len(self.kinds) == 1 else None

    @property
    def basis(self) -> Basis:
        if self.mechanism is Mechanism.DECLARED_FLAW:
            return "declared"
        return "compared" if self.mechanism in _ONLY_COMPARED else "measured"

    def but_not_by_mass(self) -> "FoundCause":
        """Running sums win back mass. If they changed nothing, the harm is done another way."""
        if self.fault and self.mechanism in MENDED_BY_RUNNING_SUMS:
            return replace(self, mechanism=Mechanism.SOMETHING_IN_THE_FAULT, remedy={})
        return self


def of_a_stall(judgement: Judgement) -> FoundCause:
    plan = judgement.plan
    trial = judgement.typical.trial
    faults = plan.conditions.faults.silencing
    faults = faults.which(lambda fault: fault.start <= trial.sim_time + STALL_SECONDS)
    crashes = faults.stopping_agents
    if not trial.waits:
        return FoundCause(Mechanism.ALL_CRASHED, kinds=tuple(crashes.kinds))
    if trial.waits[0].sender in trial.agents_gone or not faults.without(crashes):
        remedy = remedies.evict(plan) if trial.agents_gone else remedies.RETRANSMIT
        return FoundCause(Mechanism.WAITS_FOR_THE_DEAD, remedy, kinds=tuple(crashes.kinds))
    remedy = remedies.stop_waiting(plan) if plan.task.rules.retry else remedies.RETRANSMIT
    return FoundCause(Mechanism.WAITS_FOR_THE_LOST, remedy, kinds=tuple(faults.kinds))


def of_the_method(plan: Plan, control: Judgement, is_milder: bool) -> FoundCause:
    """The run's control has failed too, though it `is_milder` if its error is clearly lower."""
    found = _in_the_method(plan, control)
    if found.mechanism is Mechanism.SOMETHING_IN_THE_METHOD and is_milder:
        found = FoundCause(Mechanism.PARTLY_THE_METHOD)
    return replace(found, on="method")


def _in_the_method(plan: Plan, control: Judgement) -> FoundCause:
    perfect = plan.control
    if control.verdict == "unstable":
        shorter = FoundCause(Mechanism.UNSTABLE_METHOD, remedies.shorter_step(perfect))
        return _past_the_limit(plan, perfect) or shorter
    if perfect.floor and perfect.floor.residual > MOST_OF_IT * control.typical.shortfall:
        return FoundCause(Mechanism.UNFAIR_METHOD, remedies.other_method(perfect))
    for flaw in hooks(perfect.task.algorithm).flaws(perfect.setup):
        return FoundCause(Mechanism.DECLARED_FLAW, flaw.remedy, {"flaw": flaw.what})
    return FoundCause(Mechanism.SOMETHING_IN_THE_METHOD)


def of_the_protocol(plan: Plan, faultless: Judgement) -> FoundCause:
    """The run fails under its protocol even without its faults."""
    if faultless.verdict == "unstable":
        found = _instability(plan, faultless)
    else:
        found = _changed_mass(faultless, Faults())
    unexplained = FoundCause(Mechanism.SOMETHING_IN_THE_PROTOCOL, remedies.WAIT)
    if faultless.plan.conditions.on_time and plan.task.skips_the_silent:
        unexplained = FoundCause(Mechanism.SKIPPED_SILENCE, remedies.HOLD)
    return replace(found or unexplained, on="protocol")


def of_faults(judgement: Judgement, faults: Faults) -> FoundCause:
    """The run does better without these faults. If there are several, it is not known which."""
    remedy = remedies.suggested_by(judgement.plan, faults)
    first = Faults(faults[:1])
    found: FoundCause | None
    if len(faults.kinds) > 1:
        found = FoundCause(Mechanism.ONE_OF_THE_FAULTS, remedy)
    elif first.on_payloads:
        found = FoundCause(Mechanism.CHANGED_NUMBERS, remedy)
    elif judgement.verdict == "unstable":
        found = _instability(judgement.plan, judgement)
    else:
        found = _the_dead(judgement, first) or _changed_mass(judgement, first)
    unexplained = FoundCause(Mechanism.SOMETHING_IN_THE_FAULT, remedy)
    return replace(found or unexplained, kinds=tuple(faults.kinds))


def _instability(plan: Plan, unstable: Judgement) -> FoundCause | None:
    """`unstable` is the run itself, or the run without its faults."""
    weight = unstable.typical.diagnostics.least_weight
    if hooks(plan.task.algorithm).weakness and weight is not None and weight < VANISHED:
        remedy = remedies.other_method(unstable.plan)
        return FoundCause(Mechanism.WEIGHT_VANISHES, remedy, {"weight": weight})
    return _past_the_limit(plan, unstable.plan)


def _past_the_limit(plan: Plan, unstable: Plan) -> FoundCause | None:
    """A run has one limit. So that of its control, or of another variant, is never quoted."""
    if not _is_too_large(unstable):
        return None
    remedy = remedies.smaller_gain(unstable)
    if _is_too_large(plan):
        return FoundCause(
            Mechanism.PAST_THE_LIMIT, remedy, {"gain": plan.gain, "limit": plan.gain_limit}
        )
    if unstable is plan.control:
        return FoundCause(Mechanism.PAST_THE_CONTROLS_LIMIT, remedy, {"gain": plan.gain})
    return None


def _is_too_large(plan: Plan) -> bool:
    return plan.gain_is_unstable and 0 < (plan.gain_limit or 0) <= (plan.gain or 0)


def _the_dead(judgement: Judgement, blamed: Faults) -> FoundCause | None:
    trial = judgement.typical.trial
    others = trial.survivors
    if not (blamed.stopping_agents and trial.agents_gone and others):
        return None
    details = {"agents": trial.agents_gone}
    if not others.connected:
        return FoundCause(Mechanism.DISCONNECTED, details=details)
    if others.residual < MOST_OF_IT * trial.residual:
        return FoundCause(Mechanism.DATA_GONE, details=details)
    rules = judgement.plan.task.rules
    holds_their_values = rules.hold and rules.evict is None
    is_near = (others.to_the_gone or 0) < PINNED * min(others.residual, trial.residual)
    if holds_their_values and is_near:
        return FoundCause(Mechanism.PINNED_TO_THE_DEAD, remedies.evict(judgement.plan), details)
    return None


def _changed_mass(judgement: Judgement, blamed: Faults) -> FoundCause | None:
    """The ledger shows whether the total changed, and the counts of messages show how."""
    trial = judgement.typical.trial
    if not trial.mass or not (trial.mass.lost or trial.mass.duplicated):
        return None
    if blamed.resetting_agents:
        return FoundCause(Mechanism.FORGOTTEN_MASS, remedies.suggested_by(judgement.plan, blamed))
    if blamed.stopping_agents or judgement.plan.task.rules.running_sums:
        return None
    counts = _messages_that_change_mass(judgement.plan, trial, blamed)
    likeliest = max(counts, key=counts.__getitem__)
    return FoundCause(likeliest, remedies.RUNNING_SUMS) if counts[likeliest] else None


def _messages_that_change_mass(plan: Plan, trial: Trial, blamed: Faults) -> dict[Mechanism, int]:
    rules = plan.task.rules
    messages = trial.messages
    counts = dict.fromkeys(MENDED_BY_RUNNING_SUMS, 0)
    if blamed.silencing and rules.retry:  # only a message of which no copy came is lost
        originals = messages.sent - trial.overhead.duplicates - trial.overhead.retransmissions
        counts[Mechanism.LOST_MASS] = originals - messages.delivered - messages.late
    elif blamed.silencing:
        counts[Mechanism.LOST_MASS] = messages.dropped
    if not rules.use_late:
        counts[Mechanism.LATE_MASS] = messages.late
    if blamed.on_links and not rules.retry and trial.mass and trial.mass.duplicated > 0:
        counts[Mechanism.DUPLICATED_MASS] = trial.overhead.duplicates
    return counts
