"""Verdicts, causes and comparisons of runs whose end is known from runs 15 times as long."""

import json

import numpy as np
import pytest
from helpers import CASES, command, judged, run

import ddps_sim

pytestmark = pytest.mark.slow
STRAGGLING = {
    "network": {"agents": 8, "compute": {"kind": "exponential", "mean": "2ms"}},
    "problem": {"kind": "least-squares", "features": 5, "constraint": "none"},
    "faults": [
        {"kind": "loss", "rate": 0.2},
        {"kind": "jitter", "time": "10ms"},
        {"kind": "straggler", "agents": [0], "factor": 4},
    ],
    "protocol": {"mode": "async", "recovery": "running-sum"},
}


def case(name, overrides=None, **options):
    scenario = ddps_sim.Scenario.load(CASES / "diagnosis" / f"{name}.toml", overrides)
    return run(scenario, options=options)["runs"][-1]


@pytest.mark.parametrize(
    ("name", "verdict", "fault", "words", "end"),
    [
        ("declared_flaw_is_false", "converging", None, "falls to 0.00036 by round 16,000", None),
        ("far_start_hides_bias", "biased", None, "dps counts some agents more", None),
        ("flat_called_too_early", "biased", "loss", "a wrong answer", 1),
        ("flat_constant_step_too_early", "biased", "switching", "level", 0.022),
        ("floor_off", "biased", "loss", "stopped", 0.00043),
        ("late_blow_up_called_converged", "unstable", "switching", "weight that vanishes", None),
        ("over_40_agents_unweighed", "biased", "straggler", "wrong answer", None),
        ("payload_floor_called_converging", "biased", "quantize", "changes the numbers", 0.084),
        ("protocol_blamed_on_fault", "biased", None, 'mode = "async" upsets extra', 0.3),
        ("rare_fault_not_yet_struck", "biased", "churn", "forgets", None),
        ("restart_blamed_on_pace", "biased", "crash", "forgets", 0.023),
        ("thrashing_too_early", "unstable", None, "past the limit", None),
        ("trials_with_random_links", "biased", "loss", "lost messages", 0.0085),
        ("choco_drift_blamed_on_lost_data", "biased", "crash", "drift away", None),
        ("late_liar_has_no_cause", "biased", "byzantine", "changes the numbers", 1.7),
        ("nonlinear_rule_called_converging", "biased", "straggler", "level", 0.012),
        ("payload_noise_called_converging", "biased", "quantize", "changes the", None),
    ],
)
def test_the_verdict_and_its_cause(name, verdict, fault, words, end, no_advice):
    found = case(name)
    assert found["verdict"] == verdict and words in found["summary"]
    assert [cause["fault"] for cause in found["causes"][:1]] == [fault] * (verdict != "converging")
    assert "data of agent" not in found["summary"]
    if end:
        assert found["predicted_residual"] == pytest.approx(end, rel=0.2)


def test_running_on_changes_none_of_the_run_s_own_results(verdicts_only):
    plain, checked = (case("floor_off", {"look_ahead": factor}) for factor in (1, 8))
    assert plain["curves"] == checked["curves"]
    assert plain["trials"][0]["fingerprint"] == checked["trials"][0]["fingerprint"]
    assert (plain["checked"]["rounds"], checked["checked"]["rounds"]) == (1000, 8000)
    assert "Judged on its own 1,000 rounds" in plain["summary"]
    longer = case("floor_off", {"look_ahead": 1, "rounds": 8000})
    assert checked["checked"]["residual"] == pytest.approx(longer["residual"], rel=0.01)


def test_a_fault_that_has_not_struck_is_mentioned():
    early = case("rare_fault_not_yet_struck", {"look_ahead": 1})
    assert 'The fault "churn" had not struck by round 2,000' in early["summary"]


