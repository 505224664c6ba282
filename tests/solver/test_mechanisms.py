"""Two-way failures, informed liars and silent rounds, each against its dense form."""

import itertools

import numpy as np
import pytest
from bowls import BOWLS, ENGINES, ROUNDS, START, STEP, WHEEL, N, gradient, iterates
from helpers import command, events, only, ring, run, study, trial, weights

import ddps_sim


def metropolis():
    return study(network=WHEEL).instance.topology.graph.pull_weights().toarray()


@ENGINES
@pytest.mark.parametrize(
    ("fault", "protocol"),
    [
        ({"kind": "switching", "both_ways": True, "every": 2}, {}),
        ({"kind": "switching", "both_ways": True, "schedule": "one-peer"}, {}),
        ({"kind": "switching", "schedule": "gossip"}, {}),
        (
            {"kind": "burst-loss", "rate": 0.4, "both_ways": True, "links": "50%"},
            {"missing": "skip"},
        ),
        (
            {"kind": "drop", "rounds": [1], "every": 2, "links": [[0, 1]], "both_ways": True},
            {"missing": "skip"},
        ),
    ],
)
def test_edges_that_fail_both_ways_give_symmetric_weights(engine, fault, protocol):
    keys = {"network": WHEEL, "algorithm": {"kind": "dps", "step": STEP}}
    found, results = iterates(engine, faults=[fault], protocol=protocol, **keys)
    failed, x, full = (
        only(events([fault], protocol, rounds=ROUNDS, **keys), "absent", "drop"),
        START,
        metropolis(),
    )
    assert failed and not results.run(1)["warnings"]
    for round in range(1, ROUNDS + 1):
        W = full - np.diag(full.diagonal())
        for sender, receiver in (e.link for e in failed if e.round == round):
            W[receiver, sender] = 0
        assert (W == W.T).all() and (fault.get("schedule") != "gossip" or np.count_nonzero(W) == 2)
        x = x + W @ x - W.sum(axis=1)[:, None] * x
        x -= 0.1 * gradient(x)
        np.testing.assert_allclose(found[round], x, atol=1e-12)


@pytest.mark.parametrize("protocol", [{}, {"mode": "async"}, {"recovery": "retransmit"}])
def test_the_two_directions_stay_in_step_though_one_end_misses_rounds(protocol):
    faults = [
        {"kind": "burst-loss", "rate": 0.4, "burst": 3, "both_ways": True},
        {"kind": "crash", "agents": [0], "start": "30ms", "end": "130ms"},
    ]
    network = {"edges": [[0, 1], [1, 0]], "latency": "0ms", "compute": "1ms"}
    seen = events(faults, {"period": "1ms"} | protocol, network=network, rounds=2000)
    lost = {
        (sent.link, sent.round): after.event == "drop"
        for sent, after in itertools.pairwise(seen)
        if sent.event == "send" and sent.attempt == 1
    }
    both = [(lost[(0, 1), k], lost[(1, 0), k]) for k in range(200, 2000) if ((0, 1), k) in lost]
    assert all(a == b for a, b in both) and np.mean(both) == pytest.approx(0.4, abs=0.06)


def test_gossip_picks_every_edge_equally_often():
    sent = only(
        events([{"kind": "switching", "schedule": "gossip"}], network=WHEEL, rounds=1400), "send"
    )
    counts = np.unique([sorted(event.link) for event in sent], axis=0, return_counts=True)[1] / 2
    assert len(counts) == 7 and ((counts - 200) ** 2 / 200).sum() < 22.5  # χ², at one in a thousand


@pytest.mark.parametrize(
    ("algorithm", "problem"), [("dps", {"kind": "consensus"}), ("extra", BOWLS | {"start": "zero"})]
)
def test_a_fault_that_breaks_a_needed_symmetry_is_warned_of_and_both_ways_mends_it(
    algorithm, problem
):
    fault = {"kind": "switching", "up": 0.5}
    runs = [{"faults": [fault | {"both_ways": both}]} for both in (False, True)]
    _, apart, together = run(
        rounds=1000, network=WHEEL, problem=problem, algorithm=algorithm, run=runs
    )["runs"]
    assert "both_ways = true" in apart["warnings"][0] and apart["residual"] > 0.01
    assert not together["warnings"] and together["residual"] < 1e-12


