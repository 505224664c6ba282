"""The centralised optimum that every run is measured against."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddps_sim.core.errors import InputError
from ddps_sim.problems.objective import Objective

ACCURACY = 1e-12
MOST_ITERATIONS = 20_000


@dataclass(frozen=True)
class Optimum:
    x: np.ndarray
    value: float
    accuracy: float  # relative: the projected gradient, or the conic solver's tolerance
    method: str
    at_start: bool  # whether every agent starts there
    unique: bool = True
    multiplier: float = 0.0  # how hard a ball holds x back: the length of ∇f(x*)


def solve(objective: Objective) -> Optimum:
    if objective.problem.only_averages:
        x, accuracy, method = objective.start.mean(axis=0), 0.0, "the mean of the starting values"
        unique, multiplier = True, 0.0
    else:
        _refuse_if_endless(objective)
        x, accuracy, method, multiplier = minimise(objective, np.ones(objective.agents))
        unique = _is_unique(objective, x, multiplier)
    at_start = bool(np.abs(objective.start - x).max() <= 1e-8)
    return Optimum(x, objective.value(x), accuracy, method, at_start, unique, multiplier)


def minimise(objective: Objective, weights: np.ndarray) -> tuple[np.ndarray, float, str, float]:
    """Minimise Σ weights_i f_i. Gives x, its accuracy, the method and the ball's multiplier."""
    if not objective.smooth:
        return _conic(objective, weights)
    x, accuracy, force = _descend(objective, weights, np.zeros(objective.features))
    if accuracy > ACCURACY:  # badly scaled data, where a second-order solver does better
        x, accuracy, force = _descend(objective, weights, _conic(objective, weights)[0])
    if accuracy > 1e-6:
        raise InputError(
            f"the optimum could be found only to a relative accuracy of {accuracy:.1g}",
            "Set problem.standardize = true, or add problem.l2.",
        )
    return x, accuracy, "accelerated projected gradient", force


def _row_weights(objective: Objective, weights: np.ndarray) -> np.ndarray:
    return np.repeat(weights, objective.present.sum(axis=1))


def _descend(
    objective: Objective, weights: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, float, float]:
    """Nesterov's method with restarts, until a projected gradient step no longer moves x."""
    problem, (rows, labels) = objective.problem, objective.table
    row_weights = _row_weights(objective, weights)

    def gradient(x: np.ndarray) -> np.ndarray:
        slopes = row_weights * problem.slope(rows @ x, labels)
        return slopes @ rows + 2 * problem.l2 * weights.mean() * x

    def project(x: np.ndarray) -> np.ndarray:
        return problem.constraint.project(x[None])[0]

    # The yardstick is the gradient's size if no rows cancelled, so it stays put when x* is 0.
    pulls = np.abs(problem.slope(np.zeros(len(rows)), labels)) * np.sqrt(np.vecdot(rows, rows))
    x = ahead = project(x)
    scale = max(np.linalg.norm(pulls), np.linalg.norm(gradient(x))) or 1.0
    curvature, momentum, accuracy = 1e-3 * scale, 1.0, np.inf
    for _ in range(MOST_ITERATIONS):
        slope = gradient(ahead)
        while True:
            new = project(ahead - slope / curvature)
            move = np.linalg.norm(new - ahead)
            # Compares gradients, not values, whose differences drown in rounding near x*.
            if np.linalg.norm(gradient(new) - slope) <= curvature * move + 1e-15 * scale:
                break
            curvature *= 2
            if not np.isfinite(curvature):
                raise InputError("the gradient is not finite", "Check the loss and the data.")
        accuracy = float(curvature * move / scale)
        if accuracy <= ACCURACY:
            break
        momentum = 1.0 if (ahead - new) @ (new - x) > 0 else momentum + 1
        x, ahead = new, new + (momentum - 1) / (momentum + 2) * (new - x)
    force = float(np.linalg.norm(gradient(new)))
    return new, accuracy, force if force > 1e-8 * scale else 0.0


