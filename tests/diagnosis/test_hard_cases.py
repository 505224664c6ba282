"""Runs that invite a wrong verdict, cause or remedy. Each is a file in cases/diagnosis/."""

import json
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from helpers import CASES, command, judged, run

import ddps_sim
from ddps_sim.study.execution import runner
from ddps_sim.study.execution.batch import run_batch

pytestmark = pytest.mark.slow


def case(name, explain=False, **overrides):
    path = CASES / "diagnosis" / f"{name}.toml"
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    scenario = ddps_sim.Scenario.load(path, overrides, plugins=path.parent.glob(f"{name}.py"))
    runs = run(scenario, options={"explain": explain, "engine": "array"})["runs"]
    return runs[1:] or runs


def blamed(each):
    return [cause["fault"] for cause in each["causes"]]


def test_a_dead_agent_pins_those_who_hold_its_value():
    hold, skip = case("crash_cause")
    assert hold["verdict"] != "converging" and skip["verdict"] == "biased"
    assert blamed(hold) == ["crash"] and "data" not in hold["summary"] and "data" in skip["summary"]
    early = case("crash_cause", run__0__faults__0__start="100ms")[0]
    assert "last value of the dead agent 1" in early["summary"] and "skip" not in early["advice"]


def test_growth_is_found_behind_the_projection(no_advice):
    (hidden,) = case("duplicate_blowup", algorithm__epsilon=0.2)
    (longer,) = case("duplicate_blowup", algorithm__epsilon=0.2, rounds=6000)
    assert hidden["verdict"] == "unstable" and blamed(hidden) == ["duplicate"]
    assert np.max(longer["agents"]["surplus"]) > 100 * np.max(hidden["agents"]["surplus"])


def test_automatic_epsilon_allows_for_duplicates(verdicts_only):
    (chosen,) = case("duplicate_blowup")
    assert chosen["verdict"] == "biased" and np.max(chosen["agents"]["surplus"]) < 100


def test_the_limit_on_epsilon_under_bursts_and_switching(verdicts_only):
    checked = ddps_sim.check(CASES / "diagnosis" / "false_limit.toml")["runs"][1:]
    assert [each["epsilon_limit"] for each in checked] == pytest.approx([0.30, 0.85], rel=0.1)
    assert [each["verdict"] for each in case("false_limit")] == ["unstable", "converging"]


def test_a_delay_that_starts_late(no_advice):
    usual = ddps_sim.check(CASES / "diagnosis" / "late_delay.toml")["runs"][0]["epsilon"]
    (given,) = case("late_delay", algorithm__epsilon=usual)
    assert given["verdict"] == "unstable" and "past the limit" in given["summary"]
    assert case("late_delay", rounds=10_000)[0]["residual"] < 0.05


def test_a_slow_run_has_not_levelled_off():
    assert case("levelled_off")[0]["verdict"] == "converging"


def test_long_bursts_only_delay_running_sums(verdicts_only):
    (bursts,) = case("long_bursts")
    assert bursts["verdict"] == "converging" and bursts["control"]["ratio"] > 10
    assert case("long_bursts", rounds=200_000, look_ahead=1)[0]["residual"] < 0.001


@pytest.mark.parametrize("rounds", [1000, 8000, 32_000])
def test_a_slow_swing_is_told_from_instability(rounds, verdicts_only):
    auto, past = case("long_delay", rounds=rounds)
    assert auto["verdict"] in ("converging", "undecided") and past["verdict"] == "unstable"


def test_an_overflow_is_blamed_on_the_scale_of_the_step():
    (wild,) = case("overflow")
    scale = float(wild["advice"].partition("algorithm.step.scale = ")[2].partition(". ")[0])
    assert case("overflow", algorithm__step__scale=scale)[0]["residual"] < 0.5


def test_correct_plugins_are_not_called_flawed():
    assert [(r["verdict"], r["causes"]) for r in case("own_algorithms")] == [("converging", [])] * 3


def test_running_sums_are_advised_for_the_payload_faults_that_they_help():
    runs = case("payload_has_remedy")
    advised = [each["name"] for each in runs if "running-sum" in each["advice"]]
    assert advised == ["noise", "quantize"] and "still biased" in runs[0]["advice"]
    assert all(runs[at + 1]["residual"] < runs[at]["residual"] / 2 for at in (0, 2))


