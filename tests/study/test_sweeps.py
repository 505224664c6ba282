"""Sweeps of the network, the problem and the seed, and what Python can ask of a study."""

import numpy as np
import pytest
from helpers import run, trial

import ddps_sim
from ddps_sim import InputError


def test_each_point_is_the_scenario_that_it_stands_for():
    sweep = {"network.agents": [4, 6], "problem.features": [3], "seed": [5]}
    results = run(run=[{"name": "s", "faults": ["loss"], "sweep": sweep}])
    alone = run(
        seed=5, network={"agents": 6}, problem={"samples": 40, "features": 3}, faults=["loss"]
    )
    point = "(agents=6, features=3, seed=5)"
    assert len(results["runs"]) == 5 and results.run(f"s {point}")["ideal"] == f"ideal {point}"
    for ours, theirs in ((f"ideal {point}", 0), (f"s {point}", 1)):
        np.testing.assert_allclose(results.estimates(ours), alone.estimates(theirs), atol=1e-12)
        assert results.run(ours)["versus_ideal"] == pytest.approx(alone.run(theirs)["versus_ideal"])
        assert results.run(ours)["optimum"] == alone["optimum"]
    again = run(results["scenario"])
    assert trial(again, -1)["fingerprint"] == trial(results, -1)["fingerprint"]


def test_a_bad_point_is_named():
    with pytest.raises(InputError, match=r'no agent "7" \(with agents=4\)'):
        run(
            run=[{"faults": [{"kind": "loss", "agents": [7]}], "sweep": {"network.agents": [9, 4]}}]
        )


def test_a_winner_at_the_edge_of_its_sweep_gets_a_warning():
    sweep = {"algorithm.step.scale": [1e-4, 1e-3]}
    results = run(run=[{"sweep": sweep, "best": "algorithm.step.scale"}])
    assert [each["best"] for each in results["runs"][1:]] == [False, True]
    assert "edge" in results.run(2)["warnings"][0]


@pytest.mark.parametrize("engine", ["simpy", "array"])
def test_own_metrics_and_every_iterate(engine):
    options = {"metrics": {"largest": np.max}, "iterates": True, "engine": engine, "out": "out"}
    results = run(rounds=300, trials=2, faults=["loss"], options=options)
    iterates, sampled = results.iterates("loss"), results.curve("loss", "round")[0].astype(int)
    assert iterates.shape == (2, 301, 10, 4) and (iterates[:, -1] == results.estimates(1)).all()
    np.testing.assert_allclose(
        iterates[:, 17], run(rounds=17, trials=2, faults=["loss"]).estimates(1)
    )
    largest = ddps_sim.Results.load("out").curve("loss", "largest")
    assert (largest == iterates[:, sampled].max(axis=(2, 3))).all()
    assert results.table()["largest"].tolist()[2:] == largest[:, -1].tolist()


def test_too_many_iterates_and_bad_metrics_are_refused():
    with pytest.raises(InputError, match="GB of estimated memory"):
        run(rounds=10**8, options={"iterates": True})
    with pytest.raises(InputError, match='the metric "mine" raised'):
        run(options={"metrics": {"mine": lambda x: x}})
    with pytest.raises(InputError, match='the metric "gap" cannot be used'):
        run(options={"metrics": {"gap": np.max}})


def test_each_trial_stops_at_the_tolerance():
    keys = {"rounds": 900, "trials": 3, "tolerance": 0.05, "faults": ["loss"]}
    keys["protocol"] = {"recovery": "running-sum"}
    stopped, whole = run(stop_at_tolerance=True, **keys), run(options={"iterates": True}, **keys)
    errors = np.linalg.norm(whole.iterates(1) - whole.optimum, axis=(2, 3))
    firsts = (errors <= 0.05 * errors[:, :1]).argmax(axis=1).tolist()
    trials = stopped.run(1)["trials"]
    assert [t["rounds"] for t in trials] == [t["rounds_to_tolerance"] for t in trials] == firsts
    assert [t["messages"]["sent"] for t in trials] == [20 * k for k in firsts] and len(
        set(firsts)
    ) > 1
