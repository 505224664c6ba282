"""The facts of a diagnosis as sentences. Nothing here decides anything about a run."""

import json
import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ddps_sim.core.errors import counted, listing
from ddps_sim.core.parts import Remedy
from ddps_sim.core.units import significant
from ddps_sim.diagnosis.causes import FoundCause, Mechanism
from ddps_sim.diagnosis.ending import Direction
from ddps_sim.diagnosis.findings import Advice, Comparison, Finding, Prospect
from ddps_sim.diagnosis.judgement import Behaviour, Judgement
from ddps_sim.diagnosis.trend import Descent
from ddps_sim.diagnosis.verdict import FEWEST_ROUNDS, HOPELESS, VERDICTS
from ddps_sim.planning.floor import Floor
from ddps_sim.planning.growth import QUICK_ROUNDS, Growth
from ddps_sim.planning.plan import Plan
from ddps_sim.results.statistics import median
from ddps_sim.results.trial_records import Trial, Verdict

ROUNDING = 1e-15  # an error below this is not given as a number
AGENTS_NAMED = 3  # at each end of the weights
WAITS_NAMED = 2

# Each completes "because ...".
_MECHANISMS = {
    Mechanism.ALL_CRASHED: "every agent has crashed",
    Mechanism.WAITS_FOR_THE_DEAD: "agents wait for ever on account of a crash",
    Mechanism.WAITS_FOR_THE_LOST: "agents wait for a message that was lost",
    Mechanism.PAST_THE_LIMIT: "ε = {gain:g} is past the limit of {limit:.3g}",
    Mechanism.PAST_THE_CONTROLS_LIMIT: "ε = {gain:g} is too large even on a perfect network",
    Mechanism.WEIGHT_VANISHES: (
        "{method} divides by a weight that vanishes (it fell to {weight:.1g})"
    ),
    Mechanism.UNSTABLE_METHOD: "{method} is unstable with these keys even on a perfect network",
    Mechanism.UNFAIR_METHOD: (
        "{method} counts some agents more than others even on a perfect network"
    ),
    Mechanism.DECLARED_FLAW: "{flaw}",
    Mechanism.SOMETHING_IN_THE_METHOD: "{method} is biased even on a perfect network",
    Mechanism.PARTLY_THE_METHOD: "{method} is biased even on a perfect network, though less so",
    Mechanism.SOMETHING_IN_THE_PROTOCOL: 'mode = "{mode}" upsets {method}, even with no fault',
    Mechanism.SKIPPED_SILENCE: 'missing = "skip" upsets {method} whenever a neighbour is silent',
    Mechanism.SOMETHING_IN_THE_FAULT: "of the fault {faults}",
    Mechanism.ONE_OF_THE_FAULTS: "of one or more of the faults {faults}",
    Mechanism.CHANGED_NUMBERS: "the fault {faults} changes the numbers in messages",
    Mechanism.DISCONNECTED: "without {the_dead} the others are not connected",
    Mechanism.DATA_GONE: "a crash has taken away the data of {the_dead}",
    Mechanism.PINNED_TO_THE_DEAD: "they are pinned to the last value of the dead {the_dead}",
    Mechanism.FORGOTTEN_MASS: "an agent forgets its share of the mass when it restarts",
    Mechanism.LOST_MASS: "lost messages take their mass with them",
    Mechanism.LATE_MASS: "late messages take their mass with them",
    Mechanism.DUPLICATED_MASS: "duplicated messages add their mass twice",
}
_NO_CLAUSE = (Mechanism.SOMETHING_IN_THE_FAULT, Mechanism.ONE_OF_THE_FAULTS)
_BEHAVIOURS = {
    Behaviour.END_FAR_OFF: "the agents end far further from the optimum than they began",
    Behaviour.KEEP_BEING_SET_BACK: "the agents keep being set back",
    Behaviour.HEAD_FOR_A_WRONG_ANSWER: "the agents are heading for a wrong answer",
    Behaviour.DRIFT_AWAY: "the agents drift away from the optimum",
    Behaviour.AGREE_ON_A_WRONG_ANSWER: "the agents agree on a wrong answer",
    Behaviour.STAY_APART: "the agents stay apart, and away from the optimum",
    Behaviour.CLOSE_IN: "the agents are closing in on the optimum",
    Behaviour.FOLLOW: "the agents follow the optimum as it moves",
    Behaviour.HAVE_ARRIVED: "the agents have reached the optimum",
}
_BEHAVIOURS_WITH_NO_OPTIMUM = {
    Behaviour.KEEP_BEING_SET_BACK: "the agents keep being set back",
    Behaviour.AGREE_ON_A_WRONG_ANSWER: "the agents agree, but not on a stationary point",
    Behaviour.STAY_APART: "the agents stay apart",
    Behaviour.CLOSE_IN: "the agents are settling",
    Behaviour.HAVE_ARRIVED: "the agents have agreed on a stationary point",
}
# Each has one form for a run's own rounds, and one for a longer run.
_DIRECTIONS = {
    Direction.FALLING: ("is still falling", "falls to {final} by {round}"),
    Direction.LEVEL: ("is level", "is level at {final} up to {round}"),
    Direction.RISING: ("is rising", "rises to {final} by {round}"),
    Direction.WANDERING: ("wanders", "wanders around {lately} up to {round}"),
}
_BASES = {
    "exact": "By the eigenvalues",
    "estimated": "By the eigenvalues for messages of average age",
    "measured": "In a test run",
}
_RUN_IT_LONGER = "Raise look_ahead or rounds to check it further."
_EXPLAIN = "--explain tries every remedy that applies."


