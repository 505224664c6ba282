"""The measured growth, against exact products of matrices and the mean-square limit."""

import os
import random
from functools import cache

import numpy as np
import pytest
from helpers import CASES, judged, ring, run, slowly, study, weights
from scipy.optimize import brentq

import ddps_sim
from ddps_sim.algorithms.ddps import DDPS

CONSENSUS = {"kind": "consensus", "features": 1}
SUMS = {"recovery": "running-sum"}
FIRST_SEED = int(os.environ.get("SEED", 0))


def round_matrix(graph, arrives, epsilon):
    """D-DPS with hold and running sums, on x, y, each link's held x and its waiting mass."""
    n, m = graph.agents, graph.links
    x, y, held, waiting = np.split(np.eye(2 * n + 2 * m), [n, 2 * n, 2 * n + m])
    A, B = weights(graph)
    into = np.eye(n)[graph.receivers].T
    links = graph.receivers, graph.senders
    held = np.where(arrives[:, None], x[graph.senders], held)
    waiting = waiting + B[links][:, None] * y[graph.senders]
    Ax = A.diagonal()[:, None] * x + into @ (A[links][:, None] * held)
    By = B.diagonal()[:, None] * y + into @ (arrives[:, None] * waiting)
    new = [Ax + epsilon * y, x - Ax + By - epsilon * y, held, ~arrives[:, None] * waiting]
    return np.vstack(new)


def exact_growth(graph, pattern, epsilon):
    """`pattern` is [round, link]: whether it arrives. The eigenvalue of agreement is left out."""
    product = np.eye(2 * graph.agents + 2 * graph.links)
    for arrives in pattern:
        product = round_matrix(graph, arrives, epsilon) @ product
    values = np.linalg.eigvals(product)
    return np.log(np.abs(np.delete(values, np.abs(values - 1).argmin())).max()) / len(pattern)


def draw_network(luck, most_chords):
    agents = luck.randint(4, 10)
    chords = [luck.sample(range(agents), 2) for _ in range(luck.randint(0, most_chords))]
    return {"edges": sorted(map(list, {*map(tuple, ring(agents) + chords)}))}


def draw_pattern(seed):
    """A scenario under a pattern of drops, the pattern itself, and its exact limit on ε."""
    luck = random.Random(seed)
    network = draw_network(luck, 2)
    graph = study(network=network, problem=CONSENSUS).plans[0].task.graph
    period = luck.randint(3, 12)
    pattern = np.array([[luck.random() > 0.3 for _ in graph.pairs] for _ in range(period)])
    pattern[luck.randrange(period)] |= ~pattern.any(axis=0)
    faults = [
        {"kind": "drop", "links": [pair], "every": period, "rounds": 1 + np.flatnonzero(~own)}
        for pair, own in zip(graph.pairs, pattern.T, strict=True)
        if not own.all()
    ]
    tried = np.geomspace(1e-4, 2, 60)
    above = next(at for at, each in enumerate(tried) if exact_growth(graph, pattern, each) > 0)
    limit = brentq(lambda each: exact_growth(graph, pattern, each), *tried[above - 1 : above + 1])
    keys = {"network": network, "rounds": 500, "run": [{"faults": faults, "protocol": SUMS}]}
    return keys, graph, pattern, limit


@pytest.mark.usefixtures("verdicts_only")
@pytest.mark.parametrize("number", [*range(4), *map(slowly, range(4, 40))])
def test_near_the_exact_limit_of_a_pattern_the_word_is_right(number):
    keys, graph, pattern, limit = draw_pattern(FIRST_SEED + number)
    off = random.Random(FIRST_SEED + number).uniform(0.01, 0.05) * (-1) ** number
    epsilon = limit * (1 + off)
    problem = {"features": 2} if number % 4 < 2 else CONSENSUS
    found = judged(**keys, problem=problem, algorithm={"epsilon": epsilon}).run(1)
    assert (found["verdict"] == "unstable") == (off > 0), found["summary"]
    if found["growth"]:
        exact = exact_growth(graph, pattern, epsilon)
        assert found["growth"]["sign"] == ("grows" if off > 0 else "dies away")
        assert found["growth"]["rate"] == pytest.approx(exact, rel=0.2)


