"""The user's own measure, and measuring against the honest agents."""

import numpy as np
import pytest
from helpers import QUICK, run, study, trial

import ddps_sim
from ddps_sim import Metric

LOSS = {"kind": "loss", "rate": 0.2}
STEPS = {"sweep": {"algorithm.step.scale": [0.001, 0.01, 0.1]}, "best": "algorithm.step.scale"}


def length(x, at=None):
    return np.linalg.norm(x.mean(axis=0))


@pytest.mark.parametrize("engine", ["simpy", "array"])
def test_a_metric_sees_its_own_trials_round_time_and_state(engine):
    metrics = {
        "k": Metric(lambda x, at: at.round),
        "t": Metric(lambda x, at: at.time),
        "apart": Metric(lambda x, at: np.abs(at.state["x"] - x).max() + len(at.state["y"])),
    }
    jitter = {"faults": [{"kind": "jitter", "time": "4ms"}]}
    results = run(run=[jitter], trials=3, options={"metrics": metrics, "engine": engine})
    np.testing.assert_array_equal(results.curve(1, "k"), results.curve(1, "round"))
    np.testing.assert_array_equal(results.curve(1, "t"), results.curve(1, "time"))
    assert (results.curve(1, "apart") == 10).all()
    assert results.plot("apart").axes[0].get_ylabel() == "apart"


@pytest.mark.parametrize(("higher_is_better", "best"), [(False, 0), (True, 2)])
def test_a_metric_chooses_the_best_run_and_fills_the_grid(higher_is_better, best, tmp_path):
    options = {"metrics": {"length": Metric(length, higher_is_better)}, "out": tmp_path}
    results = run(run=[STEPS], report={"measure": "length"}, options=options)
    runs = results["runs"][1:]
    assert [each["best"] for each in runs] == [at == best for at in range(3)]
    lengths = [length(results.estimates(at)[0]) for at in (1, 2, 3)]
    assert [each["measured"] for each in runs] == pytest.approx(lengths)
    assert f"best {lengths[best]:#.3g}" in (tmp_path / "report.html").read_text()


def test_a_run_that_overflows_is_not_the_best_by_a_measure_that_should_be_high():
    problem = {"kind": "least-squares", "features": 3, "constraint": "none"}
    steps = STEPS | {"sweep": {"algorithm.step.scale": [0.01, 1e12]}}
    options = {"metrics": {"length": Metric(length, higher_is_better=True)}}
    results = run(problem=problem, run=[steps], report={"measure": "length"}, options=options)
    assert results.run(1)["best"]


def test_the_tolerance_is_for_the_measure():
    keys = {
        "problem": {"samples": 400, "features": 4, "holdout": 0.5, "start": [0, 0, -0.5, 0.5]},
        "algorithm": {"step": {"scale": 0.02}},
        "report": {"measure": "Held_out_accuracy"},
        "tolerance": 0.6,
    }
    results = run(**keys)
    below = results.curve(0, "round")[results.curve(0, "held-out-accuracy") < 0.6]
    assert 1 < below.max() == results.run(0)["rounds_to_tolerance"] - 1
    assert trial(run(**keys, stop_at_tolerance=True), 0)["rounds"] <= below.max() + 1


def test_limit_goes_by_a_metric():
    """The agents' mean moves by the step times the mean gradient, which is 1 here."""
    slope = {"kind": "quadratic", "q": [[[1e-9]]] * 10, "b": [[1.0]] * 10}
    scenario = QUICK | {
        "problem": slope | {"constraint": {"kind": "ball", "radius": 100.0}},
        "algorithm": {"step": {"power": 0}},
        "report": {"measure": "length"},
        "tolerance": 2.0,
    }
    found = ddps_sim.limit(
        scenario,
        vary="algorithm.step.scale",
        between=(0.01, 0.1),
        metrics={"length": Metric(length, higher_is_better=True)},
    )
    assert found["fails"] < 2 / 50 <= found["holds"] < 1.02 * found["fails"]
    assert (found["measure"], found["higher_is_better"]) == ("length", True)


