"""Finds the verdict and the causes for each run of a study, by experiment."""

from ddps_sim.diagnosis.findings import Finding
from ddps_sim.diagnosis.judgement import USUAL_LOOK_AHEAD, Judgement
from ddps_sim.diagnosis.verdict import BROKEN, FEWEST_ROUNDS, commonest
from ddps_sim.planning.floor import is_cheap_to_measure, measured_floor
from ddps_sim.planning.plan import Plan
from ddps_sim.results.trial_records import BatchRecord
from ddps_sim.study.experiments.blame import causes_of
from ddps_sim.study.experiments.experiments import Experiments, Horizon, horizon_like, judgement_of

LOOK_AHEAD_TO_EXPLAIN = 32  # times its own rounds, for a run that --explain finds undecided
# These are factors on a control's error.
NO_BETTER = 3  # a biased run within this of its control may share the control's fault
SLOWED = 10  # a run this far behind is slow enough to need a cause
LAGS = 1.5  # and so is one that follows a moving optimum this far behind


def inquire(plans: list[Plan], experiments: Experiments, explain: bool = False) -> list[Finding]:
    """To `explain` is to spare no cost."""
    records = experiments.run("Simulating", plans)
    horizons = list(map(experiments.horizon, plans, records))
    judgements = experiments.judge("Running for longer, for the verdicts", plans, horizons)
    control_records = experiments.run("Running the controls", [plan.control for plan in plans])
    controls = _judge_controls(judgements, horizons, experiments)
    behind = list(map(Judgement.falls_behind, judgements, controls))
    judgements = experiments.judge_further("Running for longer still", judgements, horizons, behind)
    findings = []
    for at, judgement in enumerate(judgements):
        finding = Finding(judgement, controls[at], control_records[at].trials)
        if explain:
            _run_on_until_decided(finding, experiments)
        _look_for_a_floor(finding)
        _judge_the_other_trials(finding, records[at])
        _find_causes(finding, experiments, explain)
        findings.append(finding)
    return findings


def _judge_the_other_trials(finding: Finding, record: BatchRecord) -> None:
    """A trial that was not run on is taken to be like those that were, unless it has failed."""
    checked = finding.judgement
    finding.verdicts = list(checked.verdicts)
    if len(checked.verdicts) == len(record.trials):
        return
    everyone = judgement_of(checked.plan, record)
    for verdict in everyone.verdicts[len(checked.verdicts) :]:
        finding.verdicts.append(verdict if verdict in BROKEN else checked.verdict)
    if commonest(finding.verdicts) != checked.verdict:  # most failed within their own rounds
        finding.judgement = everyone


def _find_causes(finding: Finding, experiments: Experiments, explain: bool) -> None:
    judgement = finding.judgement
    finding.control = _control_as_far(judgement, finding.control, experiments)
    if judgement.troubled or _is_slowed(judgement, finding.control):
        one_by_one = explain or has_a_budget(judgement, experiments)
        finding.causes = causes_of(judgement, finding.control, experiments, one_by_one)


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


def _control_as_far(
    judgement: Judgement, control: Judgement, experiments: Experiments
) -> Judgement:
    """Two runs can be compared only at the same round. It is run on if that could matter."""
    if judgement.plan.equals_its_control:
        return judgement
    stopped_sooner = control.rounds < judgement.rounds and control.verdict == "converging"
    may_fail_too = judgement.verdict == "biased" and control.harm > judgement.harm / NO_BETTER
    may_be_far_ahead = not judgement.troubled and control.harm < judgement.harm
    if stopped_sooner and (may_fail_too or may_be_far_ahead):
        (control,) = experiments.judge(
            "Judging the controls", [judgement.plan.control], [horizon_like(judgement)]
        )
    return control


def _is_slowed(judgement: Judgement, control: Judgement) -> bool:
    if judgement.rounds < FEWEST_ROUNDS or judgement.has_stopped:
        return False
    factor = LAGS if judgement.verdict == "tracking" else SLOWED
    far_behind = control.rounds <= judgement.rounds and judgement.harm > factor * control.harm
    return not judgement.troubled and far_behind and not judgement.ending.has_arrived


def _run_on_until_decided(finding: Finding, experiments: Experiments) -> None:
    plan = finding.plan
    so_far = finding.judgement.rounds
    usual = USUAL_LOOK_AHEAD * plan.conditions.rounds
    furthest = LOOK_AHEAD_TO_EXPLAIN * plan.conditions.rounds
    if finding.judgement.verdict != "undecided" or so_far >= furthest:
        return
    horizon = Horizon(usual if so_far < usual else furthest, 1, furthest)
    (finding.judgement,) = experiments.judge(f"{plan.entry.name}: running on", [plan], [horizon])
    finding.decided_after = finding.judgement.rounds


def _look_for_a_floor(finding: Finding) -> None:
    """Where no formula gives the floor, a test run may. It is made if a floor could matter."""
    judgement = finding.judgement
    plan = judgement.plan
    if plan.agent_weights or plan.task.algorithm.tracks_gradient:
        return
    if not plan.target.is_a_point or plan.target is not plan.instance.target:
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
