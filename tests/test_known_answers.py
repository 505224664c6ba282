"""Figures from an independent dense implementation."""

import json

import numpy as np
import pytest
from helpers import CASES, paper_size, ring, run, trial

import ddps_sim

SUMS = {"recovery": "running-sum"}


def loss(rate):
    return {"kind": "loss", "rate": rate}


@pytest.mark.parametrize("engine", ["simpy", "array"])
def test_four_agents(engine):
    expected = json.loads((CASES / "four_agents.expected.json").read_text())
    results = run(CASES / "four_agents.toml", options={"engine": engine})
    np.testing.assert_allclose(results.optimum, expected["optimum"]["x"], rtol=0, atol=1e-9)
    assert results["optimum"]["value"] == pytest.approx(expected["optimum"]["value"], abs=1e-9)
    assert [each["name"] for each in results["runs"]] == list(expected["x"])
    for name, x in expected["x"].items():
        np.testing.assert_allclose(results.estimates(name)[0], x, rtol=0, atol=1e-9)
        assert trial(results, name)["sim_time"] == expected["sim_time"][name]
        if name != "ideal":
            counts = expected["messages_in_each_faulty_run"]
            assert trial(results, name)["messages"] == counts | {"redundant": 0}


def test_the_ideal_run_and_independent_loss():
    rates, floors = (0.05, 0.2, 0.5, 0.8), (0.0612, 0.1460, 0.2040, 0.2256)
    results = paper_size(*({"faults": [loss(rate)]} for rate in rates))
    assert results["optimum"]["value"] == pytest.approx(27.0406832, abs=1e-7)
    residual = dict(zip(results.curve(0, "round")[0], results.curve(0)[0], strict=True))
    expected = {100: 0.0879887, 1000: 0.0112484, 10_000: 0.00283614}
    assert {k: residual[k] for k in expected} == pytest.approx(expected, rel=5e-6)
    for lossy, floor in zip(results["runs"][1:], floors, strict=True):
        assert lossy["predicted_residual"] == pytest.approx(floor, abs=5e-5)
        assert lossy["residual"] == pytest.approx(floor, rel=0.05)
        assert lossy["verdict"] == "biased"


@pytest.mark.slow
def test_the_repairs():
    bursts = [{"kind": "burst-loss", "rate": 0.3, "burst": 10}, {"kind": "duplicate", "rate": 0.1}]
    results = paper_size(
        {"faults": [loss(0.3)], "protocol": {"mode": "sync", "recovery": "retransmit"}},
        {"faults": [loss(0.5)], "protocol": SUMS},
        {"faults": bursts, "protocol": SUMS},
    )
    ideal, resent, halved, bursty = results["runs"]
    assert trial(results, 1)["x"] == trial(results, 0)["x"]
    assert resent["sim_time"] > 2 * ideal["sim_time"]
    assert halved["residual"] < 1.25 * ideal["residual"]
    assert bursty["residual"] < 2 * ideal["residual"]
    assert {each["verdict"] for each in results["runs"]} == {"converging"}


@pytest.mark.slow
def test_async_with_stragglers_needs_its_correction():
    faults = [{"kind": "straggler", "agents": [0, 3, 6], "factor": 5}, loss(0.2)]
    protocol = {"mode": "async", **SUMS}
    _, corrected, plain = paper_size(
        {"faults": faults, "protocol": protocol},
        {"faults": faults, "protocol": protocol | {"step_correction": False}},
    )["runs"]
    assert corrected["verdict"] == "converging" and corrected["residual"] < 0.02
    assert plain["verdict"] == "biased" and plain["residual"] > 0.1


def test_the_rivals():
    results = paper_size(
        {"algorithm": {"kind": "subgradient-push"}},
        {"algorithm": {"kind": "wbsd", "weight": 0.1}},
        {"algorithm": {"kind": "dps"}},
        {"algorithm": {"kind": "push-pull"}},
    )
    _, push, wbsd, dps, push_pull = results["runs"]
    ridge = results["scenario"]["run"][0]["algorithm"]["regularization"]
    assert ridge == pytest.approx(1.23226, abs=5e-6)
    assert "λ = 1.23226" in push["choices"][-1]
    assert push["residual"] == pytest.approx(0.0022, abs=5e-5)
    assert wbsd["residual"] == pytest.approx(0.016, abs=5e-4)
    assert dps["verdict"] == "biased"
    assert dps["residual"] == pytest.approx(dps["predicted_residual"], rel=0.01)
    assert push_pull["residual"] < 1e-9


@pytest.mark.slow
def test_a_stale_ring_needs_a_smaller_epsilon():
    def stale(epsilon):
        return {
            "faults": [{"kind": "delay", "time": "30ms"}],
            "protocol": {"period": "10ms", "late": "use"},
            "algorithm": {"epsilon": epsilon},
        }

    results = paper_size(*map(stale, (0.014, 0.002, 0.001, "auto")), network__edges=ring(10))
    verdicts = [each["verdict"] for each in results["runs"]]
    assert verdicts == ["unstable", "unstable", "unstable", "converging", "converging"]
    assert "limit of 0.035" in results.run(0)["warnings"][0]
    assert results.run(1)["staleness"] == 3
    assert results.run(1)["residual"] == pytest.approx(1.4, abs=0.05)
    assert results.run(3)["residual"] == pytest.approx(0.0043, abs=5e-5)


def test_the_limits_on_epsilon():
    paper = ddps_sim.check(CASES / "paper_size.toml")["analysis"]
    assert paper["log10_paper_bound"] == pytest.approx(-24.6, abs=0.05)
    assert paper["epsilon_limit"] == pytest.approx(0.493, abs=5e-4)
    assert paper["epsilon_best"] == pytest.approx(0.2, abs=0.015)
    assert paper["mixing_rate"] == pytest.approx(0.82, abs=0.005)
    for agents, limit in ((10, 0.035), (100, 1.65e-5)):
        found = ddps_sim.check({"network": {"edges": ring(agents)}, "problem": {"features": 2}})
        assert found["analysis"]["epsilon_limit"] == pytest.approx(limit, rel=0.005)


@pytest.mark.slow
def test_eviction_reaches_the_optimum_of_the_survivors():
    def crash(agent, **protocol):
        fault = {"kind": "crash", "agents": [agent], "start": "1794ms"}  # as round 300 begins
        return {"faults": [fault], "protocol": protocol}

    results = paper_size(crash(1), crash(1, evict="120ms"), crash(9, evict="120ms"))
    held, evicted, cut = (trial(results, at) for at in (1, 2, 3))
    assert evicted["survivors"]["value"] == pytest.approx(24.4412342, abs=1e-7)
    assert evicted["survivors"]["residual"] == pytest.approx(0.0029, abs=5e-5)
    assert held["survivors"]["residual"] == pytest.approx(0.21, abs=5e-3)
    assert held["residual"] == pytest.approx(0.031, abs=1e-3)
    assert evicted["survivors"]["connected"] and not cut["survivors"]["connected"]
    assert "no longer all reach each other" in " ".join(results.run(3)["evidence"])
