"""Each rule against its matrix form, and each under every protocol."""

import numpy as np
import pytest
from helpers import SMALL, run, study, trial, weights

from ddps_sim.solver.simulation import Simulation

KINDS = ["ddps", "subgradient-push", "wbsd", "dps", "push-pull"]
ROUNDS, SCALE, EPSILON, RIDGE, WEIGHT = 60, 0.05, 0.03, 0.4, 0.05


def matrix_form(kind, graph, objective):
    A, B = weights(graph)
    n, identity = graph.agents, np.eye(graph.agents)
    x = y = np.zeros((n, objective.features))

    def gradient(points, ridge=0.0):
        margins = objective.labels * np.einsum("ard,ad->ar", objective.rows, points)
        pulls = -objective.labels / (1 + np.exp(margins))
        return np.einsum("ar,ard->ad", pulls, objective.rows) + 2 * ridge * points

    def project(points):
        return points / np.maximum(1, np.linalg.norm(points, axis=1, keepdims=True))

    M = np.block([[A, EPSILON * identity], [identity - A, B - EPSILON * identity]])
    mass = np.ones((n, 1))
    w = np.full((n, 1), WEIGHT)
    d = graph.out_degree[:, None]
    links = (A > 0) - identity
    z, tracked = x, gradient(x)
    for k in range(1, ROUNDS + 1):
        alpha = SCALE / np.sqrt(k)
        if kind == "ddps":
            mixed = M @ np.vstack([x, y])
            z = x = project(mixed[:n] - alpha * gradient(x))
            y = mixed[n:]
        elif kind == "subgradient-push":
            mass = B @ mass
            z = B @ x / mass
            x = B @ x - alpha * gradient(z, RIDGE)
        elif kind == "wbsd":
            z = x = (1 - w * d) * x + links @ (w * x) - alpha * gradient(x, RIDGE)
            w = w / 2 + links @ w / (2 * d)
        elif kind == "dps":
            z = x = project(A @ x - alpha * gradient(A @ x))
        else:
            tracked, x = B @ tracked + gradient(A @ z) - gradient(x), A @ z
            z = 0.5 * x + 0.5 * project(x - SCALE * tracked)
    return x if kind == "push-pull" else z


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("seed", "agents"), [(1, 3), (2, 7), (3, 12), (4, 25)])
def test_the_ideal_run_equals_the_matrix_form(kind, seed, agents):
    extra = {
        "ddps": {"epsilon": EPSILON},
        "subgradient-push": {"regularization": RIDGE},
        "wbsd": {"regularization": RIDGE, "weight": WEIGHT},
    }
    keys = {
        "seed": seed,
        "rounds": ROUNDS,
        "network": {"topology": "random", "agents": agents, "links": 2 * agents - 1},
        "problem": {"samples": 53, "features": 6},
        "algorithm": {"kind": kind, "step": {"scale": SCALE}, **extra.get(kind, {})},
    }
    instance = study(**keys).instance
    expected = matrix_form(kind, instance.topology.graph, instance.objective)
    np.testing.assert_allclose(run(keys).estimates("ideal")[0], expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("kind", ["ddps", "subgradient-push", "wbsd", "push-pull"])
def test_every_exact_method_is_repaired_under_every_protocol(kind):
    protocols = [
        {"mode": "slotted", "recovery": "running-sum"},
        {"mode": "slotted", "recovery": "retransmit"},
        {"mode": "sync", "timeout": "2ms", "recovery": "running-sum"},
        {"mode": "async", "recovery": "running-sum"},
    ]
    results = run(
        rounds=1000,
        network={"latency": "1ms"},
        algorithm={"kind": kind},
        faults=[{"kind": "loss", "rate": 0.2}, {"kind": "duplicate"}],
        run=[{"protocol": protocol} for protocol in protocols],
    )
    ideal, *others = results["runs"]
    for repaired in others:
        assert repaired["verdict"] in ("converging", "undecided")
        assert repaired["residual"] < max(3 * ideal["residual"], 1e-3)


@pytest.mark.parametrize("kind", ["dps", "wbsd"])
def test_methods_that_push_no_mass_are_fair_to_stragglers(kind):
    results = run(
        rounds=3000,
        network={"topology": "exponential", "latency": "1ms"},
        algorithm={"kind": kind, "step": {"scale": 0.13}},
        faults=[{"kind": "straggler", "agents": [0, 1, 2]}],
        protocol={"mode": "async"},
    )
    assert results.run(1)["verdict"] == "converging" and results.run(1)["residual"] < 0.04


def test_dps_is_right_when_the_weights_are_doubly_stochastic():
    ideal = run(rounds=1000, network={"topology": "exponential"}, algorithm="dps").run(0)
    assert ideal["verdict"] == "converging" and ideal["residual"] < 0.02


def test_surplus_consensus_finds_the_mean():
    keys = {"rounds": 300, "problem": {"kind": "consensus", "features": 3}}
    start = study(**keys).instance.objective.start
    assert start.std() > 0.5
    np.testing.assert_allclose(trial(run(keys), 0)["x"], [start.mean(axis=0)] * 10, atol=1e-12)


def test_d_dgd_reaches_the_least_squares_solution():
    problem = {"kind": "least-squares", "constraint": "none", "features": 3}
    rows, labels = study(problem=problem).instance.objective.table
    solution = np.linalg.lstsq(rows, labels)[0]
    np.testing.assert_allclose(
        trial(run(problem=problem, rounds=2000), 0)["x"], [solution] * 10, atol=0.02
    )


def test_a_run_of_another_kind_inherits_only_the_keys_that_it_has():
    top = {"epsilon": 0.1, "step": {"scale": 0.03, "power": 0.6}}
    own = [{"step": {"power": 0.7}}, {"kind": "dps"}, {"kind": "push-pull"}]
    scenario = run(algorithm=top, run=[{"algorithm": keys} for keys in own])["scenario"]
    same, dps, push_pull = (each["algorithm"] for each in scenario["run"])
    assert (same["epsilon"], same["step"]) == (0.1, {"scale": 0.03, "power": 0.7})
    assert dps == {"kind": "dps", "step": top["step"], "send_every": 1}
    assert push_pull["step"]["power"] == 0


@pytest.mark.parametrize("kind", ["push-pull", "push-diging", "choco", "subgradient-push"])
def test_what_a_method_calls_its_mass_is_conserved_when_there_is_no_objective(kind):
    network = {"topology": "ring", "agents": 4, "undirected": True, "weights": "metropolis"}
    problem = {"kind": "consensus"} if kind in ("choco", "subgradient-push") else SMALL
    plan = study(network=network, problem=problem, algorithm=kind).plans[0]
    simulation = Simulation(plan.task, plan.conditions, [plan.instance.first_trial_key])
    mass = plan.task.algorithm.mass
    before = mass(simulation.solver.state)
    list(simulation.snapshots([]))
    after = mass(simulation.solver.state)
    assert not np.allclose(before, after)
    np.testing.assert_allclose(after.sum(axis=0), before.sum(axis=0), atol=1e-10)


@pytest.mark.parametrize(
    ("algorithm", "flaws"),
    [
        ({"kind": "ddps"}, []),
        ({"kind": "ddps", "step": {"power": 1}}, []),
        ({"kind": "ddps", "step": {"power": 0}}, ["an error of its own size"]),
        ({"kind": "ddps", "step": {"power": 1.1}}, ["shrink too fast"]),
        ({"kind": "push-pull"}, []),
        ({"kind": "push-pull", "batch": 2}, ["the noise of the batches"]),
        ({"kind": "wbsd", "regularization": 0, "step": {"power": 2}}, ["stand in", "too fast"]),
        ({"kind": "trimmed-mean", "trim": 0}, []),
        ({"kind": "trimmed-mean", "step": {"power": 0}}, ["own size", "drops honest values"]),
    ],
)
def test_the_flaws_that_a_method_declares(algorithm, flaws):
    algorithm["step"] = algorithm.get("step", {}) | {"scale": 0.1}
    plan = study(algorithm=algorithm, problem=SMALL | {"constraint": {"radius": 0.1}}).plans[0]
    declared = [flaw.what for flaw in plan.task.algorithm.flaws(plan.setup)]
    assert len(declared) == len(flaws)
    assert all(words in flaw for words, flaw in zip(flaws, declared, strict=True))
