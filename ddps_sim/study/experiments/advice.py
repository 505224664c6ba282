"""What the user should try. A remedy is something that was tried."""

from dataclasses import replace

from ddps_sim.core.errors import InputError
from ddps_sim.core.parts import Remedy
from ddps_sim.diagnosis import remedies
from ddps_sim.diagnosis.findings import Advice, Attempt, Finding, Prospect
from ddps_sim.diagnosis.judgement import SOON, Judgement
from ddps_sim.study.experiments.blame import MATTERS
from ddps_sim.study.experiments.experiments import Experiments, Horizon
from ddps_sim.study.experiments.inquiry import has_a_budget

MOST_TRIES = 3  # unless it is to explain
MOST_PARTNERS = 3  # of the best remedy, if none works alone
HELPS = 3.0  # the factor by which a remedy must lower the error
ABOUT_AS_GOOD = 1.1  # a factor on the residual
ABOUT_AS_QUICK = 1.2  # a factor on the simulated time
EXACT = 1e-8  # residuals below this are all as good
BARELY_MOVED = 0.9  # a residual


def advise(finding: Finding, experiments: Experiments, explain: bool = False) -> None:
    """Try the likeliest remedies until one works or, to `explain`, try them all."""
    judgement = finding.judgement
    if judgement.is_fine and not finding.causes:
        finding.advice = Advice(Prospect.NOTHING_NEEDED)
        return
    may_try = explain or (judgement.verdict != "undecided" and has_a_budget(judgement, experiments))
    wanted = [cause.remedy for cause in finding.causes]
    found = remedies.candidates(judgement.plan, wanted, every=explain)
    attempts: list[Attempt] = []
    if explain:
        attempts = _try_all(found, judgement, experiments)
    elif may_try:
        attempts = _try_in_turn(found, judgement, experiments)
    calmer = remedies.calmer(judgement.plan) if judgement.verdict == "unstable" else {}
    if calmer and may_try:
        attempts += _try_calmer(calmer, attempts, judgement, experiments)
    if any(_shows_that_mass_is_not_the_cause(attempt, judgement) for attempt in attempts):
        finding.causes = [cause.but_not_by_mass() for cause in finding.causes]
    advice = _best(attempts, judgement) or _without_a_remedy(finding, wanted, may_try)
    finding.advice = replace(
        advice,
        attempts=sorted(attempts, key=_rank) if explain else None,
        calmer=calmer,
        when_calmer=_outcome_of(calmer, attempts),
    )


def _try_calmer(
    calmer: Remedy, earlier: list[Attempt], judgement: Judgement, experiments: Experiments
) -> list[Attempt]:
    """If that leaves only a bias and nothing else has worked, running sums are added to it."""
    attempts = [] if _outcome_of(calmer, earlier) else _try([calmer], judgement, experiments, 1)
    after = _outcome_of(calmer, earlier + attempts)
    nothing_works = not any(_works(each, judgement) for each in earlier)
    has_mass_to_win_back = remedies.RUNNING_SUMS in remedies.candidates(judgement.plan, [], False)
    if after and after.verdict == "biased" and nothing_works and has_mass_to_win_back:
        attempts += _try([calmer | remedies.RUNNING_SUMS], judgement, experiments, 1)
    return attempts


def _outcome_of(remedy: Remedy, attempts: list[Attempt]) -> Judgement | None:
    return next((each.evaluation.judgement for each in attempts if each.remedy == remedy), None)


def _try_in_turn(
    found: list[Remedy], judgement: Judgement, experiments: Experiments
) -> list[Attempt]:
    attempts = []
    for remedy in found[:MOST_TRIES]:
        attempts += _try([remedy], judgement, experiments, trials=1)
        if attempts and _works(attempts[-1], judgement):
            break
    return attempts


def _try_all(found: list[Remedy], judgement: Judgement, experiments: Experiments) -> list[Attempt]:
    attempts = sorted(_try(found, judgement, experiments, judgement.plan.trials), key=_rank)
    if attempts and not any(_works(attempt, judgement) for attempt in attempts):
        best = attempts[0].remedy
        partners = [attempt.remedy for attempt in attempts[1 : 1 + MOST_PARTNERS]]
        pairs = [best | other for other in partners if not best.keys() & other.keys()]
        attempts += _try(pairs, judgement, experiments, judgement.plan.trials)
    return sorted(attempts, key=_rank)