def test_push_sum_under_bursts_is_advised_to_change_method():
    for each in case("pushsum_advice"):
        assert each["verdict"] == "unstable" and 'algorithm.kind = "ddps"' in each["advice"]


def test_a_queue_is_not_blamed_on_lost_mass():
    for each in case("queue_cause"):
        assert blamed(each) == ["bandwidth"] and "mass" not in each["summary"]
        assert "running-sum" not in each["advice"]


def test_the_first_advice_for_a_stall_works():
    assert 'recovery = "retransmit"' in case("stall_advice")[0]["advice"]
    assert (
        case("stall_advice", run__0__protocol__recovery="retransmit")[0]["verdict"] == "converging"
    )


def test_a_first_burst_that_hurts_wbsd_is_named(no_advice):
    assert blamed(case("wbsd_first_burst")[0]) == ["burst-loss"]


def test_a_negligible_fault_is_never_blamed(no_advice):
    runs = case("wrong_cause_payload")
    assert list(map(blamed, runs)) == [[None], ["loss"], ["loss"], []]
    assert "dps counts some agents more" in runs[0]["summary"]


def test_a_pilot_measures_the_floor_of_a_plugin_s_fault(verdicts_only):
    class Coin(ddps_sim.faults.losses.Loss):
        kind = "coin"

        def delivery_rate(self):
            return None  # so no closed form applies

    keys = {"problem": {"features": 5}, "rounds": 3000}
    measured, known = (
        judged(faults=[f], **keys).run(1) for f in (Coin(rate=0.3), {"kind": "loss", "rate": 0.3})
    )
    assert "in a test run" in " ".join(measured["evidence"])
    assert measured["weights"] == pytest.approx(known["weights"], abs=0.06)


def test_explain_ranks_causes_names_links_and_tries_remedies():
    faults = [{"kind": "noise", "std": 1e-9}, {"kind": "loss", "rate": 0.6, "links": [[0, 1]]}]
    keys = {"problem": {"features": 5}, "rounds": 600, "network": {"topology": "ring", "agents": 4}}
    explained = judged(faults=faults, options={"explain": True}, **keys).run(1)
    (cause,) = explained["causes"]
    assert cause["fault"] == "loss" and cause["links"][0]["link"] == ["0", "1"]
    assert cause["without"]["verdict"] == "converging" and "It was tried" in explained["advice"]
    for remedy in explained["remedies"][:2]:  # pasted in, each gives what was reported
        own = {f"run.0.{key}": value for key, value in remedy["set"].items()}
        Path("s.toml").write_text(tomli_w.dumps(keys | {"run": [{"faults": faults}]}))
        again = run(ddps_sim.Scenario.load("s.toml", own)).run(1)
        assert again["residual"] == pytest.approx(remedy["residual"])


def test_explain_runs_on_until_it_can_tell():
    (plain,), (explained,) = (
        case("levelled_off", e, rounds=20, look_ahead=1) for e in (False, True)
    )
    assert plain["verdict"] == "undecided" and explained["decided_after"] >= 160


def test_explain_keeps_its_experiments_across_resume(monkeypatch):
    Path("s.toml").write_text('rounds = 300\nproblem = { features = 3 }\nfaults = ["loss"]')
    words, made = ("s.toml", "--explain", "--json"), []

    def counting(batch, *rest):
        made.append(batch.name)
        if len(made) == 12:
            raise KeyboardInterrupt
        return run_batch(batch, *rest)

    monkeypatch.setattr(runner, "run_batch", counting)
    assert command(*words).status == 130
    resumed = json.loads(command(*words, "--resume").out)
    assert resumed["runs"][1]["remedies"] and len(made) == len(set(made)) + 1 > 12


def limit(*words):
    keys = {
        "rounds": 300,
        "tolerance": 0.06,
        "problem": {"features": 3},
        "faults": [{"kind": "loss"}],
    }
    Path("s.toml").write_text(tomli_w.dumps(keys))
    return command("limit", "s.toml", "--json", "--vary", *words)


