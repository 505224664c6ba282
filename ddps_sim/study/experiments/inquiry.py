"""Finds the verdict, the causes and the advice for each run of a study, by experiment.

A run is compared with its control, and with its own protocol without faults. That tells apart the
method, the protocol and the faults. A cause is something whose removal helped.
"""

from dataclasses import dataclass, field

from ddps_sim.core.errors import InputError, listing
from ddps_sim.core.parts import Cause
from ddps_sim.core.randomness import trial_key
from ddps_sim.diagnosis import causes, remedies
from ddps_sim.diagnosis.judgement import SOON, USUAL, Judgement
from ddps_sim.diagnosis.verdict import FEWEST_ROUNDS
from ddps_sim.faults.base import Fault
from ddps_sim.pilots.weights import measured_weights
from ddps_sim.planning.floor import floor_of
from ddps_sim.planning.plan import Plan
from ddps_sim.study.experiments.experiments import Experiments, Horizon, Records

MATTERS, HELPS = 1.3, 3.0  # factors on the error, for a cause and for a remedy
MOST_TRIES = 3  # of remedies, without --explain
UNTRIED = "--explain tries every remedy that applies."


@dataclass
class Finding:
    judged: Judgement
    control: Judgement
    control_records: Records  # over the run's own rounds
    causes: list[tuple[Cause, Judgement | None]] = field(default_factory=list)  # and without it
    advice: str = ""
    decided_after: int | None = None


def inquire(
    plans: list[Plan],
    outcomes: list[Records],
    experiments: Experiments,
    thorough: bool = False,
    advise: bool = True,
) -> list[Finding]:
    experiments.remember(plans, outcomes)
    experiments.sweep_sizes.update(plan.entry.place for plan in plans if plan.entry.point)
    reaches = list(map(experiments.reach, plans, outcomes))
    judged = experiments.judge("Running for longer, for the verdicts", plans, reaches)
    records = experiments.run("Running the controls", [plan.control for plan in plans])
    controls = _controls(judged, reaches, experiments)
    behind = list(map(Judgement.falls_behind, judged, controls))
    judged = first = experiments.further("Running for longer still", judged, reaches, behind)
    if thorough:
        judged = [_decided(each, experiments) for each in judged]

    findings = []
    for own, plain, control, its_records in zip(judged, first, controls, records, strict=True):
        _measure_floor(own)
        findings.append(finding := Finding(own, _as_far(control, own, experiments), its_records))
        finding.decided_after = None if own is plain else own.typical.rounds
        # Without a budget for running on, there is none for experiments either.
        ran_on = own.typical.rounds > own.plan.conditions.rounds
        affordable = (
            thorough or ran_on or experiments.reach(own.plan).rounds > own.plan.conditions.rounds
        )
        if own.troubled or _is_slowed(own, finding.control):
            finding.causes = _causes(finding, experiments, affordable)
        finding.advice = _advice(finding, experiments, affordable and advise and not thorough)
    return findings


def _controls(
    judged: list[Judgement], reaches: list[Horizon], experiments: Experiments
) -> list[Judgement]:
    """A control that several runs share is judged once, as far on as any of them wants."""
    names, furthest = [own.plan.control.signature for own in judged], dict[str, Horizon]()
    for name, reach in zip(names, reaches, strict=True):
        furthest[name] = max(furthest.get(name, reach), reach)
    pairs = list(zip(names, judged, strict=True))[::-1]
    known = {name: own for name, own in pairs if own.plan.equals_its_control}
    others = {name: own.plan.control for name, own in pairs if name not in known}
    wanted = [furthest[name] for name in others]
    found = experiments.judge("Judging the controls", [*others.values()], wanted)
    known.update(zip(others, found, strict=True))
    return [known[name] for name in names]


def _as_far(control: Judgement, own: Judgement, experiments: Experiments) -> Judgement:
    """A control that is doing no better than a failed run may fail too, if it is run as far."""
    if own.plan.equals_its_control:
        return own
    short = control.typical.rounds < own.typical.rounds and control.verdict == "converging"
    if short and own.verdict == "biased" and control.harm > own.harm / 3:
        return experiments.judge("Judging the controls", [own.plan.control], [same_reach(own)])[0]
    return control