def because(cause: FoundCause, plan: Plan) -> str:
    """It completes "because ..."."""
    dead = cause.details.get("agents", [])
    return _MECHANISMS[cause.mechanism].format(
        method=plan.task.algorithm.kind,
        mode=plan.task.rules.mode,
        faults=listing(f'"{kind}"' for kind in cause.kinds),
        the_dead=f"{'agents' if len(dead) > 1 else 'agent'} {listing(dead)}",
        **cause.details,
    )


def summary(
    judgement: Judgement,
    causes: list[FoundCause],
    trials: list[Trial],
    comparison: Comparison | None,
) -> str:
    """`trials` are as they were at the end of the run's own rounds."""
    own_rounds = max(trial.rounds for trial in trials)
    if judgement.behaviour is Behaviour.STALL:
        sentences = [_stall(judgement.typical.trial)]
        if judgement.rounds > own_rounds:
            sentences.append(f"That happens in round {judgement.rounds:,} of a longer run.")
        return " ".join(sentences)
    final = median([getattr(trial, judgement.plan.target.measure) for trial in trials])
    sentences = [_own_end(judgement.plan, final, comparison)]
    if math.isfinite(final):
        sentences += _how_it_goes_on(judgement, own_rounds)
    sentences += _the_verdict(judgement, causes)
    return " ".join([*sentences, *_caveats(judgement)])


def _own_end(plan: Plan, final: float, comparison: Comparison | None) -> str:
    """`final` is the median of the trials, as in the table."""
    if not math.isfinite(final):
        return "The estimates overflow."
    if comparison and comparison.time_if_same == 1:
        return "The same answer as the ideal run, in the same time."
    if comparison and comparison.time_if_same is not None:
        return f"The same answer as the ideal run, in {_times(comparison.time_if_same)} the time."
    words = f"It ends at a {plan.target.measure} of {_amount(final)}"
    if comparison:
        whose = f"that of {plan.task.algorithm.kind} on a perfect network"
        if comparison.control_is_ideal:
            whose = "the ideal run's"
        words += f", {_times(comparison.ratio)} {whose}"
    return f"{words}."


