"""The centralised optimum that every run is measured against."""

from collections.abc import Callable
from dataclasses import dataclass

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


@dataclass(frozen=True)
class Optimum:
    x: Array
    value: float
    accuracy: float | None  # None if it was given
    method: str
    at_start: bool  # whether every agent starts there
    unique: bool
    multiplier: float  # how hard the set holds x back
    smoothness: float  # the largest Lipschitz constant of an agent's gradient, kinks aside
    smooth: bool  # whether f has no kinks, as far as is known and can be seen from here


def solve(objective: Objective) -> Optimum:
    problem, everyone = objective.problem, np.ones(objective.agents)
    given = hooks(problem).given_optimum
    with np.errstate(all="ignore"):
        if given is None:
            _refuse_if_separable(objective)
            found = minimise(objective, everyone)
            _refuse_if_still_falling(objective, found.x)
            unique = hooks(problem).only_averages or _is_unique(objective, found)
        else:
            found, unique = _as_given(objective, np.array(given, dtype=float)), True
        return Optimum(
            x=found.x,
            value=objective.value(found.x),
            accuracy=found.accuracy if given is None else None,
            method=found.method,
            at_start=bool(np.abs(objective.start - found.x).max() <= _nearness(objective)),
            unique=unique,
            multiplier=found.force,
            smoothness=objective.loss_curvature(found.x) + 2 * problem.l2 / objective.agents,
            smooth=objective.smooth and not _kink_at(objective, found.x),
        )


def minimise(objective: Objective, weights: Array, start: Array | None = None) -> Approximation:
    """Minimise Σ weights_i f_i."""
    if hooks(objective.problem).only_averages:
        return Approximation(
            weights @ objective.start / weights.sum(), 0.0, "the mean of the starts", 0.0
        )
    with np.errstate(all="ignore"):
        return _best(
            CentralSolver(objective, weights), objective.origin if start is None else start
        )


def _best(search: CentralSolver, start: Array) -> Approximation:
    """Try each method that applies, the quickest first, until one is accurate enough."""
    objective, found = search.objective, Approximation(start, np.inf, "", 0.0)
    small, smooth_loss = (
        objective.features <= DENSE_FEATURES,
        not (objective.kinked or search.attraction),
    )
    methods: list[
        tuple[bool, float, Callable[[], Approximation]]
    ] = [  # if it applies, and above what
        (objective.smooth, 0, lambda: search.descend(start, 300)),
        (smooth_loss, 10 * AIM, lambda: newton(search, start)),
        (small, PASSES if smooth_loss else 10 * AIM, lambda: search.dilate(start)),
        (True, PASSES, search.conic),
        (objective.smooth, PASSES, lambda: search.descend(found.x, 20_000)),
    ]
    for applies, needed_above, method in methods:
        if applies and found.accuracy > needed_above:
            try:
                found = min(found, method(), key=lambda each: each.accuracy)
            except InputError:
                raise
            except (ArithmeticError, RuntimeError, ValueError):  # as libraries fail, or are unfit
                continue
    if found.accuracy > PASSES:
        mend = "Set problem.standardize = true, or add problem.l2."
        if not objective.samples:
            mend = "Give it as problem.optimum, or check that there is one."
        elif not small and not objective.smooth:
            mend = "Give the problem an expression method and the set a constraints method."
        reached = f" (only to {found.accuracy:.1g})" if found.accuracy < 1 else ""
        raise InputError(f"the optimum could not be found to a checked accuracy{reached}", mend)
    return found


def _nearness(objective: Objective) -> float:
    scale = objective.scale
    return 1e-8 * min(1.0, scale.reach * float(np.abs(scale.basis).max()))


def _as_given(objective: Objective, x: Array) -> Approximation:
    """It is not certified, but a short search must not beat it."""
    search, place = CentralSolver(objective, np.ones(objective.agents)), "problem.optimum"
    if len(x) != objective.features:
        cause = f"{len(x)} entries for {objective.features} features"
        raise InputError(cause, "Give one each.", place=place)
    if not np.allclose(search.project(x), x, rtol=1e-6, atol=1e-9):
        raise InputError("it is not in the set", "Mend it, or problem.constraint.", place=place)
    value, slope = search.evaluate(x)
    steps = np.geomspace(1e-4, 10, 16) * (1 + np.linalg.norm(x)) / (np.linalg.norm(slope) or 1)
    tried = objective.problem.constraint.project(x - steps[:, None] * slope)
    lowest, scale = np.nanmin([value, *objective.values(tried)]), objective.scale
    if not lowest >= value - 1e-6 * scale.pull * scale.reach:
        cause = f"f is {value:.9g} there, and {lowest:.9g} nearby"
        raise InputError(cause, "Mend it, or leave it out to have it found.", place=place)
    held = not np.allclose(search.project(x - steps[0] * slope), x - steps[0] * slope, 0, 1e-12)
    return Approximation(x, 0.0, "as given, not certified", float(np.linalg.norm(slope)) * held)