def _is_slowed(judged: Judgement, control: Judgement) -> bool:
    far_behind = judged.harm > max(10 * control.harm, judged.plan.instance.keys.tolerance)
    return judged.verdict == "converging" and far_behind


def same_reach(judged: Judgement) -> Horizon:
    """For an experiment that is paired with a run's typical trial."""
    rounds = max(judged.typical.rounds, judged.plan.conditions.rounds)
    return Horizon(rounds, 1, rounds, judged.typical_trial)


def _decided(judged: Judgement, experiments: Experiments) -> Judgement:
    rounds = 4 * USUAL * judged.plan.conditions.rounds
    if judged.verdict != "undecided" or judged.typical.rounds >= rounds:
        return judged
    reach = Horizon(USUAL * judged.plan.conditions.rounds, 1, rounds)
    reach = reach if judged.typical.rounds < reach.rounds else reach._replace(rounds=rounds)
    return experiments.judge(f"{judged.plan.entry.name}: running on", [judged.plan], [reach])[0]


def _measure_floor(judged: Judgement) -> None:
    """Where no formula gives the agents' weights, a pilot may. It is wanted if they may matter."""
    plan = judged.plan
    short = judged.typical.rounds < USUAL * plan.conditions.rounds and not plan.equals_its_control
    doubtful = judged.verdict == "biased" or judged.doubtful or (short and not judged.troubled)
    if plan.weights is not None or not doubtful or plan.task.algorithm.tracks_gradient:
        return
    if judged.typical.rounds < FEWEST_ROUNDS:  # a passing fault would look like a lasting one
        return
    trial = trial_key(plan.instance.keys.seed, judged.typical_trial)
    if found := measured_weights(plan.task, plan.conditions, trial):
        judged.allow_for(floor_of(found[0], plan.task, plan.instance.optimum, found[1]))


def _causes(
    finding: Finding, experiments: Experiments, affordable: bool
) -> list[tuple[Cause, Judgement | None]]:
    """The one that accounts for most of the error comes first."""
    judged, control, plan = finding.judged, finding.control, finding.judged.plan
    if judged.verdict == "stalled":
        return [(causes.of_a_stall(plan, judged.typical), None)]
    faults, stage = judged.struck(), f"{plan.entry.name}: taking faults away"

    def with_only(groups: list[list[Fault]]) -> list[Judgement]:
        plans = [only(plan, kept) for kept in groups]
        return experiments.judge(stage, plans, [same_reach(judged)] * len(plans))

    faultless = control if only(plan, []).on_time else with_only([[]])[0] if faults else judged
    found: list[tuple[float, Cause, Judgement | None]] = []
    if control.troubled and control.harm > judged.harm / 10:
        cause = causes.of_the_method(plan.control, control.typical, control.verdict == "unstable")
        found.append((min(control.harm, judged.harm), cause, None))
    if faultless.troubled and _worse(faultless, control) and faultless.harm > judged.harm / 10:
        unstable = faultless.verdict == "unstable"
        cause = causes.of_the_protocol(faultless.plan, faultless.typical, unstable)
        found.append((min(faultless.harm, judged.harm) - control.harm, cause, control))
    if faults and _worse(judged, faultless):
        unstable, suspects = judged.verdict == "unstable", []
        kinds = list(dict.fromkeys(fault.kind for fault in faults))
        if kinds[1:] and affordable:
            groups = [[fault for fault in faults if fault.kind == kind] for kind in kinds]
            without = with_only([[f for f in faults if f.kind != kind] for kind in kinds])
            for group, rest, own in zip(groups, without, with_only(groups), strict=True):
                # Two faults may do the same harm, so that taking one away does not help.
                enough = own.troubled and _worse(own, faultless) and own.harm > judged.harm / 3
                if _worse(judged, rest) or enough:
                    share = max(judged.harm - rest.harm, min(own.harm, judged.harm**2 / own.harm))
                    suspects.append((group, share, rest))
        for group, share, rest in suspects or [(faults, judged.harm - faultless.harm, faultless)]:
            found.append((share, causes.of_faults(plan, judged.typical, unstable, group), rest))
    if judged.set_back and not found:  # a rare restart hardly shows in the typical error
        cause = causes.of_faults(plan, judged.typical, False, judged.set_back)
        found.append((judged.harm, cause, None))
    return [(cause, rest) for _, cause, rest in sorted(found, key=lambda each: -each[0])]