def _how_it_goes_on(judgement: Judgement, own_rounds: int) -> Iterator[str]:
    ran_on = judgement.rounds > own_rounds
    round = f"round {judgement.rounds:,}"
    behaviour = judgement.behaviour
    behaviours = _BEHAVIOURS if judgement.plan.target.optimum else _BEHAVIOURS_WITH_NO_OPTIMUM
    opening = "In a longer run" if ran_on else f"Judged on its own {counted(own_rounds, 'round')},"
    if behaviour is Behaviour.OVERFLOW:
        if ran_on:
            yield f"In a longer run the estimates overflow by {round}."
    elif behaviour is Behaviour.HAVE_ARRIVED and ran_on:
        yield f"In a longer run {behaviours[behaviour]} by {round}."
    elif behaviour is Behaviour.HAVE_ARRIVED:
        yield f"{behaviours[behaviour].capitalize()}."
    elif judgement.has_stopped and behaviour in behaviours:
        words = f"{opening} {behaviours[behaviour]}: they have stopped"
        if ran_on:
            error = f"{_error_name(judgement)} of {_amount(judgement.ending.final)}"
            words += f" at a {error} by {round}"
        yield f"{words}."
    elif judgement.rounds < FEWEST_ROUNDS and judgement.verdict == "undecided":
        yield f"It was checked for {counted(judgement.rounds, 'round')}, too few to show a trend."
    else:
        ending = judgement.ending
        numbers = {"final": _amount(ending.final), "lately": _amount(ending.lately), "round": round}
        verb = _DIRECTIONS[ending.direction][ran_on].format(**numbers)
        doing = f"{behaviours[behaviour]}: " if behaviour in behaviours else ""
        yield f"{opening} {doing}the {_error_name(judgement)} {verb}."


def _error_name(judgement: Judgement) -> str:
    return judgement.plan.target.name


def _the_verdict(judgement: Judgement, causes: list[FoundCause]) -> Iterator[str]:
    """What the error alone does not say, and why it is so."""
    verdict = judgement.verdict
    growth = judgement.growth
    if verdict == "undecided" and not judgement.has_stopped:
        yield "It is too early to tell how it will end."
    subject = "That is"
    if growth and growth.grows:
        yield f"It is unstable: {_growing(growth)}."
    elif verdict == "tracking":
        subject = "It lags further behind than on a perfect network"
    elif not judgement.troubled:
        subject = "It lags far behind a perfect network"
    elif judgement.behaviour is Behaviour.NOTHING_CLEAR:
        subject = f"It counts as {verdict}"
    if causes:
        yield f"{subject} because {because(causes[0], judgement.plan)}."


def _growing(growth: Growth) -> str:
    """It may also be dying away."""
    verb = "grows" if growth.grows else "shrinks"
    if not growth.rate:
        return f"a small disturbance {verb}"
    if growth.is_quick:
        return f"a small disturbance {verb} tenfold within {QUICK_ROUNDS} rounds"
    rounds = math.log(10) / abs(growth.rate)
    return f"a small disturbance {verb} tenfold in about {significant(rounds):,.0f} rounds"


def about_growth(growth: Growth | None) -> str:
    if growth is None:
        return "It was not measured. The run is too large, or a plugin needs its own problem."
    if growth.sign == "unsure":
        return "A test run could not tell whether a small disturbance grows."
    return f"{_BASES[growth.basis]}, {_growing(growth)}."


def _stall(trial: Trial) -> str:
    if not trial.waits:
        return f"Every agent has crashed, after {counted(trial.rounds, 'round')}."
    waits = [
        f"agent {wait.agent} waits for agent {wait.sender}'s round-{wait.round} message"
        for wait in trial.waits
    ]
    return f"The run can never finish: {listing(waits, most=WAITS_NAMED)}."


def _caveats(judgement: Judgement) -> Iterator[str]:
    """What may yet happen after the last round that was checked."""
    floor = judgement.floor
    if floor and floor.matters and not judgement.troubled:
        yield f"It cannot stay below a floor of {floor.residual:.2g}, which does not show yet."
    for fault in judgement.yet_to_strike:
        yield f'The fault "{fault.kind}" had not struck by round {judgement.rounds:,}.'
    if not judgement.is_fine:
        for fault in judgement.yet_to_end:
            yield f'The fault "{fault.kind}" had not ended by round {judgement.rounds:,}.'


