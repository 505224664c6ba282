"""Tries several steps side by side in a short run of the real method."""

from dataclasses import replace

import numpy as np

from ddps_sim.core.errors import InputError
from ddps_sim.core.hooks import hooks
from ddps_sim.core.randomness import Key
from ddps_sim.core.units import significant
from ddps_sim.network.engines import open_engine
from ddps_sim.problems.optimum import Optimum
from ddps_sim.solver.solver import Solver
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.cost_model import seconds_a_round
from ddps_sim.spec.task import Task

Array = np.ndarray
ROUNDS, SAMPLES, MOST_SECONDS = 1200, 24, 1.5
CLEAR_GAIN, ABOUT_AS_GOOD = 2.0, 1.25  # factors on the error
EXACT = 1e-10


def better_step(
    task: Task, conditions: Conditions, optimum: Optimum, trial: Key, preferred: float
) -> float:
    """The preferred scale, unless another is clearly better. The task has the formula's own.

    With faults, only the scales from the formula's to the preferred one are tried.
    """
    own, conditions = float(task.algorithm.step.scale), replace(conditions, rounds=ROUNDS)
    factors = np.array([1 / 16, 1 / 4, 1, 2, 4, 8, 16, 32, 64])
    if faulty := own != preferred:
        factors = np.geomspace(
            1, preferred / own, 1 + min(6, round(abs(np.log2(preferred / own)) + 0.5))
        )
        factors = np.unique(np.r_[factors, 2 * preferred / own])
    too_slow = ROUNDS * seconds_a_round(task, conditions, len(factors)) > MOST_SECONDS
    if too_slow or hooks(task.objective.problem).only_averages or optimum.at_start:
        return own
    try:
        errors = _errors(task, conditions, optimum, trial, factors)
    except InputError:
        raise
    except Exception:  # a plugin may need its step to be one number
        return own
    ends = np.exp(np.log(errors[SAMPLES * 2 // 3 :].clip(min=EXACT)).mean(axis=0))
    # No step may overshoot more than the formula's, nor lie right beside one that fails.
    sound = (errors.max(axis=0) <= 1.2 * max(1, errors[:, factors == 1].max())) & (ends < np.inf)
    failed = ~(ends < np.maximum(30 * np.fmin.accumulate(ends), 1e-6))
    sound &= ~np.r_[failed[1:], False] | (factors <= 1)
    sound &= factors <= (max(1, preferred / own) * 1.001 if faulty else np.inf)
    scores, first = np.where(sound, ends, np.inf), np.abs(factors - preferred / own).argmin()
    if scores[first] <= CLEAR_GAIN * scores.min():
        return preferred if sound[first] else own
    good = np.flatnonzero(scores <= ABOUT_AS_GOOD * scores.min())
    scale = significant(own * factors[good[np.abs(good - first).argmin()]])
    if good[0] == len(factors) - 1:  # still longer ones may be better yet
        longer = replace(task, algorithm=hooks(task.algorithm).with_step(scale))
        return better_step(longer, conditions, optimum, trial, scale)
    return scale


def _errors(
    task: Task, conditions: Conditions, optimum: Optimum, trial: Key, factors: Array
) -> Array:
    """[sample, factor]. Each factor is a trial of one batch, and all meet the same faults."""
    objective, copies = task.objective, [trial] * len(factors)
    solver, numbers = Solver(task, copies), sum(task.widths.values())
    solver.step_factors = np.repeat(factors, objective.agents)[:, None]
    due = {*np.linspace(0, ROUNDS, SAMPLES + 1).astype(int).tolist(), 1, 2, 4, 8, 16}

    def error() -> Array:
        x = task.algorithm.estimate(solver.state).reshape(len(factors), objective.agents, -1)
        if optimum.unique:
            return np.linalg.norm(x - optimum.x, axis=(1, 2))
        means = objective.problem.constraint.project(x.mean(axis=1))
        gaps = (objective.values(means) - optimum.value).clip(min=0) / first_gap
        return gaps * distance + np.linalg.norm(x - x.mean(axis=1)[:, None], axis=(1, 2))

    distance, errors = np.linalg.norm(objective.start - optimum.x), []
    first_gap = max(objective.value(objective.start.mean(axis=0)) - optimum.value, 1e-300)
    if not conditions.suits_arrays:
        raise NotImplementedError
    for chunk in open_engine("array", conditions, copies, numbers).chunks():
        wanted = (chunk.ends_round & np.isin(chunk.rounds, list(due))).tolist()
        errors += [error() for step in solver.follow(chunk) if wanted[step]]
    if len(errors) < len(due) - 1:  # it stalled
        raise NotImplementedError
    return np.nan_to_num(np.array(errors) / distance, nan=np.inf, posinf=np.inf)