def test_limit_brackets_the_crossing():
    found = json.loads(limit("faults.0.rate", "--between", 0, 0.9).out)
    assert found["outcome"] == "crosses" and 0 < found["fails"] - found["holds"] < 0.01
    holds, fails = (
        run(ddps_sim.Scenario.load("s.toml", {"faults.0.rate": found[side]})).run(1)["residual"]
        for side in ("holds", "fails")
    )
    assert holds <= 0.06 < fails


@pytest.mark.parametrize(
    ("words", "outcome"),
    [
        (("faults.0.rate", "--between", 0, 0.01), "holds"),
        (("faults.0.rate", "--between", 0.9, 1), "fails"),
        (("algorithm.step.scale", "--between", 1e-4, 100), "not monotone"),
    ],
)
def test_limit_says_when_there_is_no_single_crossing(words, outcome):
    assert json.loads(limit(*words).out)["outcome"] == outcome


@pytest.mark.parametrize(
    "words",
    [
        ("faults.0.rat", "--between", 0, 1),
        ("faults.0.rate", "--between", 0, 2),
        ("faults.0.rate", "--between", "1ms", 1),
    ],
)
def test_limit_refuses_bad_input(words):
    done = limit(*words)
    assert done.status == 2 and done.err.count("\n") == 1


def test_a_rule_that_is_not_linear_gets_no_false_floor():
    network = {"topology": "geometric", "agents": 5, "undirected": True, "weights": "metropolis"}
    problem = {"kind": "geometric-median", "features": 4}
    results = judged(seed=387336, rounds=2000, network=network, problem=problem, algorithm="choco")
    assert results.run(0)["verdict"] == "converging"


def test_a_method_s_own_error_is_named_beside_a_fault_s(no_advice):
    swamped = judged(
        seed=494815,
        rounds=2000,
        network={"latency": "3ms", "compute": "3ms"},
        problem={"kind": "absolute", "features": 4},
        algorithm={"step": {"power": 0}},
        faults=[{"kind": "outage", "down": "30ms", "up": "90ms", "agents": [1]}],
    ).run(1)
    outage, method = swamped["causes"]
    assert outage["fault"] == "outage" and "constant step" in method["what"]
    # The order is that of their shares: the outage more than doubles the control's error.
    assert swamped["checked"]["residual"] > 2 * swamped["control"]["checked"]["residual"]


def test_a_negligible_fault_is_not_blamed_for_an_overflow(no_advice):
    outage = {"kind": "outage", "down": "30ms", "up": "90ms", "agents": [1]}
    wild = judged(
        rounds=800,
        network={"topology": "ring", "agents": 6, "latency": "3ms", "compute": "3ms"},
        problem={"kind": "least-squares", "features": 5},
        algorithm="frost",
        faults=[{"kind": "noise", "std": 1e-12}, outage],
        protocol={"timeout": "8ms", "late": "use"},
    ).run(1)
    assert wild["residual"] is None and blamed(wild) == ["outage"]


def test_of_two_faults_that_partly_cancel_the_one_that_shows_comes_first():
    faults = [{"kind": "loss", "rate": 0.4}, {"kind": "duplicate", "rate": 0.4, "agents": [1]}]
    keys = {"network": {"topology": "grid", "agents": 9}, "problem": {"features": 5}}
    assert (
        blamed(judged(rounds=500, faults=faults, options={"explain": True}, **keys).run(1))[0]
        == "loss"
    )


def test_the_floor_allows_for_messages_that_are_also_late(no_advice):
    latency = {"kind": "exponential", "mean": "5ms"}
    keys = {
        "network": {"topology": "ring", "override": [{"links": [[1, 2]], "latency": latency}]},
        "faults": [{"kind": "loss", "rate": 0.01}],
        "protocol": {"period": "7ms"},
    }
    late = judged(rounds=1000, **keys).run(1)
    assert "late messages" in late["summary"]
    longer = run(rounds=20_000, options={"engine": "array"}, **keys)["runs"][1]
    assert late["predicted_residual"] == pytest.approx(longer["residual"], rel=0.25)
