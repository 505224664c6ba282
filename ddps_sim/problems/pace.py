"""The shortest steps that still get to the optimum in time. Longer ones only keep agents apart."""

import numpy as np

from ddps_sim.problems.objective import Objective
from ddps_sim.problems.optimum import Optimum

HORIZON = 2000  # rounds, of steps that shrink as 1/√k
DISAGREEMENT = 0.6  # how near is near enough, in last steps along an agent's own gradient


def sufficient_step(objective: Objective, solved: Optimum) -> float:
    """Follows the mean gradient until it is nearer to the optimum than the agents will be to each
    other, and gives the scale at which the steps add up to that path.
    """
    optimum, smooth, longest = solved.x, solved.smooth, longest_step(objective, solved)
    if solved.at_start or not objective.first_pull:
        return longest
    everyone = np.ones(objective.agents) / objective.agents
    project = objective.problem.constraint.project
    own = np.linalg.norm(objective.gradients(np.tile(optimum, (objective.agents, 1))))
    noise = DISAGREEMENT * own / np.sqrt(objective.agents * HORIZON) * (1 if smooth else 3)
    offsets = objective.start - optimum
    x = project(objective.start[[np.vecdot(offsets, offsets).argmax()]])
    step, total = longest / (2 if smooth else 30), 2 * np.sqrt(HORIZON)
    for scale in np.arange(step, total * longest, step) / total:
        x = project(x - step * objective.weighted(x[0], everyone, with_value=False)[1])
        if np.linalg.norm(x - optimum) < noise * scale:
            return min(longest, 1.15 * float(scale))  # a little to spare, for faults that slow it
    return longest


def longest_step(objective: Objective, optimum: Optimum) -> float:
    """It overshoots neither an agent's curvature nor, by much, the whole way to the optimum."""
    bounds = [1 / optimum.smoothness] if optimum.smoothness else []
    if pull := objective.first_pull:
        distance = np.linalg.norm(objective.start - optimum.x)
        reach = np.sqrt(objective.agents) if optimum.at_start else distance
        bounds.append(reach / pull * (2 if optimum.smooth else 1))
    return float(min(bounds, default=1.0))
