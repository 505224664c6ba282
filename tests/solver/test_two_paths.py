"""The compiled path equals the Python one, on as many random scenarios as `make soak` asks for."""

import random
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import strategies
from timelines import SHARES, SOAK, conditions_of, draw_scenario

import ddps_sim
from ddps_sim.core.randomness import Key, trial_key
from ddps_sim.network.array_engine.engine import ArrayEngine
from ddps_sim.network.simpy_engine.engine import SimPyEngine
from ddps_sim.problems.base import Sources
from ddps_sim.solver.solver import Solver
from ddps_sim.spec.task import Task

RIDGE = {"regularization": 0.1}
ALGORITHMS = [
    {"kind": "ddps", "epsilon": 0.1},
    {"kind": "ddps", "epsilon": 0.7},
    {"kind": "dps"},
    {"kind": "push-pull"},
    {"kind": "dual-averaging"},
    {"kind": "dagp", "rho": 0.1, "beta": 0.2},
    {"kind": "exact-diffusion"},
    {"kind": "choco", "k": 2, "gamma": 0.3},
    {"kind": "subgradient-push", "regularization": 0},
    {"kind": "wbsd", "weight": 0.2} | RIDGE,
    {"kind": "dextra", "theta": 0.1} | RIDGE,
    {"kind": "push-diging"} | RIDGE,
    {"kind": "frost"} | RIDGE,
    {"kind": "extra"} | RIDGE,
    {"kind": "nesterov", "laziness": 0.5} | RIDGE,
]
LOSSES = ["logistic", "least-squares", "hinge", "absolute", "softmax"]
SETS = [
    "none",
    {"kind": "ball", "radius": 0.4},
    {"kind": "box", "lower": -0.1, "upper": 0.4},
    {"kind": "l1-ball", "radius": 0.5},
    "simplex",
    {"kind": "halfspace", "offset": -0.2},
]


def draw_problem(rng):
    kind = rng.choice([*LOSSES, "quadratic", "geometric-median", "consensus"])
    features = rng.choice([1, 2, 3, 5, 19])
    problem = {"kind": kind, "features": features, "start": rng.choice(["zero", "random"])}
    if kind == "consensus":
        return problem
    off_centre = {"kind": "ball", "centre": [0.3] * features * (3 if kind == "softmax" else 1)}
    problem["constraint"] = rng.choice([*SETS, off_centre])
    if kind in LOSSES:
        problem["samples"] = rng.choice([4, 9, 30])
    return problem | rng.choice([{}, {}, {"l1": 0.2}, {"l2": 0.3}])


def task_of(keys, conditions):
    """Without the planner, which would take most of the time."""
    scenario = ddps_sim.Scenario(problem=keys["problem"], algorithm=keys["algorithm"])
    graph = conditions.topology.graph
    objective = scenario.keys.problem.objective(Sources(graph.names, Path(), Key(keys["seed"]), []))
    objective.smoothness = 1.0
    return Task(graph, objective, scenario.entries[0].run.algorithm, conditions.rules)


def all_that_is_seen(solver, chunks, pauses, point):
    seen = []
    for chunk, own_pauses in zip(chunks, pauses, strict=True):
        for _ in solver.follow(chunk, own_pauses, point):
            seen += [solver.estimates(), solver.alive.copy()]
        seen += [*solver.state.values(), solver.stretch.squares, solver.stretch.evaluations]
    for mixer in solver.mixers.values():
        mixer.count_in_flight()
        seen.append(mixer.ledger.accounts)
    return seen if solver.least_weights is None else [*seen, solver.least_weights]


@pytest.mark.parametrize("share", range(SHARES))
def test_a_recording_gives_what_its_rule_does(share):
    rng = random.Random(None if SOAK else share)
    for _ in range(-(-(SOAK or 400) // SHARES)):
        keys = draw_scenario(rng)
        conditions = replace(conditions_of(keys), chunk_rounds=rng.choice([2, 7, 100]))
        keys["problem"] = draw_problem(rng)
        step = {"scale": rng.choice([0.01, 0.1]), "power": rng.choice([0, 0.5])}
        keys["algorithm"] = rng.choice(ALGORITHMS) | {"step": step}
        strategies.LATEST[:] = [keys]
        task = task_of(keys, conditions)
        trials = [trial_key(keys["seed"], trial) for trial in range(rng.choice([1, 2, 7]))]
        if conditions.suits_arrays:
            chunks = list(ArrayEngine(conditions, trials).chunks())
        else:
            trials = trials[:1]
            chunks = list(SimPyEngine(conditions, trials[0]).chunks())
        pauses = [{rng.randrange(chunk.steps)} for chunk in chunks]
        point = np.full(task.start.shape[1], 0.1)

        faults = [conditions.faults] * len(trials)
        compiled, in_python = (Solver(task, trials, faults, choice) for choice in (False, True))
        with np.errstate(all="ignore"):
            played = all_that_is_seen(compiled, chunks, pauses, point)
            expected = all_that_is_seen(in_python, chunks, pauses, point)
        assert compiled.why_in_python is None
        for ours, theirs in zip(played, expected, strict=True):
            size = np.abs(theirs[np.isfinite(theirs)] * 1.0).max(initial=0)
            np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-13 * size)
