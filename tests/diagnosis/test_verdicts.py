"""Predictions and verdicts, on cases whose truth is known."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from helpers import command, judged, ring, run, study, weights

import ddps_sim
from ddps_sim.algorithms.ddps import DDPS
from ddps_sim.topology.spectrum import Spectrum, Staleness

pytestmark = pytest.mark.usefixtures("verdicts_only")
SUMS = {"recovery": "running-sum"}


def loss(rate, **aim):
    return {"kind": "loss", "rate": rate, **aim}


def paper_matrix(A, B, epsilon):
    identity = np.eye(len(A))
    return np.block([[A, epsilon * identity], [identity - A, B - epsilon * identity]])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "faults", "missing"),
    [
        ({"topology": "random", "agents": 12}, [loss(0.35)], "hold"),
        ({"topology": "random", "agents": 6}, [loss(0.65)], "skip"),
        ({"topology": "geometric", "agents": 15}, [loss(0.6, agents=[1, 2, 3]), loss(0.1)], "skip"),
        ({"topology": "ring", "agents": 5}, [loss(0.45, links=[[0, 1], [1, 2]])], "hold"),
    ],
)
def test_the_predicted_floor_is_the_measured_one(network, faults, missing):
    problem = {"features": 30}
    keys = {
        "network": network,
        "problem": problem,
        "faults": faults,
        "protocol": {"missing": missing},
    }
    lossy = judged(rounds=8000, seed=3, trials=9, **keys).run(1)
    assert lossy["residual"] == pytest.approx(lossy["predicted_residual"], rel=0.05)
    assert lossy["verdict"] == "biased"
    assert f"Over-weighted agents: {np.argmax(lossy['weights'])} " in " ".join(lossy["evidence"])


def test_the_weights_are_the_left_eigenvector_of_the_mean_matrix():
    plan = study(faults=[loss(0.3)], algorithm={"epsilon": 0.1}).plans[1]
    A, B = weights(plan.task.graph)
    values, vectors = np.linalg.eig(paper_matrix(A, 0.7 * B + 0.3 * np.diag(np.diag(B)), 0.1).T)
    left = vectors[:10, np.argmin(abs(values - 1))].real
    np.testing.assert_allclose(plan.floor.weights, left / left.mean(), atol=1e-10)


def test_lost_mass_is_what_the_dropped_messages_carried():
    drop = {"kind": "drop", "links": [[0, 1]], "rounds": [3]}
    keys = {"problem": {"kind": "consensus", "features": 2}, "faults": [drop], "rounds": 400}
    results = run(keys)
    missing = 10 * np.linalg.norm(results.estimates(1)[0, 0] - results.optimum)
    assert results.run(1)["trials"][0]["mass"]["lost"] == pytest.approx(missing)
    assert results.curve(1, "lost_mass")[0, :6] == pytest.approx(
        [0, 0, 0, missing, missing, missing]
    )


@pytest.mark.parametrize("topology", ["random", "ring", "grid", "geometric", "exponential"])
def test_sparse_methods_agree_with_dense_eigenvalues(topology):
    graph = study(network={"topology": topology, "agents": 120}, rounds=1).instance.topology.graph
    spectrum = Spectrum(graph, Staleness())

    def rate(epsilon):
        values = np.linalg.eigvals(paper_matrix(*weights(graph), epsilon))
        return abs(np.delete(values, np.argmin(abs(values - 1)))).max()

    assert rate(0.98 * spectrum.limit) < 1 < rate(1.02 * spectrum.limit)
    assert 1 - spectrum.rate(spectrum.best) == pytest.approx(1 - rate(spectrum.best), rel=0.01)
    assert rate(spectrum.best) <= min(rate(spectrum.best / 1.5), rate(spectrum.best * 1.5))


def test_the_best_epsilon_of_a_large_slow_graph_with_unequal_degrees():
    edges = ring(60) + [[agent + 1, agent] for agent in range(30)]
    graph = study(network={"edges": edges}, rounds=1).instance.topology.graph
    best = Spectrum(graph, Staleness()).best
    matrices = [paper_matrix(*weights(graph), factor * best) for factor in (1, 0.6, 1.6)]
    second_largest = [np.sort(abs(np.linalg.eigvals(matrix)))[-2] for matrix in matrices]
    assert np.argmin(second_largest) == 0


@pytest.mark.parametrize(("share", "grows"), [(0.9, False), (1.1, True)])
def test_the_stale_limit_is_where_the_simulation_turns_unstable(share, grows):
    keys = {
        "network": {"topology": "ring", "agents": 4},
        "problem": {"kind": "consensus", "features": 1},
        "faults": [{"kind": "delay", "time": "12ms"}],
        "protocol": {"period": "6ms", "late": "use"},
        "rounds": 3000,
    }
    limit = ddps_sim.check(keys)["runs"][1]["epsilon_limit"]
    consensus = run(keys | {"algorithm": {"epsilon": share * limit}}).curve(1, "consensus")[0]
    assert (consensus[-10:].max() > consensus[-35:-25].max()) == grows


TRUTHS = {
    "converging": [
        {},
        {"faults": [loss(0.4)], "protocol": SUMS},
        {"faults": [loss(0.4, end="60ms")]},
        {"faults": ["switching"]},
        {"faults": [{"kind": "crash", "agents": [2], "end": "100ms", "state": "forget"}]},
        {"algorithm": {"step": {"scale": 1e-5}}},  # far too slow, which is not the same as biased
        {"algorithm": {"step": {"scale": 0.001, "power": 1}}},
        {"algorithm": {"step": {"scale": 3}}},
        {"algorithm": {"epsilon": 0.0005}},
        {"faults": [{"kind": "quantize", "step": 1e-12}], "algorithm": {"step": {"scale": 1e-5}}},
        {"faults": [loss(0.2), "delay", "bandwidth", "straggler"], "protocol": SUMS},
        {"faults": ["switching"], "algorithm": "wbsd"},
        {"faults": [{"kind": "crash", "start": "300ms", "end": "2500ms"}], "protocol": SUMS},
    ],
    "biased": [
        {"faults": [loss(0.3)]},
        {"faults": [loss(1)]},
        {"faults": [loss(0.01)]},  # so slightly that a short run still looks healthy
        {"faults": [{"kind": "crash", "agents": [5]}], "protocol": SUMS},
        {"faults": [{"kind": "byzantine", "agents": [0], "attack": "constant", "values": ["x"]}]},
        {
            "faults": [{"kind": "churn", "agents": [1], "up": "30ms", "down": "10ms"}],
            "protocol": SUMS,
        },
        {
            "faults": [{"kind": "straggler", "agents": [1], "factor": 10}],
            "protocol": {"timeout": "6ms", "late": "use", **SUMS},
        },
        {
            "faults": [loss(0.4)],
            "protocol": {"recovery": "retransmit", "retries": 1, "ack_loss": 0.5},
        },
        {"algorithm": "dps"},
        {"algorithm": {"step": {"power": 0}}},
        {"algorithm": {"kind": "wbsd", "regularization": 3}},
    ],
    "unstable": [
        {"algorithm": {"epsilon": 0.7}},
        {"algorithm": {"epsilon": 0.51}},
        {"algorithm": {"kind": "wbsd", "weight": 2}},
    ],
    "stalled": [{"faults": [loss(0.3)], "protocol": {"mode": "sync"}}, {"faults": ["crash"]}],
}


@pytest.mark.parametrize(
    "rounds", [60, *(pytest.param(n, marks=pytest.mark.slow) for n in (10, 600))]
)
def test_a_verdict_is_right_or_undecided(rounds):
    truths = [truth for truth, runs in TRUTHS.items() for _ in runs]
    results = judged(rounds=rounds, run=[each for runs in TRUTHS.values() for each in runs])
    for truth, each in zip(truths, results["runs"][1:], strict=True):
        assert each["verdict"] in (truth, "undecided"), each["name"]
        assert each["summary"] and each["advice"] and each["evidence"]
    decided = np.mean([each["verdict"] != "undecided" for each in results["runs"]])
    assert decided > 0.8 if rounds > 10 else decided < 0.5  # 80 rounds show no trend


@pytest.mark.parametrize(
    "keys",
    [
        {"network": {"agents": 200}, "algorithm": "subgradient-push"},
        {
            "faults": [{"kind": "straggler", "agents": [1], "factor": 100}],
            "protocol": {"mode": "async"},
        },
    ],
)
def test_the_automatic_step_does_not_overshoot_where_no_set_would_catch_it(keys):
    problem = {"kind": "least-squares", "features": 5, "constraint": "none"}
    assert judged(rounds=600, problem=problem, **keys).curve(-1).max() < 1.5


def test_uniform_loss_on_a_regular_graph_has_no_floor():
    lossy = judged(rounds=1500, network={"topology": "exponential"}, faults=[loss(0.3)]).run(1)
    assert lossy["predicted_residual"] < 1e-9 and lossy["verdict"] == "converging"


def test_check_reports_without_simulating():
    Path("long.toml").write_text(
        "rounds = 1000000000\n[algorithm]\nepsilon = 0.6\n"
        '[[run]]\nfaults = [{ kind = "loss" }, { kind = "noise" }]\nprotocol = { mode = "async" }\n'
    )
    done = command("check", "long.toml")
    assert done.status == 0 and [path.name for path in Path().iterdir()] == ["long.toml"]
    words = " ".join(done.out.split())
    for expected in (
        "strongly connected",
        "unbalanced at",
        "10^-24.6",
        "past the stability limit of 0.493",
        "every message arrives, which fails here because of loss",
        "messages arrive intact, which fails here because of noise",
        "used in its own round",
    ):
        assert expected in words


@pytest.mark.parametrize(
    "topology", ["ring", "complete", "grid", "exponential", "geometric", "random"]
)
@pytest.mark.parametrize("agents", [1, 2, 3, 17])
def test_every_topology_is_connected_and_runs_at_every_size(topology, agents):
    network = {"topology": topology, "agents": agents}
    graph = study(network=network).instance.topology.graph
    assert graph.agents == agents and not (graph.senders == graph.receivers).any()
    assert agents == 1 or nx.is_strongly_connected(nx.DiGraph(graph.pairs))
    results = judged(network=network, faults=[loss(1), "duplicate"], trials=2)
    assert results.run(0)["residual"] < 0.9
    assert results.run(1)["trials"][0]["messages"]["delivered"] == 0


@pytest.mark.parametrize("protocol", [{"mode": "async"}, {"recovery": "retransmit"}])
def test_no_formula_is_used_for_the_weights_where_it_does_not_hold(protocol):
    runs = [{"faults": ["loss"], "protocol": protocol}, {"faults": ["loss"]}]
    _, without, plain = study(run=runs).plans
    assert plain.agent_weights and not plain.floor.is_measured
    assert without.floor is None or without.floor.is_measured


@pytest.mark.parametrize(("convex", "verdict"), [(True, "converging"), (False, "undecided")])
def test_with_no_optimum_an_error_that_is_still_large_may_level_off_anywhere(convex, verdict):
    bowls = {"q": [[[1.0]]] * 3, "b": [[1.0]] * 3, "constraint": "none", "convex": convex}
    found = judged(
        rounds=400,
        look_ahead=1,
        network={"topology": "complete", "agents": 3},
        problem={"kind": "quadratic", **bowls},
        algorithm={"kind": "dps", "step": {"scale": 0.003, "power": 0}},
    ).run(0)
    assert found["residual" if convex else "stationarity"] == pytest.approx(0.997**400, rel=0.02)
    assert found["verdict"] == verdict


@pytest.mark.slow
def test_an_error_that_creeps_back_down_to_where_it_was_is_not_converging():
    class Clipped(DDPS):
        kind = "clipped"

        def update(self, state, mixed, local):
            blend = mixed["x"] + self.epsilon * state["y"]
            moved = blend - local.step * np.clip(local.gradient(state["x"]), -1, 1)
            return {"x": local.project(moved), "y": state["x"] - blend + mixed["y"]}

    keys = {"network": {"topology": "line", "agents": 6}, "problem": {"features": 3}}
    found = judged(seed=258926, rounds=1000, look_ahead=32, algorithm=Clipped(), **keys).run(0)
    assert found["verdict"] == "biased"