def evidence(finding: Finding, trials: list[Trial]) -> Iterator[str]:
    """The lines under a verdict. `trials` are as they were at the end of the run's own rounds."""
    judgement = finding.judgement
    plan = judgement.plan
    trial = trials[judgement.typical_trial]
    if len(trials) > 1:
        yield _about_trials([each.verdict for each in trials], len(judgement.trends))
    yield _about_the_error(judgement)
    if judgement.typical.descent and judgement.typical.final < HOPELESS:
        yield _about_the_descent(judgement.typical.descent)
    if judgement.growth:
        yield about_growth(judgement.growth)
    if judgement.floor and judgement.floor.matters:
        yield _about_the_floor(judgement.floor, plan)
    if finding.floor_was_too_costly:
        yield "A test run that looks for a floor was skipped, because there are too many agents."
    yield from _about_the_mass(trial, plan)
    yield from _about_those_left_out(trial)
    for cause in finding.causes[1:]:
        opening = "It is also because" if cause.mechanism in _NO_CLAUSE else "Also,"
        yield f"{opening} {because(cause, plan)}."


def _about_trials(verdicts: list[Verdict], checked: int) -> str:
    counts = Counter(verdicts)
    tally = listing(f"{counts[verdict]} {verdict}" for verdict in VERDICTS if counts[verdict])
    words = f"Trials: {tally}. Each error is their median. The other figures are of a typical one."
    if checked < len(verdicts):
        some = "the first was" if checked == 1 else f"the first {checked} were"
        words += f" Only {some} run for longer. The rest count as the same, unless they failed."
    return words


def _about_the_error(judgement: Judgement) -> str:
    trend = judgement.typical
    if judgement.verdict == "stalled":
        lost = counted(trend.trial.messages.dropped, "message")
        return f"It stopped after {counted(trend.trial.rounds, 'round')}, with {lost} lost."
    ends = [f"{round(trend.rounds / share):,}" for share in (8, 4, 2, 1)]
    by_doubling = zip(*(each.errors for each in judgement.trends), strict=True)
    errors = [_amount(median(own)) for own in by_doubling]
    return (
        f"The typical {_error_name(judgement)} was {errors[0]} over rounds {ends[0]} to {ends[1]}, "
        f"{errors[1]} from there to {ends[2]}, and {errors[2]} from there to {ends[3]}."
    )


def _about_the_descent(descent: Descent) -> str:
    def change(fall: float) -> str:
        return f"{'fell' if fall >= 0 else 'rose'} by {significant(abs(fall)):,g}"

    return (
        f"The objective {change(descent.in_all)} in all, and {change(descent.lately)} between the "
        "second quarter of those rounds and the last."
    )


def _about_the_floor(floor: Floor, plan: Plan) -> str:
    source = "measured in a test run" if floor.is_measured else "by formula"
    return (
        "The faults or the method weight the agents' data unequally, so the residual cannot "
        f"stay below a floor of {floor.residual:.3g} ({source}). {weighting(floor, plan)}"
    )


def weighting(floor: Floor, plan: Plan) -> str:
    weights = floor.weights
    heaviest_first = np.argsort(-weights, kind="stable")

    def named(agents: list[int]) -> str:
        names = plan.task.graph.names
        return listing(f"{names[agent]} (×{weights[agent]:.2f})" for agent in agents)

    shown = weights.round(2)
    groups = {
        "Over-weighted": [agent for agent in heaviest_first[:AGENTS_NAMED] if shown[agent] > 1],
        "Under-weighted": [each for each in heaviest_first[::-1][:AGENTS_NAMED] if shown[each] < 1],
    }
    sentences = [f"{name} agents: {named(agents)}." for name, agents in groups.items() if agents]
    return " ".join(sentences) or "Every agent's weight is within 1% of a fair one."


def _about_the_mass(trial: Trial, plan: Plan) -> Iterator[str]:
    if not trial.mass:
        return
    amounts = {
        "lost {:.3g} of it": trial.mass.lost,
        "counted {:.3g} of it twice": trial.mass.duplicated,
        "altered it by {:.3g}": trial.mass.altered,
    }
    changes = [words.format(amount) for words, amount in amounts.items() if 0 < amount < math.inf]
    if changes:
        yield (
            f"The mass is the total that {plan.task.algorithm.kind} needs to keep constant. By the "
            f"last round, the network had {listing(changes)}."
        )