def _try(
    found: list[Remedy], judgement: Judgement, experiments: Experiments, trials: int
) -> list[Attempt]:
    """Each is run on for one trial, and at least as far as the run that it should mend."""
    fitting = []
    plans = []
    horizons = []
    for remedy in found:
        try:
            plan = experiments.varied(judgement.plan, remedy)
        except InputError:  # it does not go with the rest of the run
            continue
        own = experiments.horizon(plan)
        rounds = max(own.rounds, judgement.rounds)
        fitting.append(remedy)
        plans.append(replace(plan, trials=trials))
        horizons.append(Horizon(rounds, 1, max(rounds, own.rounds_in_doubt)))
    evaluations = experiments.evaluate(
        f"{judgement.plan.entry.name}: trying remedies", plans, horizons
    )
    given = judgement.plan.entry.run.protocol.model_fields_set
    attempts = []
    for remedy, evaluation in zip(fitting, evaluations, strict=True):
        removed = given - evaluation.plan.entry.run.protocol.model_fields_set
        attempts.append(Attempt(remedy, sorted(f"protocol.{key}" for key in removed), evaluation))
    return attempts


def _rank(attempt: Attempt) -> tuple[bool, bool, float]:
    evaluation = attempt.evaluation
    return not evaluation.judgement.is_fine, evaluation.broke, evaluation.shortfall


def _lowers_the_error(after: Judgement, judgement: Judgement) -> bool:
    return after.ending.final < min(judgement.ending.final / MATTERS, 1)


def _works(attempt: Attempt, judgement: Judgement) -> bool:
    after = attempt.evaluation.judgement
    if not after.is_fine:
        return False
    if after.verdict == "tracking":
        return _lowers_the_error(after, judgement)
    if after.harm < judgement.harm / HELPS:
        return True
    if judgement.verdict == "biased" and judgement.shows_its_bias:
        return _lowers_the_error(after, judgement)
    return judgement.troubled  # its floor or its instability does not show yet, and is gone


def _helps(attempt: Attempt, judgement: Judgement) -> bool:
    after = attempt.evaluation.judgement
    is_far_better = after.harm < judgement.harm / HELPS and _lowers_the_error(after, judgement)
    return after.is_level and is_far_better


def _shows_that_mass_is_not_the_cause(attempt: Attempt, judgement: Judgement) -> bool:
    change = attempt.evaluation.judgement.harm / judgement.harm
    does_nothing = 1 / MATTERS < change < MATTERS and not _works(attempt, judgement)
    return attempt.remedy == remedies.RUNNING_SUMS and does_nothing


def _best(attempts: list[Attempt], judgement: Judgement) -> Advice | None:
    working = [attempt for attempt in attempts if _works(attempt, judgement)]
    helping = [attempt for attempt in attempts if _helps(attempt, judgement)]
    if working:
        prospect = Prospect.A_REMEDY_WORKS
        best = _quickest_and_simplest(working)
    elif helping:
        prospect = Prospect.A_REMEDY_HELPS
        best = min(helping, key=lambda attempt: attempt.evaluation.judgement.harm)
    else:
        return None
    return Advice(
        prospect, best.remedy, best, _lowers_the_error(best.evaluation.judgement, judgement)
    )


def _quickest_and_simplest(attempts: list[Attempt]) -> Attempt:
    """Of those that are about as good as the best."""
    lowest = min(attempt.evaluation.shortfall for attempt in attempts)
    good = [a for a in attempts if a.evaluation.shortfall <= max(ABOUT_AS_GOOD * lowest, EXACT)]
    shortest = min(attempt.evaluation.seconds for attempt in good)
    quick = [a for a in good if a.evaluation.seconds <= ABOUT_AS_QUICK * shortest]
    return min(quick, key=lambda attempt: len(attempt.remedy))


def _without_a_remedy(finding: Finding, wanted: list[Remedy], tried: bool) -> Advice:
    judgement = finding.judgement
    if judgement.verdict == "undecided":
        both = (judgement, finding.control)  # or it is not the step that holds it back
        if judgement.rounds >= SOON and all(BARELY_MOVED < each.shortfall <= 1 for each in both):
            return Advice(Prospect.RUN_IT_LONGER_WITH_A_LONGER_STEP)
        return Advice(Prospect.RUN_IT_LONGER)
    if tried:
        return Advice(Prospect.NONE_FOUND)
    if wanted and remedies.is_safe(judgement.plan, wanted[0]):
        return Advice(Prospect.A_REMEDY_IS_SAFE, wanted[0])
    return Advice(Prospect.NONE_TRIED)
