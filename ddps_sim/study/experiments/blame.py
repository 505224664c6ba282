"""A cause is something whose removal helped.

A run is compared with its control, and with its own protocol without faults. That tells apart the
method, the protocol and the faults.
"""

from dataclasses import replace
from typing import NamedTuple

from ddps_sim.core.protocol import Rules
from ddps_sim.diagnosis import causes
from ddps_sim.diagnosis.causes import FoundCause
from ddps_sim.diagnosis.judgement import Judgement
from ddps_sim.faults.collection import Faults
from ddps_sim.planning.plan import Plan
from ddps_sim.study.experiments.experiments import Experiments, horizon_like

# These are all factors on the error.
MATTERS = 1.3  # one run is worse than another from here on
NOTICEABLE = 10  # the method or the protocol is a cause only if it alone comes this near
ENOUGH_ALONE = 3  # and a fault, if it alone comes this near


class _Suspect(NamedTuple):
    """A cause, and how much of the run's error it accounts for."""

    cause: FoundCause
    harm: float


def causes_of(
    judgement: Judgement, control: Judgement, experiments: Experiments, one_by_one: bool
) -> list[FoundCause]:
    """The worst first. If `one_by_one`, each kind of fault is tried apart from the others."""
    if judgement.verdict == "stalled":
        return [causes.of_a_stall(judgement)]
    plan = judgement.plan
    faults = judgement.struck
    if with_only(plan, Faults()).equals_its_control:
        faultless = control
    elif faults:
        (faultless,) = _judged_with_only([Faults()], judgement, experiments)
    else:
        faultless = judgement

    suspects = []
    if control.troubled and control.harm > judgement.harm / NOTICEABLE:
        cause = causes.of_the_method(plan, control, _is_worse(judgement, control))
        suspects.append(_Suspect(cause, min(control.harm, judgement.harm)))
    is_as_troubled = faultless.troubled or not judgement.troubled  # a slow run has a cause too
    is_noticeable = is_as_troubled and faultless.harm > judgement.harm / NOTICEABLE
    if is_noticeable and _is_worse(faultless, control):
        cause = replace(causes.of_the_protocol(plan, faultless), without=control)
        suspects.append(_Suspect(cause, min(faultless.harm, judgement.harm) - control.harm))
    if faults and _is_worse(judgement, faultless):
        kinds = _kinds_that_harm(judgement, faultless, experiments) if one_by_one else []
        together = replace(causes.of_faults(judgement, faults), without=faultless)
        suspects += kinds or [_Suspect(together, judgement.harm - faultless.harm)]
    if judgement.setting_back and not suspects:  # a rare restart hardly shows in the typical error
        return [causes.of_faults(judgement, judgement.setting_back)]
    suspects.sort(key=lambda suspect: -suspect.harm)
    return [suspect.cause for suspect in suspects]


def _kinds_that_harm(
    judgement: Judgement, faultless: Judgement, experiments: Experiments
) -> list[_Suspect]:
    """Try the run without each kind of fault, and with that kind alone."""
    faults = judgement.struck
    groups = [faults.of_kind(kind) for kind in faults.kinds]
    if len(groups) == 1:
        return []
    withouts = _judged_with_only(
        [faults.without(group) for group in groups], judgement, experiments
    )
    alones = _judged_with_only(groups, judgement, experiments)
    suspects = []
    for group, without, alone in zip(groups, withouts, alones, strict=True):
        # Two faults may do the same harm, so that taking one away does not help.
        comes_near = alone.troubled and alone.harm > judgement.harm / ENOUGH_ALONE
        if _is_worse(judgement, without) or (comes_near and _is_worse(alone, faultless)):
            # A fault that does more harm alone than the whole run does explains it less well.
            harm_alone = min(alone.harm, judgement.harm**2 / alone.harm)
            cause = replace(causes.of_faults(judgement, group), without=without)
            suspects.append(_Suspect(cause, max(judgement.harm - without.harm, harm_alone)))
    return suspects


def _judged_with_only(
    groups: list[Faults], judgement: Judgement, experiments: Experiments
) -> list[Judgement]:
    plans = [with_only(judgement.plan, kept) for kept in groups]
    stage = f"{judgement.plan.entry.name}: taking faults away"
    return experiments.judge(stage, plans, [horizon_like(judgement)] * len(plans))


def _is_worse(one: Judgement, other: Judgement) -> bool:
    # A floor may lie below the error of a run that has none, if both are still falling.
    if one.troubled and other.closes_in:
        return True
    if one.verdict == "unstable" and other.verdict != "unstable":
        return True
    return one.harm > MATTERS * other.harm


def with_only(plan: Plan, kept: Faults) -> Plan:
    changed = plan.changed(faults=plan.conditions.faults.keeping_only(kept))
    # Slots that every message is sure to catch change the time, and not the iterates.
    rules = plan.task.rules
    needed = plan.conditions.topology.healthy_round
    has_room = rules.mode != "async" and needed <= (rules.period or rules.timeout or needed)
    if kept or plan.task.moves or not has_room:
        return changed
    if plan.task.skips_the_silent:
        return changed.control.changed(rules=Rules(hold=False))
    return changed.control
