"""Simulated time and protocols, against closed forms."""

import numpy as np
import pytest
from helpers import events, only, ring, run, trial

PAIR = {"edges": ring(2), "latency": "5ms", "compute": "1ms"}
MS = 10**6


def one(faults=(), protocol=None, **keys):
    return run(
        run=[{"faults": list(faults), "protocol": protocol or {}}], **{"network": PAIR, **keys}
    )


def test_delay_under_sync_changes_the_time_and_not_the_iterates():
    jitter = {"kind": "delay", "time": {"kind": "pareto", "scale": "3ms", "shape": 1.2}}
    results = one([jitter, {"kind": "straggler", "agents": [2]}], network={"topology": "paper"})
    assert trial(results, 1)["x"] == trial(results, 0)["x"]
    assert trial(results, 1)["sim_time"] > 2 * trial(results, 0)["sim_time"]
    assert "same answer" in results.run(1)["summary"]


def test_constant_times_add_up():
    results = one(
        [{"kind": "delay", "time": "2ms"}, {"kind": "delay", "time": "0.3ms"}], rounds=1000
    )
    assert (trial(results, 0)["sim_time"], trial(results, 1)["sim_time"]) == (6.0, 8.3)
    means = {key: span["mean"] for key, span in trial(results, 1)["timing"].items()}
    assert means == pytest.approx({"round": 0.0083, "wait": 0.0073, "latency": 0.0073})


def test_a_ring_goes_at_the_pace_of_its_mean_link():
    slow = {"links": [[0, 1]], "latency": "45ms"}
    results = run(rounds=400, network={"edges": ring(4), "override": [slow]})
    assert trial(results, 0)["sim_time"] == 400 * (1 + (45 + 5 + 5 + 5) / 4) / 1000


def test_a_slow_agent_sets_the_pace():
    results = run(rounds=100, network=PAIR | {"override": [{"agents": [1], "compute": "20ms"}]})
    assert trial(results, 0)["sim_time"] == (100 * 20 + 5) / 1000


@pytest.mark.parametrize("protocol", [{"period": "6ms"}, {"timeout": "5ms"}])
def test_a_message_that_arrives_exactly_at_the_deadline_is_in_time(protocol):
    assert trial(one([], protocol))["messages"]["late"] == 0
    messages = trial(one([{"kind": "delay", "time": "1ns"}], protocol))["messages"]
    assert messages["late"] == messages["sent"] == 100


@pytest.mark.parametrize("mode", ["slotted", "async"])
def test_on_an_instant_network_every_mode_gives_the_ideal_iterates(mode):
    results = one([], {"mode": mode}, network={"topology": "paper", "latency": "0ms"})
    assert trial(results, 1)["x"] == trial(results, 0)["x"]


def test_the_automatic_mode_and_period_are_stated():
    spread = {"latency": {"kind": "lognormal", "median": "5ms"}}
    results = run(rounds=500, network=spread, run=[{"faults": ["loss"]}, {"faults": ["delay"]}])
    assert [each["mode"] for each in results["runs"]] == ["sync", "slotted", "sync"]
    mode, period = results.run(1)["choices"][:2]
    assert 'mode = "slotted"' in mode and period.startswith("Each round lasts")
    assert trial(results)["messages"]["late"] < 0.001 * trial(results)["messages"]["sent"]


@pytest.mark.parametrize("recovery", ["none", "running-sum", "retransmit"])
def test_a_sync_run_that_cannot_finish_says_who_waits(recovery):
    cut = {"kind": "outage", "links": [[0, 1]], "start": "13ms"}
    stalled = one([cut], {"mode": "sync", "recovery": recovery}, rounds=2000).run(1)
    assert stalled["verdict"] == "stalled"
    assert "agent 1 waits for agent 0's round-3 message" in stalled["summary"]
    assert stalled["trials"][0]["waits"][1] == {"round": 4, "agent": "0", "for": "1"}
    assert stalled["sim_time"] == 0.018