def _worse(one: Judgement, other: Judgement) -> bool:
    """A floor may lie below the error of a run that has none, if both are still falling."""
    if one.troubled and other.verdict == "converging":
        return True
    return one.harm > MATTERS * other.harm or one.verdict == "unstable" != other.verdict


def only(plan: Plan, kept: list[Fault]) -> Plan:
    """A fault's streams go by how many of its kind come before it, so those stay, idle."""
    faults, idle = [], {"start": 4e9, "end": None}
    for number, fault in enumerate(plan.conditions.faults):
        later = [
            other for other in plan.conditions.faults[number + 1 :] if other.kind == fault.kind
        ]
        if any(fault is each for each in kept):
            faults.append(fault)
        elif any(other is each for other in later for each in kept):
            faults.append(fault.model_copy(update=idle))
    changed = plan.changed(faults=tuple(faults))
    # Slots that every message is sure to catch change the time, and not the iterates.
    rules, needed = plan.task.rules, plan.conditions.topology.healthy_round
    roomy = rules.mode != "async" and needed <= (rules.period or rules.timeout or needed)
    return changed.control if roomy and not faults else changed


def _advice(finding: Finding, experiments: Experiments, may_try: bool) -> str:
    judged, plan = finding.judged, finding.judged.plan
    if judged.verdict == "converging" and not finding.causes:
        return "None needed."
    if judged.verdict == "undecided":
        barely_moves = judged.typical.rounds >= SOON and 0.9 < judged.residual <= 1
        hint = " It has barely left its start, so its step may be far too short." * barely_moves
        return f"Raise look_ahead or rounds to check it further.{hint}"
    wanted = [cause.remedy for cause, _ in finding.causes]
    second_best, least_harm = "", judged.harm / HELPS
    for remedy in remedies.likeliest(plan, wanted)[: MOST_TRIES * may_try]:
        try:
            changed = experiments.varied(plan, remedy)
        except InputError:  # it does not go with the rest of the run
            continue
        reach = remedy_reach(experiments.reach(changed), judged)
        (tried,) = experiments.judge(f"{plan.entry.name}: trying a remedy", [changed], [reach])
        lower = tried.residual < judged.residual / MATTERS or not judged.residual < 1
        outcome = "the residual fell to" if lower else "the run was converging, at"
        words = (
            f"Set {listing(remedies.as_lines(remedy))}. It was tried, and {outcome} "
            f"{tried.residual:.2g} by round {tried.typical.rounds:,}."
        )
        # With no lower error to show, a remedy must remove a floor that has not been reached yet.
        unproved = judged.verdict == "biased" and judged.shows_its_bias and not lower
        helps = tried.harm < least_harm or (judged.troubled and not unproved)
        if tried.verdict == "converging" and helps:
            return words
        if tried.verdict == "biased" and tried.is_level and tried.harm < least_harm:
            second_best, least_harm = f"{words} That is better, though still biased.", tried.harm
        if remedy == remedies.RUNNING_SUMS and 1 / MATTERS < tried.harm / judged.harm < MATTERS:
            finding.causes = [(causes.not_by_mass(c), rest) for c, rest in finding.causes]
    if second_best:
        return second_best
    if not may_try and wanted and remedies.is_safe(plan, wanted[0]):
        return f"Set {listing(remedies.as_lines(wanted[0]))}. That was not tried here. {UNTRIED}"
    return f"No remedy was {'found' if may_try else 'tried'}. {UNTRIED}"


def remedy_reach(reach: Horizon, judged: Judgement) -> Horizon:
    """A remedy is checked on one trial, and at least as far as the run that it should mend."""
    rounds = max(reach.rounds, judged.typical.rounds)
    return Horizon(rounds, 1, max(rounds, reach.furthest))
