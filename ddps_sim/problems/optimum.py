"""The centralised optimum that every run is measured against.

Subgradients, and the normals of the set, give planes that lie below f. A mixture of those planes is
a lower bound on f. `optimum.accuracy` is how far the best such bound falls below f(x*) nearby, as a
share of how much f can change there. It must be 1e-7 or better.

"Nearby" is measured by the model's predictions for the rows, so the columns' units do not matter.
For functions, each coordinate's unit is the distance over which its slopes change by half.

- Accelerated projected gradient is tried first, if no kink is known.
- Newton's method is used if that is slow, as it is on one-hot or badly scaled data. The loss must
  be smooth, but there may be a set and an `l1` term.
- Shor's r-algorithm is for a loss with kinks, or if both of those fall short, up to 500 features.
- CVXPY with Clarabel is used otherwise. The accuracy is then the solver's duality gap.

If none reaches the accuracy, the scenario is refused. A problem of functions can then be given its
`optimum`. That is not checked in full, but it is refused if a short search finds a lower point.

With a set for each agent, Dykstra's method projects onto their intersection, helped by the sets'
tangent planes. The optimum without the dead and the liars still lies in every agent's set.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddps_sim.core.errors import InputError
from ddps_sim.core.hooks import hooks
from ddps_sim.problems.central_solvers import AIM, Approximation, CentralSolver
from ddps_sim.problems.newton import newton
from ddps_sim.problems.objective import Objective
from ddps_sim.problems.rows import DENSE_FEATURES
from ddps_sim.problems.sparse_rows import column_sizes

Array = np.ndarray
PASSES = 1e-7  # no optimum is reported whose certificate is worse
NEAR_AIM = 10 * AIM  # above this, a method that is cheap enough tries to do better
SHORT_DESCENT = 300  # iterations
LONG_DESCENT = 20_000
# Lengths and slopes from here on are shares of the objective's own scale.
SAME_POINT = 1e-8  # agents this near to the optimum start at it
SAME_MINIMISER = 1e-3  # two searches that end this near to each other have found the same point
BEATEN_BY = 1e-6  # a given optimum is wrong if a point nearby is lower by this much
HALVINGS = 60  # of the way from the start, to find where f becomes zero
FAR_AWAY = 10  # a minimiser this far from the start may only be where the search gave up
ACROSS_A_KINK = 1e-5  # a step this short changes a smooth gradient by next to nothing
KINK = 0.02  # so a change of this size shows a kink
OTHER_START = 0.3  # how far from the optimum a second search begins
GENTLE_PULL = 1e-7
BOUND_IT = (
    "Use a bounded constraint such as a ball, or add problem.l2. To seek no optimum, set "
    "problem.convex = false."
)


@dataclass(frozen=True)
class Optimum:
    """A minimiser, and what is known of it."""

    x: Array
    value: float
    accuracy: float | None  # None if it was given
    method: str
    at_start: bool  # whether every agent starts there
    unique: bool
    multiplier: float  # how hard the set holds x back
    smooth: bool  # whether f has no kinks, as far as is known and can be seen from here


def solve(objective: Objective) -> Optimum:
    problem = hooks(objective.problem)
    given = problem.given_optimum if objective.counted.all() else None
    with np.errstate(all="ignore"):
        if given is None:
            _refuse_if_separable(objective)
            found = minimise(objective, objective.counted)
            _refuse_if_still_falling(objective, found.x)
            unique = problem.only_averages or _is_unique(objective, found)
        else:
            found = _as_given(objective, np.array(given, dtype=float))
            unique = True
        return Optimum(
            x=found.x,
            value=objective.value(found.x),
            accuracy=found.accuracy if given is None else None,
            method=found.method,
            at_start=_starts_at(objective, found.x),
            unique=unique,
            multiplier=found.force,
            smooth=objective.smooth and not _kink_at(objective, found.x),
        )


def minimise(objective: Objective, weights: Array, start: Array | None = None) -> Approximation:
    """Minimise Σ weights_i f_i."""
    if hooks(objective.problem).only_averages:
        mean = weights @ objective.start / weights.sum()
        return Approximation(mean, 0.0, "the mean of the starts", 0.0)
    with np.errstate(all="ignore"):
        solver = CentralSolver(objective, weights)
        return _best(solver, objective.origin if start is None else start)


class _Method(NamedTuple):
    """One way to find the optimum."""

    applies: bool
    needed_above: float  # it is tried only if the best accuracy so far is worse
    run: Callable[[], Approximation]


def _best(solver: CentralSolver, start: Array) -> Approximation:
    """Try each method that applies, the quickest first, until one is accurate enough."""
    objective = solver.objective
    found = Approximation(start, np.inf, "", 0.0)
    small = objective.features <= DENSE_FEATURES
    smooth_loss = not (objective.kinked or solver.attraction)
    methods = [
        _Method(objective.smooth, 0, lambda: solver.descend(start, SHORT_DESCENT)),
        _Method(smooth_loss, NEAR_AIM, lambda: newton(solver, start)),
        _Method(small, PASSES if smooth_loss else NEAR_AIM, lambda: solver.dilate(start)),
        _Method(True, PASSES, solver.conic),
        _Method(objective.smooth, PASSES, lambda: solver.descend(found.x, LONG_DESCENT)),
    ]
    for method in methods:
        if method.applies and found.accuracy > method.needed_above:
            try:
                found = min(found, method.run(), key=lambda each: each.accuracy)
            except InputError:
                raise
            except (ArithmeticError, RuntimeError, ValueError):  # as libraries fail, or are unfit
                continue
    if found.accuracy > PASSES:
        raise _not_found(objective, found.accuracy)
    return found


def _not_found(objective: Objective, accuracy: float) -> InputError:
    cause = "the optimum could not be found to a checked accuracy"
    if accuracy < 1:
        cause += f" (only to {accuracy:.1g})"
    mend = "Set problem.standardize = true, or add problem.l2."
    if not objective.samples:
        mend = "Give it as problem.optimum, or check that there is one."
    elif objective.features > DENSE_FEATURES and not objective.smooth:
        mend = "Give the problem an expression method and the set a constraints method."
    return InputError(cause, mend)


def _starts_at(objective: Objective, x: Array) -> bool:
    scale = objective.scale
    unit = min(1.0, scale.reach * float(np.abs(scale.basis).max()))
    return bool(np.abs(objective.start - x).max() <= SAME_POINT * unit)


def _as_given(objective: Objective, x: Array) -> Approximation:
    """It is not certified, but a short search must not beat it."""
    place = "problem.optimum"
    if len(x) != objective.features:
        cause = f"{len(x)} entries for {objective.features} features"
        raise InputError(cause, "Give one each.", place=place)
    solver = CentralSolver(objective, objective.counted)
    if not np.allclose(solver.project(x), x, rtol=1e-6, atol=1e-9):
        raise InputError("it is not in the set", "Mend it, or problem.constraint.", place=place)
    value, slope = solver.evaluate(x)
    steps = np.geomspace(1e-4, 10, 16) * (1 + np.linalg.norm(x)) / (np.linalg.norm(slope) or 1)
    downhill = x - steps[:, None] * slope
    tried = objective.problem.constraint.project(downhill.copy())
    lowest = np.nanmin([value, *objective.values(tried)])
    if not lowest >= value - BEATEN_BY * objective.scale.pull * objective.scale.reach:
        cause = f"f is {value:.9g} there, and {lowest:.9g} nearby"
        raise InputError(cause, "Mend it, or leave it out to have it found.", place=place)
    is_free = np.allclose(tried[0], downhill[0], rtol=0, atol=1e-12)
    force = 0.0 if is_free else float(np.linalg.norm(slope))
    return Approximation(x, 0.0, "as given, not certified", force)


def _may_run_away(objective: Objective) -> bool:
    problem = objective.problem
    return not (problem.l1 or problem.l2 or problem.constraint.bounded)


def _refuse_if_separable(objective: Objective) -> None:
    """A direction that helps some row and harms none lowers the loss for ever."""
    margins = objective.margins() if _may_run_away(objective) else None
    if margins is None:
        return
    import cvxpy

    units = 1 / column_sizes(margins).clip(min=1e-300)
    direction = cvxpy.Variable(objective.features)
    gains = (margins * units) @ direction
    escapes = objective.problem.constraint.escapes(cvxpy.multiply(units, direction))
    program = cvxpy.Problem(cvxpy.Maximize(gains.sum()), [gains >= 0, gains <= 1, *escapes])
    try:
        separable = program.solve("SCIPY") > 0.5  # the sum is either 0, or at least 1
    except cvxpy.SolverError:  # the search will show it, by running away
        return
    if separable:
        cause = "there is no minimiser: the classes can be separated, so the loss falls for ever"
        raise InputError(cause, BOUND_IT)


def _refuse_if_still_falling(objective: Objective, x: Array) -> None:
    """Far along a slope that flattens for ever, the gradient is as small as at a minimiser."""
    if objective.kinked or not _may_run_away(objective):
        return
    start = objective.origin
    (further,) = objective.problem.constraint.project((2 * x - start)[None])
    value, slope = objective.weighted(further, objective.counted)
    vanishes = 0 <= value < objective.value(x) / 2  # its slope may have underflowed
    is_far = objective.scale.radius(x - start) > FAR_AWAY * objective.scale.reach
    if is_far and (vanishes or slope @ (further - x) < 0 or _has_underflowed(objective, x)):
        raise InputError("there seems to be no minimiser: f keeps falling", BOUND_IT)


def _has_underflowed(objective: Objective, x: Array) -> bool:
    """Whether f is zero at x only because it is too small for a float, as exp(−x) becomes."""
    if objective.value(x) != 0:
        return False
    above_zero = objective.origin
    for _ in range(HALVINGS):
        middle = (above_zero + x) / 2
        if objective.value(middle) > 0:
            above_zero = middle
        else:
            x = middle
    return 0 < objective.value(above_zero) < sys.float_info.min


def _kink_at(objective: Objective, x: Array) -> bool:
    """Across a kink the gradient jumps by as much, however short the step."""
    scale = objective.scale
    direction = np.random.default_rng(0).standard_normal(len(x))
    nudge = scale.of_moves(ACROSS_A_KINK * scale.reach * direction / np.sqrt(len(x)))
    _, ahead = objective.weighted(x + nudge, objective.counted, with_value=False)
    _, behind = objective.weighted(x - nudge, objective.counted, with_value=False)
    return bool(np.linalg.norm(scale.of_gradients(ahead - behind)) > KINK * scale.pull)


def _is_unique(objective: Objective, found: Approximation) -> bool:
    problem = objective.problem
    on_a_round_edge = found.force and hooks(problem.constraint).strictly_convex
    all_data_fixes_it = objective.scale.strictly_convex and objective.counted.all()
    if problem.l2 or all_data_fixes_it or on_a_round_edge:
        return True
    # Approach from two opposite sides, and see whether both end at the same point.
    side = np.random.default_rng(0).standard_normal(len(found.x))
    side /= np.linalg.norm(side)
    try:
        if objective.kinked or found.method.startswith("Shor"):
            return _stays_when_pulled(objective, found.x, side)
        return _returns_when_moved(objective, found.x, side)
    except InputError:
        return False  # verdicts then go by the gap, which is right either way


def _returns_when_moved(objective: Objective, x: Array, side: Array) -> bool:
    scale = objective.scale
    solver = CentralSolver(objective, objective.counted)
    move = scale.of_moves(OTHER_START * scale.reach * side)
    apart = _best(solver, x + move).x - _best(solver, x - move).x
    return scale.radius(apart) < (1 + SAME_MINIMISER) * scale.reach


def _stays_when_pulled(objective: Objective, x: Array, side: Array) -> bool:
    """Shor's method wanders where f is flat, so it is pulled gently to each side."""
    size = 1 + float(np.linalg.norm(x))
    strength = GENTLE_PULL * objective.scale.pull * objective.scale.reach / size

    def pulled_to(point: Array) -> Array:
        solver = CentralSolver(objective, objective.counted, (strength, point))
        return _best(solver, x).x

    apart = pulled_to(x + size * side) - pulled_to(x - size * side)
    return bool(np.linalg.norm(apart) < SAME_MINIMISER * size)
