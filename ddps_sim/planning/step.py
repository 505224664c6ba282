"""The automatic step: a formula first, and then another size if a test run clearly prefers it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ddps_sim.core.hooks import hooks, is_built_in, writes
from ddps_sim.core.parts import PluginError
from ddps_sim.core.units import significant
from ddps_sim.planning.descent import descending_step
from ddps_sim.planning.forecast import forecast
from ddps_sim.planning.instance import Instance
from ddps_sim.planning.stability import stability_of
from ddps_sim.problems.target import Target
from ddps_sim.scenario.plugin_checks import blaming_plugins
from ddps_sim.solver.simulation import simulate
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.cost_model import seconds_a_round
from ddps_sim.spec.task import Task

Array = np.ndarray

# The formula is for steps that shrink as 1/√k.
USUAL_POWER = 0.5
USUAL_ROUNDS = 2000  # within which the agents should get to the optimum
NEAR_ENOUGH = 0.6  # to the optimum, in last steps along an agent's own gradient
NEAR_ENOUGH_WITH_KINKS = 3  # times as far
SMOOTH_STRIDES = 2  # how finely the path is followed, in parts of the longest step
KINKED_STRIDES = 30
TO_SPARE = 1.15  # for faults that slow a run down

TEST_ROUNDS = 1200
EVEN_SAMPLES = 24
EARLY_ROUNDS = (1, 2, 4, 8, 16)  # are sampled too, since a step may overshoot at once
FIRST_LATE_SAMPLE = 16
MOST_SECONDS = 1.5  # of a test run, by the cost model
FACTORS = (1 / 16, 1 / 4, 1, 2, 4, 8, 16, 32, 64)  # on the formula's step
MOST_DOUBLINGS = 6  # that are tried between the step for the faults and the usual one
# These are all factors on the error.
CLEARLY_BETTER = 2.0
ABOUT_AS_GOOD = 1.25
MOST_OVERSHOOT = 1.2  # beside the formula's
FAILURE = 30  # beside the best of the shorter steps
EXACT = 1e-10  # an error below this counts as this
GOOD_ENOUGH = 1e-6  # an error below this is never a failure
MANY_MISSED_ROUNDS = 2
STALE = 0.5  # rounds: the mean age of messages, from which a tracker's step may be lengthened
ROOM_TO_SPARE = 1.5  # it must then be stable at this many times its length


class StepChoice(NamedTuple):
    """A scale for the step, and why no test run was made for it, if one was wanted."""

    scale: float
    untested_because: str = ""


def choose_step(
    instance: Instance, perfect: Task, task: Task, conditions: Conditions, catch_up: float
) -> tuple[float, str]:
    """The scale, and a sentence about it.

    Both tasks have the step that the algorithm's formula gives, the first for a perfect network. A
    run keeps the step that suits that network, unless its own faults need another.
    """
    algorithm = task.algorithm
    may_test = is_built_in(type(algorithm)) or not writes(algorithm, "automatic_step")
    if may_test and instance.target.optimum is None:
        return _without_an_optimum(instance, perfect, task, catch_up)
    usual = StepChoice(perfect.step_scale)
    if may_test and not _formula_is_enough(instance, perfect):
        usual = _tested(instance, perfect, instance.perfect_network, perfect.step_scale)
    own = usual
    is_perfect = conditions.rules.waits_for_all and not conditions.faults
    if task.step_scale != usual.scale and not is_perfect:
        own = StepChoice(task.step_scale)
        if may_test:
            own = _tested(instance, task, conditions.in_the_long_run(), usual.scale)
        own = own._replace(scale=min(own.scale, usual.scale))
    is_stale = forecast(instance, conditions).staleness.mean >= STALE
    if may_test and algorithm.tracks_gradient and is_stale and not own.untested_because:
        own = _longer_if_better(instance, task.with_step(own.scale), conditions)
    return own.scale, _in_words(own, usual, perfect, catch_up)


def _without_an_optimum(
    instance: Instance, perfect: Task, task: Task, catch_up: float
) -> tuple[float, str]:
    """Faults shorten the step by as much as they shorten that of the formula."""
    usual = descending_step(instance, perfect)
    own = significant(usual * min(1, task.step_scale / perfect.step_scale))
    return own, _in_words(StepChoice(own), StepChoice(usual), perfect, catch_up)


def _longer_if_better(instance: Instance, task: Task, conditions: Conditions) -> StepChoice:
    """Most of a tracker's mass waits on the links if messages are stale, which weakens its step."""
    best = _tested(instance, task, conditions.in_the_long_run(), task.step_scale)
    scale = best.scale
    while scale > task.step_scale:
        growth = stability_of(instance, task.with_step(ROOM_TO_SPARE * scale), conditions).growth
        if growth and growth.dies_away:
            return StepChoice(scale)
        scale = significant(scale / 2)
    return best._replace(scale=task.step_scale)