def _may_run_away(objective: Objective) -> bool:
    problem = objective.problem
    return not (problem.l1 or problem.l2 or problem.constraint.bounded)


def _refuse_if_separable(objective: Objective) -> None:
    """A direction that helps some row and harms none lowers the loss for ever."""
    if not _may_run_away(objective) or (margins := objective.margins()) is None:
        return
    import cvxpy

    units = 1 / column_sizes(margins).clip(min=1e-300)
    direction = cvxpy.Variable(objective.features)
    gains = (margins * units) @ direction
    escapes = objective.problem.constraint.escapes(cvxpy.multiply(units, direction))
    program = cvxpy.Problem(cvxpy.Maximize(gains.sum()), [gains >= 0, gains <= 1, *escapes])
    try:
        separable = program.solve("SCIPY") > 0.5
    except cvxpy.SolverError:  # the search will show it, by running away
        return
    if separable:
        raise InputError(
            "there is no minimiser: the classes can be separated, so the loss falls for ever",
            "Use a bounded constraint such as a ball, or add problem.l2.",
        )


def _refuse_if_still_falling(objective: Objective, x: Array) -> None:
    """Far along a slope that flattens for ever, the gradient is as small as at a minimiser."""
    if _may_run_away(objective) and not objective.kinked:
        start = objective.origin
        further = objective.problem.constraint.project((2 * x - start)[None])[0]
        value, slope = objective.weighted(further, np.ones(objective.agents))
        vanishes = 0 <= value < objective.value(x) / 2  # its slope may have underflowed
        far = objective.scale.radius(x - start) > 10 * objective.scale.reach
        if far and (vanishes or slope @ (further - x) < 0):
            mend = "Use a bounded constraint such as a ball, or add problem.l2."
            raise InputError("there seems to be no minimiser: f keeps falling", mend)


def _kink_at(objective: Objective, x: Array) -> bool:
    """Across a kink the gradient jumps by as much, however short the step."""
    scale, everyone = objective.scale, np.ones(objective.agents)
    u = 1e-5 * scale.reach * np.random.default_rng(0).standard_normal(len(x)) / np.sqrt(len(x))
    nudge = scale.of_moves(u)
    jump = np.subtract(*(objective.weighted(x + s * nudge, everyone, False)[1] for s in (1, -1)))
    return bool(np.linalg.norm(scale.of_gradients(jump)) > 0.02 * scale.pull)


def _is_unique(objective: Objective, found: Approximation) -> bool:
    problem, scale, x = objective.problem, objective.scale, found.x
    if (
        problem.l2
        or scale.strictly_convex
        or (found.force and hooks(problem.constraint).strictly_convex)
    ):
        return True
    # Approach from two opposite sides, and see whether both end at the same point.
    offset, everyone = np.random.default_rng(0).standard_normal(len(x)), np.ones(objective.agents)
    offset /= np.linalg.norm(offset)
    try:
        if not objective.kinked and not found.method.startswith("Shor"):
            move = scale.of_moves(0.3 * scale.reach * offset)
            one, other = (
                _best(CentralSolver(objective, everyone), x + side).x for side in (move, -move)
            )
            return scale.radius(one - other) < 1.001 * scale.reach
        # Shor's method wanders where f is flat, so it is pulled gently to each side.
        size = 1 + float(np.linalg.norm(x))
        strength = 1e-7 * scale.pull * scale.reach / size
        pulls = [(strength, x + side * offset) for side in (size, -size)]
        one, other = (
            _best(CentralSolver(objective, everyone, attraction), x).x for attraction in pulls
        )
        return bool(np.linalg.norm(one - other) < 1e-3 * size)
    except InputError:
        return False  # verdicts then go by the gap, which is right either way
