"""The automatic step of a problem with no optimum: the one that brings the objective lowest.

The slope is no guide there, since a step that is far too long finds a flat place too.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ddps_sim.core.parts import PluginError
from ddps_sim.core.units import significant
from ddps_sim.planning.instance import Instance
from ddps_sim.problems.objective import UndefinedCost
from ddps_sim.scenario.plugin_checks import blaming_plugins
from ddps_sim.solver.simulation import simulate
from ddps_sim.spec.task import Task

ROUNDS = 50  # of a test run
ROUNDS_IF_CONSTANT = 200  # since a step that does not shrink must suit the later rounds too
MOST_DOUBLINGS = 12
WORTH_IT = 0.02  # a longer step must add this share to the fall
NEARLY_AS_FAR = 0.75  # steps that shrink may start twice as long, if they keep this share of it
BOUNCING = 0.5  # the change from one round's move to the next, as a share of that move


class _Tried(NamedTuple):
    """Of a test run."""

    fall: float = -math.inf  # of the objective at the agents' mean
    bounces: bool = True  # from side to side of a valley


def descending_step(instance: Instance, task: Task) -> float:
    """The task has the formula's step, which is doubled for as long as that helps.

    If even that one takes the agents uphill, it is halved until they go down.
    """
    task = task.with_keys(step=task.algorithm.step.at_its_longest())
    return instance.once(
        lambda: _searched(instance, task), "descent", task.algorithm.kind, task.algorithm
    )


def _searched(instance: Instance, task: Task) -> float:
    def tried(scale: float) -> _Tried:
        return _test_run(instance, task.with_step(scale))

    formula = task.step_scale
    best = tried(formula)
    if not best.fall > 0:
        shorter = (significant(formula / 2**halvings) for halvings in range(1, MOST_DOUBLINGS))
        return next((scale for scale in shorter if tried(scale).fall > 0), formula)
    shrinks = task.algorithm.step.power > 0
    scale = formula
    for _ in range(MOST_DOUBLINGS):
        longer = tried(significant(2 * scale))
        never_settles = longer.bounces and not best.bounces and not shrinks
        if never_settles or not longer.fall > (1 + WORTH_IT) * best.fall:
            break
        scale = significant(2 * scale)
        best = longer
    if not shrinks:  # valleys tend to get narrower further down
        return max(formula, significant(scale / 2))
    return significant(2 * scale) if longer.fall > NEARLY_AS_FAR * best.fall else scale


def _test_run(instance: Instance, task: Task) -> _Tried:
    objective = task.objective
    rounds = ROUNDS if task.algorithm.step.power else ROUNDS_IF_CONSTANT
    conditions = replace(instance.perfect_network, rounds=rounds)
    last_three = range(rounds - 2, rounds + 1)
    try:
        with blaming_plugins(), np.errstate(all="ignore"):
            snapshots = simulate(task, conditions, [instance.first_trial_key], last_three)
            first, second, third = (each.estimates[0] for each in snapshots)
            means = np.mean([objective.start, second, third], axis=1)
            if not np.isfinite(means).all():
                return _Tried()
            at_the_start, *ends = objective.values(objective.problem.constraint.project(means))
            move = third - second
            turn = np.linalg.norm(move - (second - first))
            return _Tried(at_the_start - np.max(ends), turn > BOUNCING * np.linalg.norm(move))
    except (UndefinedCost, PluginError):  # if it is not the step's doing, the run itself will say
        return _Tried()
