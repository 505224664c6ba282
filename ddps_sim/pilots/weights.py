"""Measures on a trial's own timeline how much each agent's data counts.

The run's algorithm meets the run's faults, with these columns in place of the real problem:

    drift    one for each agent, which alone feels a constant force. All then move at a speed
             that is in proportion to that agent's weight
    total    every agent feels it. A linear rule gives the sum of the drifts
    memory   starts at 1 and is drawn to 0. A rule that minimises some Σ π_i f_i forgets its start
"""

import numpy as np

from ddps_sim.core.randomness import Key
from ddps_sim.network.engines import open_engine
from ddps_sim.pilots.surrogate import Surrogate
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.task import Task

Array = np.ndarray
TOTAL, MEMORY = -2, -1
MOST_AGENTS, BLOCKS = 60, 8
SIGNIFICANT = 2.5  # standard errors


def measured_weights(task: Task, conditions: Conditions, trial: Key) -> tuple[Array, float] | None:
    """The weights, with mean 1, and the relative error of their differences from 1.

    None if they are equal as far as can be told, or if the rule does not act by such weights.
    """
    agents = task.graph.agents
    if agents > max(MOST_AGENTS, task.objective.features // 4):
        return None
    forces = np.column_stack([np.eye(agents), np.ones(agents), np.zeros(agents)])
    start, curvature = np.zeros_like(forces), np.zeros(agents + 2)
    start[:, MEMORY] = 1
    curvature[MEMORY] = min(0.01, 20 / conditions.rounds) / float(task.algorithm.step.scale)
    try:
        surrogate = Surrogate(task, trial, conditions.rounds, start, forces, curvature)
        for chunk in open_engine(conditions.quickest_engine, conditions, [trial], agents).chunks():
            surrogate.follow(chunk)
    except Exception:  # a plugin may work on the real problem alone
        return None
    late = np.array(surrogate.rounds) > conditions.rounds / 8
    if late.sum() < BLOCKS:
        return None
    means, spreads, firsts = (
        np.array(series)[late] for series in (surrogate.means, surrogate.spreads, surrogate.firsts)
    )
    # In one agent's row, since a rule that compresses is not linear though it keeps the mean.
    sizes = np.abs(firsts[:, :TOTAL]).sum(axis=1) + spreads[:, :TOTAL].sum(axis=1)
    linear = (abs(firsts[:, :TOTAL].sum(axis=1) - firsts[:, TOTAL]) <= 1e-6 * sizes).all()
    forgets = abs(means[-1, MEMORY]) < 0.02 + np.exp(-curvature[MEMORY] * means[-1, TOTAL] / 2)
    return _from_drifts(means[:, :TOTAL], spreads[:, :TOTAL]) if linear and forgets else None


def _from_drifts(means: Array, spreads: Array) -> tuple[Array, float] | None:
    """From the moves between the means of some blocks of rounds, which also give the error."""
    size = len(means) // BLOCKS
    levels, apart = (
        t[-size * BLOCKS :].reshape(BLOCKS, size, -1).mean(1) for t in (means, spreads)
    )
    moves = np.diff(levels, axis=0)
    speeds, half = moves.sum(axis=1), len(moves) // 2
    keeps_moving = 0.5 < speeds[-half:].sum() / speeds[:half].sum() < 2 and speeds.sum() > 0
    together = (apart[-2:].mean(axis=0) - apart[:2].mean(axis=0)).sum() < 0.3 * speeds.sum()
    shares = moves.sum(axis=0) / speeds.sum()
    noise = (moves - speeds[:, None] * shares) / speeds.mean() * len(shares)
    unfair = len(shares) * shares - 1
    # While mixing is still settling, the unfairness shrinks smoothly from block to block.
    fading = noise @ unfair / (unfair @ unfair or 1)
    settled = not ((np.diff(fading) < 0).all() and fading[0] - fading[-1] > 0.02)
    error, size_of_unfairness = np.sqrt([np.mean(noise**2) / (len(moves) - 1), np.mean(unfair**2)])
    clear = size_of_unfairness > max(SIGNIFICANT * error, 1e-4)
    if keeps_moving and together and settled and clear:
        return 1 + unfair, float(error / size_of_unfairness)
    return None
