"""Test runs go by the mathematical problem, say when they are skipped, and hide no bug of ours."""

import numpy as np
import pytest
import scipy.sparse
from helpers import judged, study

import ddps_sim
from ddps_sim.planning import agent_weights, stability, stand_in, step
from ddps_sim.problems.target import Target
from ddps_sim.scenario.plugins import build_catalog
from ddps_sim.solver.simulation import simulate
from ddps_sim.spec.cost_model import seconds_a_round
from ddps_sim.study.experiments.search import scores

TINY = {"rounds": 300, "network": {"agents": 4}, "problem": {"features": 2}}


def with_data(rows, labels):
    problem = {"data": (rows, labels), "l2": 0.05, "constraint": "none"}
    return study(problem=problem, algorithm="push-pull").plans[0]


@pytest.mark.parametrize("shape", [(400, 200), pytest.param((1000, 500), marks=pytest.mark.slow)])
def test_sparse_and_dense_data_get_the_same_step_and_the_same_budget(shape):
    generator = np.random.default_rng(0)
    rows = scipy.sparse.random_array(shape, density=0.02, rng=generator).tocsr()
    labels = np.sign(rows @ generator.normal(size=shape[1]) + 0.1 * generator.normal(size=shape[0]))
    sparse, dense = with_data(rows, labels), with_data(rows.toarray(), labels)
    assert sparse.choices == dense.choices and "the best in a short test run" in dense.choices[0]
    costs = [seconds_a_round(each.task, each.conditions, 1) for each in (sparse, dense)]
    assert costs[0] == costs[1]


def test_a_test_run_that_is_skipped_for_its_cost_is_reported(monkeypatch):
    (choice,) = study(problem={"features": 2000}, algorithm="push-pull").plans[0].choices
    assert choice.endswith("was skipped, because it would take too long.")
    monkeypatch.setattr(stability, "SECONDS", 0.01)
    keys = {"network": {"agents": 30}, "problem": {"features": 1}, "faults": ["burst-loss"]}
    assert "could not be checked in a test run" in " ".join(study(**keys).plans[1].choices)
    keys = {"network": {"agents": 61}, "problem": {"features": 1}, "rounds": 300, "look_ahead": 1}
    found = judged(**keys, faults=["switching"]).run(1)
    assert "looks for a floor was skipped" in " ".join(found["evidence"])


class OneStepAtATime(ddps_sim.Algorithm):
    kind, pulled, step_power = "one-step-at-a-time", ("x",), 1

    def start(self, x, local):
        return {"x": x @ np.eye(2)}

    def update(self, state, mixed, local):
        return {"x": mixed["x"] - float(local.step) * local.gradient(state["x"])}


def test_a_plugin_that_cannot_take_a_test_run_does_without():
    plan = study(**TINY, algorithm=OneStepAtATime()).plans[0]
    assert "a plugin fails when several are tried at once" in plan.choices[0]
    assert (
        agent_weights.by_test_run(plan.task, plan.conditions, plan.instance.first_trial_key) is None
    )


@pytest.mark.parametrize(
    ("owner", "name", "work"),
    [
        (Target, "error", lambda: study(**TINY, algorithm="push-pull")),
        (
            agent_weights,
            "run_on_parabolas",
            lambda: judged(**TINY, look_ahead=1, faults=["switching"]),
        ),
        (stability, "measure", lambda: study(**TINY, faults=["loss"])),
        (scores, "rates_of_each", lambda: ddps_sim.worst(TINY, drops=0.2, effort=0.001)),
    ],
)
def test_a_bug_of_ours_in_a_test_run_is_not_swallowed(owner, name, work, monkeypatch):
    monkeypatch.setattr(owner, name, lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        work()


@pytest.mark.parametrize("kind", build_catalog()["algorithm"])
def test_every_built_in_method_takes_every_test_run(kind, monkeypatch):
    monkeypatch.setattr(step, "TEST_ROUNDS", 48)
    network = {"topology": "complete", "agents": 4}
    plan = study(**TINY | {"network": network}, algorithm={"kind": kind, "batch": 3}).plans[0]
    assert (
        step._errors(
            plan.instance, plan.task, plan.changed(rounds=48).conditions, np.array([1.0, 2])
        ).shape[1]
        == 2
    )
    start = np.arange(12.0).reshape(4, 3)
    parabolas = stand_in.Parabolas(start, 0 * start, np.ones(3))
    trials = [plan.instance.first_trial_key] * 2
    seen = stand_in.run_on_parabolas(plan.task, parabolas, plan.conditions, trials, samples=3)
    assert seen.rounds.tolist() == [100, 200, 300] and seen.means.shape == (3, 2, 3)
    np.testing.assert_allclose(seen.means[:, 0], seen.means[:, 1])


def test_a_snapshot_is_the_run_s_own_round_and_its_error_is_the_residual():
    results = judged(**TINY, look_ahead=1, faults=["loss"], options={"iterates": True})
    plan = study(**TINY, faults=["loss"]).plans[1]
    snapshots = list(
        simulate(plan.task, plan.conditions, [plan.instance.first_trial_key], at=[300, 7])
    )
    assert [(each.round, each.seconds[0]) for each in snapshots] == [(7, 0.042), (300, 1.8)]
    for each in snapshots:
        x = results.iterates(1)[0, each.round]
        np.testing.assert_allclose(each.estimates[0], x)
        residual = np.linalg.norm(x - results.optimum) / np.linalg.norm(0 * x - results.optimum)
        assert plan.instance.target.error(each.estimates, each.seconds) == pytest.approx([residual])
