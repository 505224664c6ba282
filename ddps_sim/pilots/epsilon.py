"""Measures which ε are stable where messages are too irregular for the spectrum to say."""

from dataclasses import replace

import numpy as np

from ddps_sim.algorithms.setup import StableRange
from ddps_sim.core.hooks import hooks
from ddps_sim.core.randomness import Key
from ddps_sim.network.engines import open_engine
from ddps_sim.pilots.surrogate import Surrogate, growth_rate
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.task import Task

GAINS = 2 * 1.2 ** -np.arange(40.0)[::-1]  # from 0.0016 to 2
ROUNDS, MOST_MESSAGES = 3000, 600_000


def stable_range(task: Task, conditions: Conditions, trial: Key) -> StableRange | None:
    """One number an agent, and one column for each ε. None if the timeline is too short to tell."""
    rounds, key = (
        min(ROUNDS, MOST_MESSAGES // max(task.graph.links, 1)),
        hooks(task.algorithm).gain_key,
    )
    if rounds < ROUNDS / 3 or key is None:
        return None
    conditions = replace(conditions, rounds=rounds)
    task = replace(task, algorithm=task.algorithm.model_copy(update={key: GAINS}))
    start = np.tile(
        trial.child("pilot").generator().normal(size=(task.graph.agents, 1)), len(GAINS)
    )
    engine = conditions.quickest_engine
    with np.errstate(all="ignore"):
        surrogate = Surrogate(task, trial, rounds, start, 0 * start, 0 * GAINS)
        for chunk in open_engine(engine, conditions, [trial], 2 * len(GAINS)).chunks():
            surrogate.follow(chunk)
        if not surrogate.rounds or surrogate.rounds[-1] < 0.9 * rounds:
            return None
        sampled, spreads = np.array(surrogate.rounds), np.array(surrogate.spreads)
        rates = growth_rate(sampled, spreads) * rounds
    if rates.min() > 3:
        return StableRange(0.0, 0.0)
    if rates.min() > -3:  # it mixes more slowly than the pilot is long
        return None
    best = int(np.median(np.flatnonzero(rates == rates.min())))
    above, below = (rates[best:] > 0).argmax() + best, np.flatnonzero(rates[:best] > 3)
    lowest = GAINS[below[-1] + 1] if len(below) and below[0] == 0 else 0.0
    highest = np.sqrt(GAINS[above - 1] * GAINS[above]) if above > best else GAINS[-1]
    return StableRange(float(lowest), float(highest))
