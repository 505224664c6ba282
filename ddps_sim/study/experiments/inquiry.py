"""Finds the verdict and the causes for each run of a study, by experiment."""

from ddps_sim.diagnosis.findings import Finding
from ddps_sim.diagnosis.judgement import USUAL_LOOK_AHEAD, Judgement
from ddps_sim.diagnosis.verdict import FEWEST_ROUNDS
from ddps_sim.planning.floor import is_cheap_to_measure, measured_floor
from ddps_sim.planning.plan import Plan
from ddps_sim.study.experiments.blame import causes_of
from ddps_sim.study.experiments.experiments import Experiments, Horizon, horizon_like

THOROUGH_LOOK_AHEAD = 32  # times its own rounds, for a run that --explain finds undecided
# These two are factors on a control's error.
NO_BETTER = 3  # a biased run within this of its control may share the control's fault
SLOWED = 10  # a run this far behind is slow enough to need a cause


def inquire(plans: list[Plan], experiments: Experiments, thorough: bool = False) -> list[Finding]:
    """The plans have been run for their own rounds. If `thorough`, no budget limits the rest."""
    horizons = list(map(experiments.horizon, plans))
    judgements = experiments.judge("Running for longer, for the verdicts", plans, horizons)
    control_records = experiments.run("Running the controls", [plan.control for plan in plans])
    controls = _judge_controls(judgements, horizons, experiments)
    behind = list(map(Judgement.falls_behind, judgements, controls))
    judgements = experiments.judge_further("Running for longer still", judgements, horizons, behind)

    findings = []
    for usual, control, record in zip(judgements, controls, control_records, strict=True):
        judgement = _decided(usual, experiments) if thorough else usual
        finding = Finding(judgement, control, record.trials)
        if judgement is not usual:
            finding.decided_after = judgement.rounds
        _look_for_a_floor(finding)
        finding.control = _control_as_far(judgement, control, experiments)
        if judgement.troubled or _is_slowed(judgement, finding.control):
            one_by_one = thorough or has_a_budget(judgement, experiments)
            finding.causes = causes_of(judgement, finding.control, experiments, one_by_one)
        findings.append(finding)
    return findings


def has_a_budget(judgement: Judgement, experiments: Experiments) -> bool:
    """Without a budget for running on, there is none for other experiments either."""
    furthest = max(judgement.rounds, experiments.horizon(judgement.plan).rounds)
    return furthest > judgement.plan.conditions.rounds


def _judge_controls(
    judgements: list[Judgement], horizons: list[Horizon], experiments: Experiments
) -> list[Judgement]:
    """A control that several runs share is judged once, as far on as any of them wants."""
    names = [judgement.plan.control.signature for judgement in judgements]
    known: dict[str, Judgement] = {}
    plans: dict[str, Plan] = {}
    furthest: dict[str, Horizon] = {}
    for name, judgement, horizon in zip(names, judgements, horizons, strict=True):
        if judgement.plan.equals_its_control:
            known.setdefault(name, judgement)
        plans.setdefault(name, judgement.plan.control)
        furthest[name] = max(furthest.get(name, horizon), horizon)
    unknown = [name for name in plans if name not in known]
    found = experiments.judge(
        "Judging the controls",
        [plans[name] for name in unknown],
        [furthest[name] for name in unknown],
    )
    known.update(zip(unknown, found, strict=True))
    return [known[name] for name in names]


def _control_as_far(run: Judgement, control: Judgement, experiments: Experiments) -> Judgement:
    """A control that is doing no better than a failed run may fail too, if it is run as far."""
    if run.plan.equals_its_control:
        return run
    stopped_sooner = control.rounds < run.rounds and control.verdict == "converging"
    if stopped_sooner and run.verdict == "biased" and control.harm > run.harm / NO_BETTER:
        (control,) = experiments.judge(
            "Judging the controls", [run.plan.control], [horizon_like(run)]
        )
    return control


def _is_slowed(run: Judgement, control: Judgement) -> bool:
    far_behind = run.harm > max(SLOWED * control.harm, run.plan.instance.keys.tolerance)
    return run.verdict == "converging" and far_behind


def _decided(judgement: Judgement, experiments: Experiments) -> Judgement:
    plan = judgement.plan
    usual = USUAL_LOOK_AHEAD * plan.conditions.rounds
    furthest = THOROUGH_LOOK_AHEAD * plan.conditions.rounds
    if judgement.verdict != "undecided" or judgement.rounds >= furthest:
        return judgement
    horizon = Horizon(usual if judgement.rounds < usual else furthest, 1, furthest)
    (judgement,) = experiments.judge(f"{plan.entry.name}: running on", [plan], [horizon])
    return judgement


def _look_for_a_floor(finding: Finding) -> None:
    """Where no formula gives the floor, a test run may. It is made if a floor could matter."""
    judgement = finding.judgement
    plan = judgement.plan
    if plan.agent_weights or plan.task.algorithm.tracks_gradient:
        return
    if judgement.rounds < FEWEST_ROUNDS:  # a passing fault would look like a lasting one
        return
    stopped_short = judgement.rounds < USUAL_LOOK_AHEAD * plan.conditions.rounds
    may_hide_one = stopped_short and not (plan.equals_its_control or judgement.troubled)
    if not (judgement.verdict == "biased" or judgement.doubtful or may_hide_one):
        return
    if not is_cheap_to_measure(plan.task):
        finding.floor_was_too_costly = True
        return
    trial = judgement.typical_trial
    judgement.allow_for(measured_floor(plan.instance, plan.task, plan.conditions, trial))