def test_a_retransmission_costs_one_retry_time_and_one_message():
    drop = {"kind": "drop", "links": [[0, 1]], "rounds": [4]}
    result = trial(one([drop], {"mode": "sync", "recovery": "retransmit", "retry": "30ms"}))
    assert result["sim_time"] == pytest.approx(50 * 0.006 + 0.030)
    assert result["overhead"] == {"duplicates": 0, "retransmissions": 1, "acks": 100}
    assert (result["messages"]["sent"], result["messages"]["dropped"]) == (101, 1)


def test_retransmissions_follow_the_geometric_law_and_lost_acks_do_no_harm():
    protocol = {"mode": "sync", "recovery": "retransmit", "ack_loss": 0.2}
    results = one([{"kind": "loss", "rate": 0.3}], protocol, rounds=3000)
    messages = trial(results)["messages"]
    assert messages["sent"] / 6000 == pytest.approx(1 / (0.7 * 0.8), rel=0.03)
    assert messages["delivered"] == 6000 and messages["redundant"] > 1000
    assert trial(results, 1)["x"] == trial(results, 0)["x"]


def test_retransmission_outlasts_a_crash():
    crash = {"kind": "crash", "agents": [1], "start": "20ms", "end": "60s"}
    results = one([crash], {"mode": "sync", "recovery": "retransmit"})
    assert trial(results, 1)["x"] == trial(results, 0)["x"]
    assert 60 < trial(results)["sim_time"] < 64


def test_a_slotted_straggler_skips_slots():
    seen = events(
        [{"kind": "straggler", "agents": [0], "factor": 15}], {"period": "6ms"}, network=PAIR
    )
    assert [event.round for event in only(seen, "update", agent=0)] == list(range(3, 51, 3))
    assert len(only(seen, "update", agent=1)) == 50


def test_a_crashed_agent_is_silent_and_deaf_and_then_rejoins_on_the_clock():
    crash = {"kind": "crash", "agents": [0], "start": "60ms", "end": "100ms"}
    seen = events([crash], network=PAIR)
    times = np.array([event.time for event in only(seen, "send", link=(0, 1))]) / MS
    assert times[9:11].tolist() == [55, 103]
    assert [event.time / MS for event in only(seen, "drop")] == [66, 72, 78, 84, 90, 96]


def test_metrics_leave_out_the_dead_and_the_dishonest():
    faults = [
        {"kind": "crash", "agents": [5], "start": "50ms"},
        {"kind": "byzantine", "agents": [1]},
    ]
    results = one(faults, network={"topology": "paper"})
    rest = np.delete(results.estimates(1)[0], [1, 5], axis=0)
    expected = np.linalg.norm(rest - results.optimum) / np.linalg.norm(0 * rest - results.optimum)
    assert trial(results)["residual"] == pytest.approx(expected)
    assert "1 and 5 are dead or lying, so the figures cover the other 8" in " ".join(
        results.run(1)["evidence"]
    )


def test_rounds_to_the_tolerance_are_exact():
    reached = run(rounds=600, tolerance=0.05).run(0)
    rounds = int(reached["rounds_to_tolerance"])
    assert run(rounds=rounds).run(0)["residual"] <= 0.05 < run(rounds=rounds - 1).run(0)["residual"]
    assert reached["time_to_tolerance"] == pytest.approx(0.006 * rounds)


@pytest.mark.parametrize("end", [{}, {"end": "200ms"}])
def test_eviction_lets_sync_agents_go_on_and_takes_a_restarted_agent_back(end):
    crash = {"kind": "crash", "agents": [1], "start": "30ms", **end}
    results = one([crash], {"mode": "sync", "evict": "50ms"}, network={"topology": "paper"})
    assert trial(results)["rounds"] == 50 and not trial(results)["waits"]
    assert trial(results)["agents_measured"] == (10 if end else 9)
    assert 0.34 < trial(results)["sim_time"] < 0.37