@pytest.mark.slow
def test_worst_goes_by_a_metric():
    scenario = QUICK | {"network": {"agents": 4}, "report": {"measure": "first"}}
    scenario["run"] = [{"faults": [{"kind": "loss", "rate": 0.6, "agents": [0]}]}]

    def first(x, at):
        return x[:, 0].mean()

    def worst(higher_is_better):
        return ddps_sim.worst(scenario, place=0, metrics={"first": Metric(first, higher_is_better)})

    sweep = {"sweep": {"faults.0.agents": [[0], [1], [2], [3]]}}
    options = {"metrics": {"first": Metric(first)}}
    each = run(scenario | {"run": [scenario["run"][0] | sweep]}, options=options)["runs"][1:]
    values = [own["measured"] for own in each]
    assert worst(False)["measured"] == pytest.approx(max(values))
    assert worst(True)["measured"] == pytest.approx(min(values))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"report": {"measure": "accuracy"}}, 'no measure "accuracy".*from Python'),
        ({"report": {"measure": "held-out-loss"}}, "no rows are held out"),
        ({"report": {"measure": "residual"}, "problem": {"convex": False}}, "stationarity"),
        (
            {
                "report": {"measure": "held-out-accuracy"},
                "problem": {"features": 2, "holdout": 0.2},
                "stop_at_tolerance": True,
            },
            "tolerance: it is not set",
        ),
    ],
)
def test_a_measure_that_the_runs_lack_is_refused(keys, words):
    with pytest.raises(ddps_sim.InputError, match=words):
        study(**keys)


NINE = {
    "network": {"topology": "complete", "agents": 9},
    "algorithm": {"kind": "trimmed-mean", "trim": 2},
    "problem": {
        "kind": "quadratic",
        "q": [[[1]]] * 9,
        "b": [[b] for b in (50, 50, -3, -2, -1, 0, 1, 2, 3)],
        "start": [5],
        "constraint": "none",
        "l2": 0.9,
    },
    "measure_against": "honest",
}


def test_a_run_with_liars_can_be_measured_against_its_honest_agents():
    liars = {"kind": "byzantine", "agents": [0, 1], "attack": "sign-flip"}
    results = run(**NINE, faults=[liars], rounds=1000)
    honest = results.estimates(1)[0, 2:, 0]
    assert results.run(1)["optimum"]["x"] == pytest.approx([0], abs=1e-8)
    assert results.run(1)["residual"] == pytest.approx(np.sqrt(np.mean(honest**2)) / 5)
    assert results.run(1)["residual"] < 0.02
    assert results.run(1)["gap"] == pytest.approx(7 * 0.6 * honest.mean() ** 2)
    assert results.optimum == pytest.approx([100 / 9 / 1.2])


def test_worst_measures_each_place_of_a_liar_against_the_other_agents():
    keys = {"network": {"topology": "complete", "agents": 6}, "measure_against": "honest"}
    keys |= {"problem": {"kind": "least-squares", "features": 2, "constraint": "none"}}
    keys |= {"algorithm": "trimmed-mean", "rounds": 300, "look_ahead": 1}
    liar = {"faults": [{"kind": "byzantine", "agents": [0]}]}
    sweep = {"sweep": {"faults.0.agents": [[agent] for agent in range(6)]}}
    residuals = [each["residual"] for each in run(**keys, run=[liar | sweep])["runs"][1:]]
    found = ddps_sim.worst(keys | {"run": [liar]}, place=0)
    assert found["agents"] == [np.argmax(residuals)] and found["residual"] == max(residuals)


def test_each_trial_is_measured_against_its_own_honest_agents():
    results = run(**NINE, faults=[{"kind": "byzantine", "agents": "20%"}], trials=4)
    b = np.ravel(NINE["problem"]["b"])
    trials = results.run(1)["trials"]
    assert len({tuple(each["agents_left_out"]) for each in trials}) > 1
    for each in trials:
        honest = np.setdiff1d(range(9), list(map(int, each["agents_left_out"])))
        best = b[honest].mean() / 1.2
        distance = np.sqrt(np.mean((np.array(each["x"])[honest] - best) ** 2))
        assert each["residual"] == pytest.approx(distance / abs(5 - best))


def test_an_attack_knows_whose_each_honest_row_is_and_each_messages_weight():
    seen = {}

    class Look(ddps_sim.PayloadFault):
        kind = "look"
        dishonest = True

        def distort_all(self, payloads):
            rows = dict(zip(payloads.honest_agents, payloads.honest[:, 0], strict=True))
            seen[payloads.round] = (
                rows,
                dict(zip(payloads.receiver, payloads.weight, strict=True)),
            )
            return payloads.values

    crash = {"kind": "crash", "agents": ["a"], "start": "100ms", "end": "200ms"}
    edges = [["a", "b"], ["b", "c"], ["c", "d"], ["d", "a"], ["d", "b"]]
    results = run(
        network={"edges": edges},
        algorithm={"kind": "dps", "step": {"scale": 0.1}},
        faults=[Look(agents=["d"]), crash],
        options={"iterates": True},
    )
    before = results.iterates(1)[0, :, :, 0]
    assert seen[5][0] == pytest.approx(dict(zip("abc", before[4], strict=False)))
    assert seen[25][0] == pytest.approx(dict(zip("bc", before[24, 1:], strict=False)))
    assert seen[5][1] == pytest.approx({"a": 1 / 2, "b": 1 / 3})