def _in_words(own: StepChoice, usual: StepChoice, perfect: Task, catch_up: float) -> str:
    formula = perfect.step_scale
    is_the_first_step = perfect.algorithm.step.sizes(np.ones(1, int)) == formula
    words = "The first step has size" if is_the_first_step else "The step's scale is"
    words += f" {own.scale:g}, "
    if own.scale > usual.scale:
        words += f"which did better with these stale messages than the usual {usual.scale:g}."
    elif own.scale < usual.scale:
        words += (
            f"since the {usual.scale:g} of a perfect network may not be safe under these faults."
        )
        if catch_up > MANY_MISSED_ROUNDS:
            words += f" A slow agent adds up the steps of {catch_up:.0f} rounds at once."
    elif own.scale == formula:
        words += "worked out from the problem."
    else:
        words += "the best in a short test run."
    if reason := own.untested_because or usual.untested_because:
        words += f" A test run of other sizes was skipped, because {reason}."
    return words


def sufficient_step(instance: Instance) -> float:
    """The shortest that gets to the optimum in time. A longer one only keeps the agents apart."""
    return instance.once(lambda: _sufficient_step(instance.target), "sufficient step")


def _sufficient_step(target: Target) -> float:
    """Follow the mean gradient until the optimum is nearer than the agents will be to each other.

    The scale is the one at which the steps add up to that path.
    """
    objective = target.objective
    optimum = target.fixed_optimum
    longest = _longest_step(target)
    if optimum is None or optimum.at_start or not objective.first_pull:
        return longest
    own_pulls = np.linalg.norm(objective.gradients(np.tile(optimum.x, (objective.agents, 1))))
    disagreement = NEAR_ENOUGH * own_pulls / np.sqrt(objective.agents * USUAL_ROUNDS)
    if not optimum.smooth:
        disagreement *= NEAR_ENOUGH_WITH_KINKS
    stride = longest / (SMOOTH_STRIDES if optimum.smooth else KINKED_STRIDES)
    sum_of_steps = 2 * np.sqrt(USUAL_ROUNDS)  # Σ 1/√k
    mean = np.ones(objective.agents) / objective.agents
    project = objective.problem.constraint.project
    x = project(objective.start[[target.initial_squares.argmax()]])  # the furthest agent
    for scale in np.arange(stride, sum_of_steps * longest, stride) / sum_of_steps:
        _, gradient = objective.weighted(x[0], mean, with_value=False)
        x = project(x - stride * gradient)
        if np.linalg.norm(x - optimum.x) < disagreement * scale:
            return min(longest, TO_SPARE * float(scale))
    return longest


def _longest_step(target: Target) -> float:
    """It overshoots neither an agent's curvature nor, by much, the whole way to the optimum."""
    objective = target.objective
    bounds = []
    if objective.smoothness:
        bounds.append(1 / objective.smoothness)
    if objective.first_pull:
        is_smooth = target.optimum.smooth if target.optimum else objective.smooth
        whole_way = np.sqrt(target.initial_squares.sum()) / objective.first_pull
        bounds.append(2 * whole_way if is_smooth else whole_way)
    return float(min(bounds, default=1.0))


def _formula_is_enough(instance: Instance, task: Task) -> bool:
    """Whether it followed plain descent all the way, so that a test run would add little."""
    if task.algorithm.step.power != USUAL_POWER or task.algorithm.tracks_gradient:
        return False
    sufficient = sufficient_step(instance)
    got_there = sufficient < _longest_step(instance.target)
    return got_there and task.step_scale == significant(sufficient)