@ENGINES
@pytest.mark.parametrize("attack", ["alie", "ipm"])
def test_informed_liars_send_what_the_formula_says(engine, attack):
    liars = {"kind": "byzantine", "agents": [0, 4], "attack": attack, "value": 1.5}
    found, _ = iterates(
        engine, network=WHEEL, algorithm={"kind": "dps", "step": STEP}, faults=[liars], trials=2
    )
    x, A, honest = START, metropolis(), [1, 2, 3, 5]
    for round in range(1, ROUNDS + 1):
        sent, mean = x.copy(), x[honest].mean(axis=0)
        sent[[0, 4]] = mean - 1.5 * x[honest].std(axis=0) if attack == "alie" else -1.5 * mean
        x = A @ sent + A.diagonal()[:, None] * (x - sent)
        x -= 0.1 * gradient(x)
        np.testing.assert_allclose(found[round], x, atol=1e-12)


def test_the_ledger_books_what_informed_liars_add_to_the_mass():
    liar = {"kind": "byzantine", "agents": [0], "attack": "alie", "values": ["y"]}
    keys = {
        "problem": {"kind": "consensus", "features": 2, "start": START.tolist()},
        "faults": [liar],
        "rounds": 5,
    }

    class Watched(ddps_sim.Algorithm):
        kind, pushed = "watched", ("y",)

        def start(self, x, local):
            return {"x": x, "y": x}

        def update(self, state, mixed, local):
            return {"x": mixed["y"], "y": mixed["y"]}

    results = run(network={"edges": ring(N)}, algorithm=Watched(), **keys)
    change = np.linalg.norm(np.sum(trial(results)["x"], axis=0) - START.sum(axis=0))
    assert trial(results)["mass"]["altered"] == pytest.approx(change) and change > 0.1


class Triggered(ddps_sim.Algorithm):
    """Sends only when x has moved far enough from what it last sent."""

    kind, pulled = "triggered", ("x",)

    def start(self, x, local):
        return {"x": x, "told": x + np.inf}

    def sends(self, state, local):
        return np.linalg.norm(state["x"] - state["told"], axis=1, keepdims=True) > 0.1

    def update(self, state, mixed, local):
        x = mixed["x"] - local.step * local.gradient(state["x"])
        return {"x": x, "told": np.where(local.sent, state["x"], state["told"])}


@ENGINES
def test_a_silent_agent_s_last_value_stands_and_its_messages_are_not_counted(engine):
    found, results = iterates(engine, network=WHEEL, algorithm=Triggered(step=STEP))
    x, told, A, messages = START, START + np.inf, metropolis(), [0]
    for round in range(1, ROUNDS + 1):
        sends = np.linalg.norm(x - told, axis=1) > 0.1
        told = np.where(sends[:, None], x, told)
        messages.append(messages[-1] + sends @ ((A > 0).sum(axis=0) - 1))
        x = A @ told + A.diagonal()[:, None] * (x - told) - 0.1 * gradient(x)
        np.testing.assert_allclose(found[round], x, atol=1e-12)
    assert trial(results, 0)["messages"]["sent"] == messages[-1] < 14 * ROUNDS / 2
    assert results.curve(0, "bytes")[0].tolist() == [16 * count for count in messages]
    assert len(results.run(0)["replay"]["messages"]) == messages[13]


def test_a_fixed_threshold_leaves_a_floor():
    keys = {"network": WHEEL, "problem": BOWLS, "rounds": 2000, "look_ahead": "auto"}
    assert run(algorithm=Triggered(step={"scale": 0.1}), **keys).run(0)["verdict"] == "biased"


@ENGINES
def test_between_exchanges_each_agent_steps_alone(engine):
    algorithm = {"epsilon": 0.05, "step": STEP, "send_every": 3}
    found, results = iterates(engine, network={"edges": ring(N)}, algorithm=algorithm)
    x, y, mixing = (
        START,
        0 * START,
        weights(study(network={"edges": ring(N)}).instance.topology.graph),
    )
    for round in range(1, ROUNDS + 1):
        A, B = mixing if round % 3 == 1 else (np.eye(N), np.eye(N))
        x, y = A @ x + 0.05 * y - 0.1 * gradient(x), x - A @ x + B @ y - 0.05 * y
        np.testing.assert_allclose(found[round], x, atol=1e-12)
    assert trial(results, 0)["messages"]["sent"] == 14 * N