def _about_those_left_out(trial: Trial) -> Iterator[str]:
    if names := trial.agents_left_out:
        who = f"Agents {listing(names)} are" if len(names) > 1 else f"Agent {names[0]} is"
        rest = counted(trial.agents_measured, "agent")
        yield f"{who} dead or lying, so the figures cover the other {rest}."
    if others := trial.survivors:
        words = f"Their residual to the optimum of their own data is {_amount(others.residual)}."
        if not others.connected:
            words += " They can no longer all reach each other."
        yield words


def other_choices(changes: dict[str, tuple[float, float]]) -> str:
    """`changes` has a run's value and the ideal run's, for each key in which they differ."""
    keys = listing(f"{key} = {own:g}, not {ideal:g}" for key, (own, ideal) in changes.items())
    return (
        f"Its automatic choices allow for its faults, which gave {keys} as in the ideal run. So "
        "it is compared with its control, which has its keys and a perfect network."
    )


def no_gradients(plan: Plan) -> str:
    return f"{plan.task.algorithm.kind} never called local.gradient, so no evaluations are counted."


def at_the_edge(key: str) -> str:
    return f"The best {key} is at the edge of those tried."


def about_the_survivors(residual: float) -> str:
    return f"From the optimum without the dead and the liars, the residual is {_amount(residual)}."


def advice(given: Advice) -> str:
    sentences = [_the_remedy(given)]
    if given.calmer and not given.calmer.items() <= given.remedy.items():
        sentences.append(_about_calmer(given))
    return " ".join(sentences)


def _about_calmer(given: Advice) -> str:
    keys = _keys(given.calmer)
    after = given.when_calmer
    if after is None:
        return f"Try {keys}."
    if after.verdict == "unstable":
        return f"With {keys} it was still unstable."
    return f"With {keys} it was {after.verdict}, and no longer unstable."


def _the_remedy(given: Advice) -> str:
    match given.prospect:
        case Prospect.NOTHING_NEEDED:
            return "None needed."
        case Prospect.RUN_IT_LONGER:
            return _RUN_IT_LONGER
        case Prospect.RUN_IT_LONGER_WITH_A_LONGER_STEP:
            hint = "It has barely left its start, so its step may be far too short."
            return f"{_RUN_IT_LONGER} {hint}"
        case Prospect.A_REMEDY_WORKS:
            return _tried(given)
        case Prospect.A_REMEDY_HELPS:
            return f"{_tried(given)} That is better, though still biased."
        case Prospect.A_REMEDY_IS_SAFE:
            return f"Set {_keys(given.remedy)}. That was not tried here. {_EXPLAIN}"
        case Prospect.NONE_TRIED:
            return f"No remedy was tried. {_EXPLAIN}"
    if given.attempts is None:
        return f"No remedy was found. {_EXPLAIN}"
    if not given.attempts:
        return "No remedy applies to this run."
    if any(each.evaluation.judgement.is_fine for each in given.attempts):
        return f"None of the {len(given.attempts)} remedies tried does clearly better."
    return f"None of the {len(given.attempts)} remedies tried makes it converge."


def _tried(given: Advice) -> str:
    assert given.attempt
    change = _keys(given.remedy)
    for key in given.attempt.removed:
        change += f", and remove {key}"
    after = given.attempt.evaluation.judgement
    error = _amount(after.ending.final)
    outcome = f"the run was {after.verdict}, at {error}"
    if given.lowers_the_error:
        outcome = f"the {_error_name(after)} fell to {error}"
    return f"Set {change}. It was tried, and {outcome} by round {after.rounds:,}."


def _keys(remedy: Remedy) -> str:
    return listing(f"{key} = {json.dumps(value)}" for key, value in remedy.items())


def _amount(error: float) -> str:
    if not math.isfinite(error):
        return "past all bounds"
    return f"{error:.2g}" if error >= ROUNDING else f"less than {ROUNDING:g}"


def _times(factor: float) -> str:
    return f"{factor:.2f} times" if 0.1 <= factor < 2 else f"{significant(factor):,g} times"