def growth_under_switching(graph, up, every, epsilon, seed):
    """In dense matrices, over 16 trials of 12,000 rounds, with its standard error."""
    generator = np.random.default_rng(seed)
    n, trials, phases = graph.agents, 16, 12_000 // every
    one = np.eye(n)
    z = generator.normal(size=(trials, 2 * n, 1))
    logs = np.zeros(trials)
    for phase in range(phases):
        linked = np.tile(one, (trials, 1, 1))
        linked[:, graph.receivers, graph.senders] = generator.random((trials, graph.links)) < up
        A = linked / linked.sum(axis=2, keepdims=True)
        B = linked / linked.sum(axis=1, keepdims=True)
        M = np.block([[A, epsilon * one + 0 * A], [one - A, B - epsilon * one]])
        z = np.linalg.matrix_power(M, every) @ z
        z[:, :n] -= z.sum(axis=1, keepdims=True) / n  # agreement is no disturbance
        lengths = np.linalg.norm(z, axis=1, keepdims=True)
        z /= lengths
        logs += np.log(lengths.ravel()) * (phase >= phases // 6)
    rates = logs / (every * (phases - phases // 6))
    return rates.mean(), rates.std() / 4


@pytest.mark.parametrize("number", [0, *map(slowly, range(1, 40))])
def test_under_slow_switching_the_automatic_epsilon_is_stable(number):
    luck = random.Random(FIRST_SEED + number)
    fault = {"up": luck.choice([0.2, 0.3, 0.5]), "every": luck.choice([10, 20, 50])}
    runs = [{"faults": [{"kind": "switching", **fault}]}]
    plan = study(network=draw_network(luck, 6), problem=CONSENSUS, run=runs, rounds=2000).plans[1]
    rate, _ = growth_under_switching(plan.task.graph, **fault, epsilon=plan.gain, seed=number)
    assert rate < 0


@cache
def mean_square_limit(rate):
    """Of the one-way ring of five. Single runs can last a little beyond it."""
    graph = study(network={"edges": ring(5)}, problem=CONSENSUS).plans[0].task.graph
    none = np.zeros(5, bool)
    agreement = np.r_[np.ones(5), np.zeros(5), np.ones(5), np.zeros(5)]
    total = np.r_[np.ones(10), np.zeros(5), np.ones(5)]
    apart = np.eye(20) - np.outer(agreement, total) / 5

    def excess(epsilon):
        base = round_matrix(graph, none, epsilon)
        changes = [round_matrix(graph, row, epsilon) - base for row in np.eye(5, dtype=bool)]
        mean = apart @ (base + (1 - rate) * sum(changes))
        second = np.kron(mean, mean)
        second += rate * (1 - rate) * sum(np.kron(apart @ each, apart @ each) for each in changes)
        return np.abs(np.linalg.eigvals(second)).max() - 1

    return brentq(excess, 0.02, 0.9, rtol=1e-3)


@pytest.mark.parametrize("rate", [0.1, slowly(0.4)])
def test_the_limit_under_random_loss_is_near_the_mean_square_one_for_every_seed(rate):
    runs = [{"faults": [{"kind": "loss", "rate": rate}], "protocol": SUMS}]
    keys = {"network": {"edges": ring(5)}, "problem": CONSENSUS, "run": runs}
    one, other = (ddps_sim.check(keys | {"seed": seed})["runs"][1] for seed in (0, 1))
    assert one["epsilon_limit"] == other["epsilon_limit"]
    assert 0.95 < one["epsilon_limit"] / mean_square_limit(rate) < 1.15
    low, high = one["epsilon_limit_between"]
    assert low < one["epsilon_limit"] < high < 1.5 * low


class Tracker(ddps_sim.Algorithm):
    """Gradient tracking, as a plugin that declares nothing."""

    kind = "tracker"
    pulled = ("x", "y")

    def start(self, x, local):
        return {"x": x, "y": local.gradient(x), "g": local.gradient(x)}

    def update(self, state, mixed, local):
        x = local.project(mixed["x"] - local.step * state["y"])
        g = local.gradient(x)
        return {"x": x, "y": mixed["y"] + g - state["g"], "g": g}


@pytest.mark.parametrize("step", [0.2, 0.24])
def test_with_a_constant_step_a_plugin_s_growth_is_that_of_its_matrix(step, no_advice):
    points = [[0.3], [0.1], [-0.2], [0.0]]
    keys = {
        "network": {"topology": "ring", "agents": 4, "undirected": True},
        "problem": {"kind": "quadratic", "q": [[[1.0]]] * 4, "b": points},
        "algorithm": Tracker(step={"scale": step, "power": 0}),
    }
    A, _ = weights(study(**keys).plans[0].task.graph)
    one = np.eye(4)
    values = np.linalg.eigvals(np.block([[A, -step * one], [A - one, A - step * one]]))
    exact = np.log(np.abs(np.delete(values, np.abs(values - 1).argmin())).max())
    assert ddps_sim.check(keys)["runs"][0]["growth"]["rate"] == pytest.approx(exact, rel=0.02)
    found = judged(**keys, rounds=100).run(0)
    assert found["verdict"] == ("unstable" if exact > 0 else "converging")
    assert found["residual"] < 30  # the ball holds it


class Noisy(DDPS):
    kind = "noisy"

    def update(self, state, mixed, local):
        new = super().update(state, mixed, local)
        return new | {"x": new["x"] + 0.01 * local.normal(4)}


@pytest.mark.parametrize("power", [0, 0.5])
def test_a_rule_s_own_noise_is_no_instability(power, verdicts_only):
    runs = [{"faults": ["loss"], "protocol": SUMS}]
    algorithm = Noisy(epsilon=0.1, step={"scale": 0.02, "power": power})
    assert run(algorithm=algorithm, run=runs, rounds=400).run(1)["verdict"] != "unstable"


def test_a_fault_that_ends_makes_no_run_unstable(verdicts_only):
    keys = {"rounds": 400, "network": {"edges": ring(5)}, "algorithm": {"epsilon": 0.12}}
    protocol = {"mode": "slotted", "period": "6ms", "late": "use"}
    verdicts = [
        judged(**keys, faults=[{"kind": "delay", "time": "12ms"} | end], protocol=protocol).run(1)
        for end in ({}, {"end": "0.7s"})
    ]
    assert [each["verdict"] for each in verdicts] == ["unstable", "converging"]


@pytest.mark.usefixtures("verdicts_only")
@pytest.mark.parametrize(
    ("name", "verdict", "rate"),
    [
        ("push_sum_called_unstable", "converging", -3.8e-4),
        ("unstable_pattern_missed", "unstable", 6.8e-5),
    ],
)
def test_slow_growth_and_slow_decay_are_told_apart(name, verdict, rate):
    found = run(CASES / "stability" / f"{name}.toml").run(1)
    assert found["verdict"] == verdict
    assert found["growth"]["rate"] == pytest.approx(rate, rel=0.03)


def test_the_limit_under_slow_switching():
    found = ddps_sim.check(CASES / "stability" / "automatic_epsilon_unstable.toml")["runs"][1]
    assert 0.02 < found["epsilon_limit"] < 0.06 and found["epsilon"] <= 0.016


def test_with_stale_messages_a_tracker_gets_the_longer_step_that_it_needs():
    protocol = {"mode": "async", "period": "3ms"} | SUMS
    runs = [{"faults": [{"kind": "jitter", "time": "20ms"}], "protocol": protocol}]
    ideal, stale = run(algorithm="push-pull", run=runs, rounds=1000, problem={"features": 4})[
        "runs"
    ]
    steps = [each["algorithm_keys"]["step"]["scale"] for each in (ideal, stale)]
    assert steps[1] >= 4 * steps[0] and stale["residual"] < 1e-4


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("scale", "verdict"), [(0.05, "converging"), (3.0, "unstable")])
def test_a_jolt_from_a_fault_is_not_a_disturbance_that_grows(scale, verdict):
    """DEXTRA cannot rest while mass is held up, so one drop throws it off by the size of x*."""
    bowls = {"q": [[[1.0]]] * 4, "b": [[1.0], [2.0], [3.0], [4.0]], "constraint": "none"}
    keys = {
        "network": {"edges": ring(4)},
        "problem": {"kind": "quadratic", **bowls},
        "algorithm": {"kind": "dextra", "theta": 0.05, "step": {"scale": scale}},
        "faults": [{"kind": "drop", "rounds": [5]}],
        "protocol": SUMS,
    }
    found = judged(rounds=2000, look_ahead=1, **keys).run(1)
    assert found["verdict"] == verdict
    if verdict == "converging":
        assert found["residual"] < 1e-6
        assert not study(**keys).plans[1].stability.growth.grows