@pytest.mark.parametrize(
    "name",
    [
        "restart_blamed_on_pace",
        "advice_hold_is_worse",
        "advice_power_stalls",
    ],
)
def test_advice_leaves_a_longer_run_better_off(name):
    found = case(name)
    lines = found["advice"].removeprefix("Set ").partition(". It was tried")[0].split(" and ")
    place = "" if name == "advice_power_stalls" else "run.0."
    changes = {place + key: json.loads(value) for key, value in (s.split(" = ") for s in lines)}
    advised = case(name, changes | {"rounds": 30_000, "look_ahead": 1}, engine="array")
    assert advised["residual"] < found["checked"]["residual"] / 2


def test_a_remedy_that_blows_up_later_is_not_called_converging():
    remedies = case("explain_remedy_blows_up", explain=True)["remedies"]
    (sums,) = (each for each in remedies if each["set"] == {"protocol.recovery": "running-sum"})
    assert sums["verdict"] == "unstable"


@pytest.mark.parametrize("seed", range(6))
def test_estimates_that_have_stopped_are_never_too_early_to_judge(seed):
    class Private(ddps_sim.Algorithm):
        kind, pulled = "private", ("v",)

        def start(self, x, local):
            return {"x": x, "v": x + local.normal(2)}

        def update(self, state, mixed, local):
            return {"x": mixed["v"], "v": mixed["v"] + local.normal(2) * 0.9**local.round}

    network, problem = {"topology": "complete", "agents": 5}, {"kind": "consensus", "features": 2}
    keys = {"network": network, "problem": problem, "algorithm": Private(), "look_ahead": 1}
    assert judged(seed=seed, rounds=1000, **keys).run(0)["verdict"] == "biased"


def test_a_push_sum_weight_that_vanishes_is_named_whatever_the_step():
    tiny = {"kind": "push-diging", "step": {"scale": 1e-8}}
    runs = [{"algorithm": each} for each in ("subgradient-push", "push-diging", tiny)]
    for each in judged(rounds=1000, run=runs, **STRAGGLING)["runs"][1:]:
        assert each["verdict"] == "unstable" and "weight that vanishes" in each["summary"]
        assert "Set algorithm.step" not in each["advice"] and "still unstable" in each["advice"]
        assert "weight" in " ".join(each["warnings"])


@pytest.mark.parametrize("top", ["push-diging", "ddps"])
def test_an_agent_that_joins_late_makes_a_weight_vanish(top, no_advice):
    tiny = {"kind": "push-diging", "step": {"scale": 1e-12}}
    *failing, evicting = judged(
        rounds=2000,
        network={"topology": "ring", "agents": 6, "undirected": True},
        problem={"kind": "quadratic", "features": 2, "constraint": "none"},
        algorithm=top,
        faults=[{"kind": "crash", "agents": [3], "start": "0s", "end": "3s"}],
        run=[
            {"algorithm": "push-diging"},
            {"algorithm": tiny},
            {"algorithm": "push-diging", "protocol": {"evict": "0ms"}},
        ],
    )["runs"][1:]
    assert all("weight that vanishes" in each["summary"] for each in failing)
    assert evicting["verdict"] == "converging"


def test_a_run_is_compared_with_its_own_method_on_a_perfect_network():
    faulty = {"faults": [{"kind": "loss", "rate": 0.2}], "protocol": {"recovery": "running-sum"}}
    method = {"algorithm": {"kind": "push-pull", "step": {"scale": 0.002}}}
    results = judged(rounds=300, problem={"features": 5}, run=[method | faulty, method])
    lossy, perfect = results.run(1), results.run(2)
    assert lossy["control"]["ratio"] == pytest.approx(lossy["residual"] / perfect["residual"])
    assert "that of push-pull on a perfect network" in lossy["summary"]


def test_a_step_that_differs_from_the_ideal_s_is_told_and_not_charged_to_the_faults(verdicts_only):
    ideal, straggling = judged(rounds=3000, **STRAGGLING)["runs"]
    assert straggling["verdict"] == "converging" and straggling["control"]["ratio"] < 5
    same = straggling["algorithm_keys"] == ideal["algorithm_keys"]
    assert same or "as in the ideal run" in " ".join(straggling["evidence"])