def _tested(instance: Instance, task: Task, conditions: Conditions, preferred: float) -> StepChoice:
    optimum = instance.target.fixed_optimum
    if hooks(task.objective.problem).only_averages or (optimum and optimum.at_start):
        return StepChoice(task.step_scale)  # no step is better than another
    task = task.with_keys(step=task.algorithm.step.at_its_longest())
    return instance.once(
        lambda: _test_run(instance, task, replace(conditions, rounds=TEST_ROUNDS), preferred),
        "step",
        task.algorithm.kind,
        task.algorithm,
        conditions.faults,
        conditions.rules,
    )


def _test_run(
    instance: Instance, task: Task, conditions: Conditions, preferred: float
) -> StepChoice:
    """The preferred scale, unless another is clearly better. The task has the formula's own."""
    formula = task.step_scale
    wanted = preferred / formula
    factors = _factors(wanted)
    if TEST_ROUNDS * seconds_a_round(task, conditions, len(factors)) > MOST_SECONDS:
        return StepChoice(formula, "it would take too long")
    if not conditions.suits_arrays:
        return StepChoice(formula, "a plugin keeps it from the array engine")
    try:
        with blaming_plugins():
            errors = _errors(instance, task, conditions, factors)
    except PluginError:
        return StepChoice(formula, "a plugin fails when several are tried at once")
    if errors is None:
        return StepChoice(formula)
    scores = _scores(errors, factors)
    if wanted != 1:  # the step that suits a perfect network is the longest that faults may get
        scores[factors > max(1, wanted) * 1.001] = np.inf
    nearest = np.abs(factors - wanted).argmin()
    if scores[nearest] <= CLEARLY_BETTER * scores.min():
        return StepChoice(preferred if scores[nearest] < np.inf else formula)
    good = np.flatnonzero(scores <= ABOUT_AS_GOOD * scores.min())
    chosen = good[np.abs(good - nearest).argmin()]  # of those, the nearest to the preferred
    scale = significant(formula * factors[chosen])
    if good[0] == len(factors) - 1:  # still longer ones may be better yet
        return _test_run(instance, task.with_step(scale), conditions, scale)
    return StepChoice(scale)


def _factors(wanted: float) -> Array:
    """A wide range on a perfect network. Under faults, from 1 to just past the wanted factor."""
    if wanted == 1:
        return np.array(FACTORS)
    doublings = min(MOST_DOUBLINGS, round(abs(np.log2(wanted)) + 0.5))
    return np.unique(np.append(np.geomspace(1, wanted, 1 + doublings), 2 * wanted))


def _errors(instance: Instance, task: Task, conditions: Conditions, factors: Array) -> Array | None:
    """[sample, factor], or None if it stalls. Each factor is a trial, and all meet one timeline."""
    evenly = np.linspace(0, TEST_ROUNDS, EVEN_SAMPLES + 1).astype(int)[1:]
    rounds = {*EARLY_ROUNDS, *evenly.tolist()}
    side_by_side = replace(task, step_factors=tuple(factors))
    snapshots = simulate(
        side_by_side, conditions, [instance.first_trial_key] * len(factors), at=rounds
    )
    errors = [instance.target.error(each.estimates, each.seconds) for each in snapshots]
    if len(errors) < len(rounds):
        return None
    return np.nan_to_num(errors, nan=np.inf, posinf=np.inf)


def _scores(errors: Array, factors: Array) -> Array:
    """Each factor's late error, or infinity if it overshoots or is right beside one that fails."""
    late = np.exp(np.log(errors[FIRST_LATE_SAMPLE:].clip(min=EXACT)).mean(axis=0))
    formulas_peak = max(1, errors[:, factors == 1].max())
    overshoots = errors.max(axis=0) > MOST_OVERSHOOT * formulas_peak
    best_so_far = np.fmin.accumulate(late)
    fails = ~(late < np.maximum(FAILURE * best_so_far, GOOD_ENOUGH))
    next_fails = np.append(fails[1:], False) & (factors > 1)
    return np.where(overshoots | next_fails, np.inf, late)
