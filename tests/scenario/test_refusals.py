"""Keys that cannot go together are refused, each with its place, its cause and its mend."""

import networkx as nx
import numpy as np
import pytest
from helpers import QUICK, run
from transcripts import assert_on_record

import ddps_sim
from ddps_sim import InputError

ROWS = np.arange(24.0).reshape(12, 2)
SIGNS = np.resize([1.0, -1.0], 12)
THREE = {"network": {"topology": "ring", "agents": 3}}
BOWLS = {"kind": "functions", "features": 2, "functions": [lambda x: (x @ x, 2 * x)] * 3}

FAULTS = [
    [{"kind": "loss"}],
    3,
    {"kind": "loss", "links": [[0, 1]], "agents": [0]},
    {"kind": "delay", "time": {"kind": "uniform", "low": "2ms", "high": "1ms"}},
    {"kind": "delay", "time": 0.5},
    {"kind": "delay", "time": "3kB"},
    {"kind": "delay", "time": "1e12s"},
    {"kind": "bandwidth", "rate": "0kbit/s"},
    {"kind": "burst-loss", "rate": 0.1, "p": 0.1},
    {"kind": "burst-loss", "p": 0, "r": 0},
    {"kind": "outage", "down": "1s"},
    {"kind": "partition"},
    {"kind": "partition", "agents": [0], "one_way": True, "both_ways": True},
    {"kind": "partition", "groups": [[0, 1], [1, 2]]},
    {"kind": "switching", "up": 0.3, "schedule": [[[0, 1]]]},
    {"kind": "byzantine"},
]
PROBLEMS = [
    {"kind": "consensus", "l2": 1},
    {"features": 2, "start": [1, 2, 3]},
    BOWLS | {"optimum": [0, 0, 0]},
    BOWLS | {"optimum": [3, 0], "constraint": "ball"},
    {"features": 2, "constraint": {"kind": "box", "lower": 1, "upper": 0}},
    {"features": 2, "constraint": {"kind": "halfspace", "normal": [0, 0], "offset": 1}},
    {"features": 2, "label": "y"},
    {"features": 2, "concentration": 2},
    {"features": 2, "shares": [1, 2]},
    {"features": 2, "samples": 12, "holdout": 0.01},
    {"kind": "least-squares", "split": "dirichlet"},
    {"kind": "quadratic", "b": [[1], [2], [3]]},
    {"kind": "quadratic", "q": [[[1]], [[1]]], "b": [[1], [2], [3]]},
    {"kind": "functions", "functions": [abs, abs, abs]},
    {"kind": "functions", "functions": [abs, abs], "features": 1},
    {"kind": "softmax", "data": (ROWS, np.arange(12) % 3), "positive": "1"},
    {"data": (ROWS, SIGNS), "samples": 5},
    {"data": (ROWS, SIGNS), "label": 1},
    {"data": (ROWS, SIGNS), "categorical": [1]},
    {"data": (ROWS, SIGNS), "ignore": [1, 2]},
    {"data": (ROWS, SIGNS), "ignore": [3]},
    {"data": (ROWS, SIGNS), "positive": "yes"},
    {"data": (ROWS, SIGNS[:5])},
    {"data": (ROWS * 1j, SIGNS)},
    {"data": (ROWS * 1e101, SIGNS)},
]
OTHERS = [
    {"faults": {"kind": "loss"}},
    {"algorithm": "admm"},
    {"network": {"agents": 3, "compute": "0s"}, "protocol": {"mode": "async"}},
    {"protocol": {"mode": "async", "period": "1000s"}},
    {"run": [{"sweep": 3}]},
    {"run": [{"sweep": {"algorithm.epsilon": []}}]},
    {"run": [{"sweep": {"algorithm.epsilon.x": [1]}}]},
    {"protocol": {"ack_loss": 0.1, "Ack-Loss": 0.2}},
    {"problem": {"features": 2, "constraint": [["ball"], "ball", "ball"]}},
    {"problem": {"kind": "functions", "functions": [1, 2, 3], "features": 1}},
    {"problem": {"kind": "quadratic", "q": [[[1]], [[1, 2]], [[1]]], "b": [[1], [2], [3]]}},
    {"network": {"topology": "paper", "agents": 7}},
    {"network": {"topology": "random", "agents": 4, "links": 3}},
    {"network": {"topology": "random", "agents": 4, "links": 13}},
    {"network": {"topology": "ring", "agents": 4, "links": 5}},
    {"network": {"edges": [[0, 1], [1, 0]], "agents": 3}},
    {"network": {"graph": "ring"}},
    {"network": {"graph": nx.DiGraph()}},
    {"network": {"graph": nx.Graph([(1, "1")])}},
    {"network": {"graph": nx.empty_graph(2), "component": "largest"}},
    {"network": {"backbone": "abilen"}},
    {"network": {"topology": "ring", "agents": 3, "latency": "distance"}},
    {"network": {"topology": "ring", "agents": 2, "weights": {"pull": [[1]], "push": [[1]]}}},
]
OPTIONS = [
    {"resume": True},
    {"jobs": 0},
    {"metrics": [abs]},
    {"resume": True, "out": "out", "iterates": True},
    {"trace": "."},
]


def refusal(keys, **options):
    with pytest.raises(InputError) as refused:
        run(options=options, **THREE | keys)
    assert refused.value.cause and refused.value.mend
    return str(refused.value)


def test_each_refusal_says_what_is_on_record():
    scenarios = [{"run": [{"faults": [fault]}]} for fault in FAULTS]
    scenarios += [{"problem": problem} for problem in PROBLEMS]
    lines = [refusal(keys) for keys in scenarios + OTHERS]
    lines += [refusal({}, **options) for options in OPTIONS]
    assert_on_record("refusals", lines)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"between": "0 1"}, "Give two values"),
        ({"between": (0, 0.5, 1)}, "Give two values"),
        ({"between": (0.1, "10%")}, "its two ends are the same"),
        ({"between": (0.1, "5ms")}, "not of one kind"),
        ({"between": (0, "5 apples")}, "not a number, a rate or a duration"),
        ({"between": (0, 1), "in_a_row": 2}, "need a budget"),
        ({"between": (0, 1), "drops": 0.2, "longest_period": 1}, "Use from 2 to"),
        ({"between": (0, 1), "drops": 0.2, "seed": -1}, "--seed is -1"),
    ],
)
def test_a_limit_needs_a_range_and_a_budget_that_make_sense(keys, words):
    scenario = QUICK | {"run": [{"faults": ["loss"]}]}
    with pytest.raises(InputError, match=words):
        ddps_sim.limit(scenario, vary="faults.0.rate", **keys)
