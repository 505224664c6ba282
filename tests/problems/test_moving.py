"""An optimum that moves with simulated time."""

import tomllib

import numpy as np
import pytest
from helpers import CASES, events, judged, only, run, study, weights

import ddps_sim

POINTS = np.random.default_rng(0).normal(size=(10, 2))
TRACKING = {"kind": "tracking", "points": POINTS, "radius": 1.5, "cycle": "0.4s"}
CONSTANT = {"epsilon": 0.1, "step": {"scale": 0.2, "power": 0}}


def circle(time, radius=1.5, cycle=0.4):
    angle = 2 * np.pi * np.asarray(time) / cycle
    return radius * np.stack([np.cos(angle), np.sin(angle)], axis=-1)


@pytest.mark.parametrize("engine", ["simpy", "array"])
def test_each_gradient_is_taken_at_the_time_of_its_agents_update(engine):
    faults = [{"kind": "jitter", "time": "9ms"}, {"kind": "straggler", "agents": [2], "factor": 5}]
    keys = {"problem": TRACKING, "algorithm": CONSTANT, "rounds": 30}
    times = np.zeros((31, 10))
    for update in only(events(faults, **keys), "update"):
        times[update.round, update.agent] = update.time / 1e9
    assert np.ptp(times[5]) > 0
    A, B = weights(study(**keys).plans[0].task.graph)
    x = y = np.zeros((10, 2))
    for k in range(1, 31):
        pull = 0.2 * (x - POINTS - circle(times[k]))
        x, y = A @ x + 0.1 * y - pull, x - A @ x + B @ y - 0.1 * y
    results = run(**keys, run=[{"faults": faults}], options={"engine": engine})
    np.testing.assert_allclose(results.estimates(1)[0], x)
    first, last = POINTS.mean(axis=0) + circle([0, times.max()])
    assert results.run(1)["residual"] == pytest.approx(
        np.linalg.norm(x - last) / np.linalg.norm(first) / np.sqrt(10)
    )
    assert results.run(1)["gap"] == pytest.approx(5 * np.sum((x.mean(axis=0) - last) ** 2))
    frames = results.run(1)["replay"]["frames"]
    star = POINTS.mean(axis=0) + circle(frames["time"])
    np.testing.assert_allclose(frames["optimum"], star, atol=1e-4)


class Tracker(ddps_sim.Algorithm):
    kind = "tracker"
    pulled = ("x",)
    pushed = ("y",)
    tracks_gradient = True
    step_power = 0

    def start(self, x, local):
        return {"x": x, "y": local.gradient(x), "g": local.gradient(x)}

    def update(self, state, mixed, local):
        x = mixed["x"] - local.step * state["y"]
        g = local.gradient(x)
        return {"x": x, "y": mixed["y"] + g - state["g"], "g": g}


def test_the_lag_grows_with_the_length_of_a_round_as_independent_figures_say():
    results = run(
        network=tomllib.loads((CASES / "paper_size.toml").read_text())["network"],
        problem={"kind": "tracking"},
        algorithm=Tracker(step={"scale": 0.2}),
        run=[{"faults": [{"kind": "delay", "time": time}]} for time in ("6ms", "18ms")],
        rounds=600,
    )
    lags = [each["residual"] * np.linalg.norm(results.optimum) for each in results["runs"]]
    assert lags == pytest.approx([0.10, 0.20, 0.39], abs=0.006)
    assert {each["verdict"] for each in results["runs"]} == {"tracking"}
    assert results.run(2)["control"]["residual"] == results.run(0)["residual"]
    assert results.run(2)["causes"][0]["fault"] == "delay"


def test_each_way_of_failing_to_follow_gets_its_cause_and_a_remedy():
    straggler = {"kind": "straggler", "agents": [3], "factor": 5}
    results = judged(
        network={"latency": "1ms", "compute": "5ms"},
        problem={"kind": "tracking", "cycle": "4s"},
        algorithm={"kind": "push-pull", "step": {"scale": 0.3}},
        rounds=400,
        run=[
            {"name": "waiting", "faults": [straggler]},
            {"name": "shrinking", "algorithm": {"kind": "ddps", "step": {"scale": 0.3}}},
            {"name": "lossy", "faults": [{"kind": "loss", "rate": 0.3}]},
            {"name": "wild", "algorithm": {"step": {"scale": 30}}},
        ],
    )
    verdicts = [each["verdict"] for each in results["runs"]]
    assert verdicts == ["tracking", "tracking", "biased", "biased", "unstable"]
    assert results.run(0)["advice"] == "None needed."
    assert 'protocol.mode = "slotted"' in results.run("waiting")["advice"]
    assert "cannot keep up" in results.run("shrinking")["summary"]
    assert "running-sum" in results.run("lossy")["advice"]


class Drifting(ddps_sim.MovingProblem):
    """Its optimum is the mean of the agents' numbers, weighted by them, plus the time."""

    kind = "drifting"
    stop: float = 1e9

    def evaluate(self, x, agent, time):
        offset = x - agent - min(time, self.stop)
        return (1 + agent) * offset @ offset / 2, (1 + agent) * offset


def test_the_optimum_of_a_moving_problem_of_ones_own_is_found_at_each_time():
    keys = {"network": {"agents": 3}, "algorithm": {"kind": "push-pull", "step": {"scale": 0.1}}}
    results = run(problem=Drifting(features=1), **keys, rounds=300)
    best = 8 / 6 + results.run(0)["sim_time"]
    distance = np.sqrt(np.mean((results.estimates(0) - best) ** 2))
    assert results.run(0)["residual"] == pytest.approx(distance / (8 / 6), rel=1e-4)
    assert results.run(0)["verdict"] == "tracking"
    stopping = run(problem=Drifting(features=1, stop=0.1), **keys, rounds=600)
    assert stopping.run(0)["verdict"] == "converging"


def test_a_wrong_formula_for_the_optimum_is_refused():
    class Wrong(Drifting):
        kind = "wrong"

        def optimum_at(self, time, data):
            return np.array([8 / 6 + 2 * time])

    with pytest.raises(ddps_sim.InputError, match=r"not its minimiser at the time 0\.37 s"):
        run(problem=Wrong(features=1), network={"agents": 3})


@pytest.mark.parametrize("keys", [{"l2": 2.0}, {"l1": 3.0}, {"constraint": "box"}])
def test_tracking_has_the_right_optimum_with_a_penalty_or_a_set(keys):
    target = study(problem=TRACKING | keys).plans[0].target
    free = POINTS.mean(axis=0) + circle(0.13)
    expected = {"l2": free / 1.4, "l1": free - free.clip(-0.3, 0.3), "constraint": free.clip(-1, 1)}
    assert target.optima_at(np.array([0.13]))[0] == pytest.approx(expected[next(iter(keys))])


def test_only_a_moving_optimum_has_the_verdict_tracking():
    assert "tracking" not in run().run(0)["verdicts"]