def _conic(
    objective: Objective, weights: np.ndarray, tilt: np.ndarray | None = None
) -> tuple[np.ndarray, float, str, float]:
    import cvxpy

    problem, (rows, labels) = objective.problem, objective.table
    x = cvxpy.Variable(objective.features)
    try:
        total = _row_weights(objective, weights) @ problem.expression(rows @ x, labels)
        constraints = problem.constraint.constraints(x)
    except NotImplementedError:
        raise InputError(
            f'"{problem.kind}" over "{problem.constraint.kind}" needs CVXPY to find its optimum',
            "Give the problem an expression method and the set a constraints method.",
        ) from None
    if problem.l1:
        total += weights.mean() * problem.l1 * cvxpy.norm1(x)
    if problem.l2:
        total += weights.mean() * problem.l2 * cvxpy.sum_squares(x)
    if tilt is not None:
        total += tilt[0] * cvxpy.norm2(x - tilt[1:])
    accuracy = _solve_conic(cvxpy.Problem(cvxpy.Minimize(total), constraints))
    ball = problem.constraint.strictly_convex
    force = float(np.ravel(constraints[0].dual_value)[0]) if ball else 0.0
    point = problem.constraint.project(np.asarray(x.value)[None])[0]
    return point, accuracy, "CVXPY with Clarabel", force if force > 1e-6 else 0.0


def _solve_conic(program: Any) -> float:
    """Solve as tightly as the solver can certify, and give that tolerance."""
    import cvxpy

    for tolerance in (1e-11, 1e-9, 1e-7):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the status says the same
            try:
                program.solve(
                    "CLARABEL", tol_gap_abs=tolerance, tol_gap_rel=tolerance, tol_feas=tolerance
                )
            except cvxpy.SolverError:
                continue
        if program.status == cvxpy.OPTIMAL:
            return tolerance
    raise InputError(
        f"the optimum could not be found (the solver's status is {program.status})",
        "Set problem.standardize = true, or add problem.l2.",
    )


def _refuse_if_endless(objective: Objective) -> None:
    """A direction that helps some row and harms none lowers the loss for ever."""
    problem = objective.problem
    if problem.attains_minimum or problem.l1 or problem.l2 or problem.constraint.bounded:
        return
    import cvxpy

    rows, labels = objective.table
    direction = cvxpy.Variable(objective.features)
    margins = (labels[:, None] * rows) @ direction
    limits = [margins >= 0, margins <= 1, *problem.constraint.escapes(direction)]
    if cvxpy.Problem(cvxpy.Maximize(margins.sum()), limits).solve("SCIPY") > 0.5:
        raise InputError(
            "there is no minimiser: the classes can be separated, so the loss falls for ever",
            "Use a bounded constraint such as a ball, or add problem.l2.",
        )


def _is_unique(objective: Objective, x: np.ndarray, multiplier: float) -> bool:
    problem, (rows, _) = objective.problem, objective.table
    if problem.l2 or (multiplier and problem.constraint.strictly_convex):
        return True  # a strictly convex objective, or pressed against a round wall
    tall = len(rows) >= objective.features
    if problem.curvature and tall and np.linalg.matrix_rank(rows) == objective.features:
        return True
    # Approach from two opposite sides, and see whether both end at the same point.
    size = 1 + np.linalg.norm(x)
    offset = np.random.default_rng(0).standard_normal(objective.features)
    sides = [x + sign * size * offset / np.linalg.norm(offset) for sign in (1, -1)]
    ones = np.ones(objective.agents)
    if objective.smooth:
        ends = [_descend(objective, ones, side)[0] for side in sides]
    else:
        nudge = 1e-7 * (1 + objective.value(x)) / size
        ends = [_conic(objective, ones, np.r_[nudge, side])[0] for side in sides]
    return bool(np.linalg.norm(ends[0] - ends[1]) < 1e-3 * size)