@ENGINES
@pytest.mark.parametrize("missing", ["hold", "skip"])
def test_a_sum_has_the_last_values_of_the_silent_unless_they_are_skipped(engine, missing):
    algorithm = {"kind": "wbsd", "weight": 0.2, "step": STEP, "send_every": 3}
    found, _ = iterates(
        engine, network=WHEEL, algorithm=algorithm, run=[{"protocol": {"missing": missing}}]
    )
    linked = (metropolis() > 0) - np.eye(N)
    x, w, degree = START, np.full((N, 1), 0.2), linked.sum(axis=1, keepdims=True)
    for round in range(1, ROUNDS + 1):
        if round % 3 == 1:
            sum_of_wx, sum_of_w = linked @ (w * x), linked @ w
        elif missing == "skip":
            sum_of_wx = sum_of_w = 0
        x = (1 - w * degree) * x + sum_of_wx - 0.1 * gradient(x)
        w = w / 2 + sum_of_w / (2 * degree)
        np.testing.assert_allclose(found[round], x, atol=1e-12)


@pytest.mark.parametrize("kind", ["ddps", "push-pull", "extra", "admm", "subgradient-push", "wbsd"])
def test_methods_still_converge_when_they_send_in_every_fourth_round(kind):
    algorithm = {"kind": kind, "send_every": 4}
    rounds = 4000 if kind == "wbsd" else 1000  # the old values in its sums hold it back
    results = run(rounds=rounds, network=WHEEL, problem=BOWLS, algorithm=algorithm)
    assert results.run(0)["residual"] < 0.1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"protocol": {"recovery": "retransmit"}}, "would repeat messages"),
        ({"faults": ["bandwidth"]}, "would queue messages"),
        ({"faults": ["loss"], "protocol": {"mode": "sync"}}, "silence from loss"),
    ],
)
def test_what_silence_would_change_in_the_timeline_is_refused(keys, words):
    with pytest.raises(ddps_sim.InputError, match=words):
        run(algorithm={"send_every": 2}, **keys)


def test_a_plugin_s_own_method_called_sends_is_left_alone():
    class Older(Triggered):
        kind = "older"

        def sends(self, state, local):
            return {"x": state["x"]}

    ideal = run(network=WHEEL, algorithm=Older()).run(0)
    assert ideal["trials"][0]["messages"]["sent"] == 14 * 50 and "no truths" in ideal["warnings"][0]


@ENGINES
def test_the_history_counts_gradients_and_scores_the_held_out_rows(engine):
    generator = np.random.default_rng(0)
    rows = generator.normal(size=(75, 3))
    problem = {"data": (rows, np.sign(rows @ [1, -1, 0.5])), "holdout": 0.2}
    faults = [{"kind": "crash", "agents": [0], "start": "60ms"}]  # after its tenth round
    runs = [{"algorithm": {"batch": 5}}, {"algorithm": "push-pull"}, {"faults": faults}]
    options = {"engine": engine, "metrics": {"accuracy": np.sum}, "out": "out"}
    results = run(network={"agents": N}, problem=problem, run=runs, options=options)
    counts = [results.curve(at, "gradient-evaluations")[0, -1] for at in range(4)]
    assert counts == [50 * N, 25 * N, 51 * N, 50 * (N - 1) + 10]
    accuracy = ddps_sim.Results.load("out").curve(0, "held-out-accuracy")[0]
    assert accuracy[-1] == trial(results, 0)["test"]["accuracy"] > accuracy[0]
    axes = results.plot("held-out-accuracy", along="gradients", x_axis="linear").axes[0]
    assert (axes.get_xscale(), axes.get_yscale(), axes.lines[0].get_xdata()[-1]) == (
        "linear",
        "linear",
        300,
    )
    assert "held-out-accuracy.svg" in command("report", "out", "--format", "svg").err


@ENGINES
def test_a_message_that_was_not_sent_has_no_latency(engine):
    # Only the messages of round 2 are slow, and in that round nobody sends.
    slow = {"kind": "delay", "time": "20ms", "start": "10ms", "end": "20ms"}
    found = run(
        rounds=4,
        algorithm={"send_every": 2},
        faults=[slow],
        protocol={"period": "10ms", "late": "use"},
        options={"engine": engine},
    )
    assert trial(found)["timing"]["latency"] == {"mean": 0.005, "max": 0.005}


@pytest.mark.parametrize("seed", range(4))
def test_with_both_ways_a_percentage_picks_edges(seed):
    fault = {"kind": "loss", "rate": 1, "links": "50%", "both_ways": True}
    network = {"topology": "ring", "agents": 12, "undirected": True}
    found = run(seed=seed, rounds=1, network=network, faults=[fault])
    assert trial(found)["messages"]["dropped"] == 12