@pytest.mark.parametrize(
    ("name", "by_hand"),
    [
        ("auto_step_ignores_power", 0.37),
        ("auto_step_shrunk_by_straggler", 0.16),
        ("auto_step_timid_tracker", 0.0026),
    ],
)
def test_the_automatic_step_is_about_as_good_as_one_picked_by_hand(name, by_hand):
    chosen = case(name, {"look_ahead": 1})
    assert 1 / 4 < chosen["algorithm_keys"]["step"]["scale"] / by_hand < 4
    assert chosen["residual"] < 0.02


def test_the_automatic_step_gets_near_the_optimum_of_one_hot_data_with_no_set():
    ideal = case("onehot")
    assert ideal["verdict"] == "converging" and ideal["residual"] < 0.1


@pytest.mark.parametrize(
    ("name", "key", "ends", "truth"),
    [
        ("limit_holds_while_unstable", "faults.0.time", ("0ms", "120ms"), (60, 90)),
        ("limit_measures_the_auto_step", "faults.0.factor", (1, 30), (12.8, 25)),
    ],
)
def test_a_limit_is_where_long_runs_begin_to_fail(name, key, ends, truth):
    path = CASES / "diagnosis" / f"{name}.toml"
    found = json.loads(command("limit", path, "--json", "--vary", key, "--between", *ends).out)
    assert truth[0] <= float(str(found["holds"]).removesuffix("ms")) < truth[1]
    assert "algorithm.step.scale" in found["held"]


def test_agents_that_forget_again_and_again_never_count_as_converging(no_advice):
    churn = {"kind": "churn", "agents": [1], "up": "10s", "down": "100ms", "state": "forget"}
    runs = [{"faults": [churn | more]} for more in ({}, {"end": "12s"})]
    keys = {"network": {"topology": "complete", "agents": 5}, "rounds": 1000, "algorithm": "dps"}
    _, endless, ending = judged(run=runs, **keys)["runs"]
    assert (endless["verdict"], ending["verdict"]) == ("biased", "converging")
    assert endless["causes"][0]["fault"] == "churn"


def test_a_costly_payload_fault_is_followed_until_its_harm_shows(verdicts_only):
    class Saturate(ddps_sim.PayloadFault):
        kind = "saturate"

        def distort_all(self, payloads):
            return 20 * np.tanh(payloads.values / 20)  # running totals outgrow this in the end

    found = judged(
        seed=298443,
        rounds=2000,
        network={"topology": "complete", "agents": 6},
        problem={"kind": "hinge", "features": 7},
        faults=[Saturate()],
        protocol={"recovery": "running-sum"},
    ).run(1)
    assert found["control"]["ratio"] < 1.1 and found["verdict"] == "biased"


def test_a_rare_restart_is_not_blamed_for_a_method_s_own_bias(no_advice):
    churn = {"kind": "churn", "agents": [1], "up": "20s", "down": "1s", "state": "forget"}
    found = judged(
        seed=371195,
        rounds=500,
        network={"topology": "grid", "agents": 7},
        problem={"kind": "quadratic", "features": 5},
        algorithm="dps",
        faults=[churn],
    ).run(1)
    assert [cause["fault"] for cause in found["causes"]] == [None]


def test_a_remedy_that_lowers_no_error_is_not_advised():
    found = judged(
        seed=670050,
        rounds=500,
        network={"topology": "exponential", "latency": "3ms", "compute": "3ms"},
        problem={"kind": "geometric-median", "features": 7},
        faults=[{"kind": "churn", "agents": [1], "up": "300ms", "down": "50ms"}],
    ).run(1)
    assert found["verdict"] == "biased" and "running-sum" not in found["advice"]
