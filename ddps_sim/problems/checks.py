"""Spot checks on a loss and a set. A wrong one would give a wrong optimum that looks certified."""

import numpy as np

from ddps_sim.core.parts import misbehaved
from ddps_sim.problems.base import Problem


def check_problem(problem: Problem, features: int) -> None:
    generator = np.random.default_rng(0)
    scores, labels = 2 * generator.standard_normal(16), generator.choice([-1.0, 1.0], 16)
    slopes, rise = problem.slope(scores, labels), problem.loss(scores + 1e-6, labels)
    if np.shape(slopes) != scores.shape or np.shape(rise) != scores.shape:
        raise misbehaved(problem, "does not give one loss and one slope for each row")
    derivatives = (rise - problem.loss(scores - 1e-6, labels)) / 2e-6
    if not np.allclose(slopes, derivatives, rtol=1e-3, atol=1e-4):
        raise misbehaved(problem, "has a slope that is not the derivative of its loss")

    region, points = problem.constraint, 10 * generator.standard_normal((3, features))
    together = region.project(points.copy())
    if np.shape(together) != points.shape:
        raise misbehaved(region, "does not project to an array of the same shape")
    alone = np.vstack([region.project(point[None].copy()) for point in points])
    if not np.allclose(together, alone):
        raise misbehaved(region, "does not project each row by itself")
