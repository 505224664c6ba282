"""Small files that invite a wrong reading, each with its right one."""

from pathlib import Path

import numpy as np
import pytest
from helpers import study

from ddps_sim import InputError
from ddps_sim.faults.replay import Replay
from ddps_sim.files.traces.traces import read_trace

CASES = Path(__file__).parent / "cases"
LOST = np.nan


def case(name):
    (path,) = CASES.glob(f"{name}.*")
    return str(path)


def topology(name, **keys):
    return study(network={"file": case(name), **keys}).instance.topology


def table(name, **keys):
    problem = {"data": case(name), "split": "in-order", **keys}
    return study(problem=problem, network={"agents": 3}).instance.objective.table


def milliseconds(name, **keys):
    return 1000 * read_trace(Path(case(name)), Replay(file="", **keys), [])


@pytest.mark.parametrize(
    ("name", "keys", "agents", "links"),
    [
        ("comma-in-names", {"undirected": True, "component": "largest"}, 4, 8),
        ("node-block-then-links", {"undirected": True}, 5, 8),
        ("count-line", {}, 4, 8),
        ("tabs-and-spaces", {}, 8, 9),
        ("matrix-index-and-labels", {"unit": "ms"}, 3, 6),
        ("hex-names", {}, 4, 4),
        ("minus-one-is-no-link", {}, 5, 10),
        ("zero-delivery-is-a-link", {"component": "largest"}, 3, 6),
        ("gzip", {}, 3, 3),
        ("mixed-graphml", {}, 3, 4),
    ],
)
def test_a_network_has_its_size(name, keys, agents, links):
    graph = topology(name, **keys).graph
    assert (graph.agents, graph.links) == (agents, links)


@pytest.mark.parametrize(
    ("name", "keys", "latency", "loss"),
    [
        ("bytes-received-as-delivery", {}, 0.003, None),
        ("one-way-matrix", {"unit": "ms"}, 0.01, None),
        ("one-way-matrix", {"unit": "ms", "times": "one-way"}, 0.02, None),
        ("edge-attributes", {}, 0.08, [0.2, 0.2]),
    ],
)
def test_a_network_has_its_figures(name, keys, latency, loss):
    found = topology(name, **keys)
    assert np.mean([law.value for law in found.latency]) == pytest.approx(latency)
    assert (found.loss if loss is None else found.loss.tolist()) == loss


def test_one_agent_is_no_largest_part():
    with pytest.raises(InputError, match=r"one agent.*network\.undirected = true"):
        topology("largest-is-one-agent", component="largest")


@pytest.mark.parametrize(
    ("name", "keys", "delays"),
    [
        ("status-words", {}, [5, LOST, LOST, LOST, 5]),
        ("pingtime-column", {}, [10, 20]),
        ("pingtime-column", {"columns": {"latency": "PingTime (ms)"}}, [20, 40]),
        ("several-hosts-one-trace", {"host": "far"}, [100, 100]),
        ("ping-in-german", {}, [5.8, LOST, 6.2, LOST, LOST, LOST]),
        ("windows-link-local", {}, [2, LOST, 3, 4]),
        ("ping6-unmarked-duplicates", {}, [1, 1]),
        ("ping-counts-from-zero", {}, [LOST, 5.806, 6.806]),
        ("oem-code-page", {}, [5, 15]),
        ("oem-code-page", {"encoding": "cp866"}, [5, 15]),
        ("fping", {}, [3, LOST, 5]),
    ],
)
def test_a_trace_has_its_probes(name, keys, delays):
    np.testing.assert_allclose(milliseconds(name, **keys), delays)


@pytest.mark.parametrize(
    ("name", "complaint"),
    [
        ("several-hosts-one-trace", 'host to one of "near" and "far"'),
        ("ping-summary-only", "no probes"),
    ],
)
def test_a_trace_is_refused(name, complaint):
    with pytest.raises(InputError, match=complaint):
        milliseconds(name)


@pytest.mark.parametrize(
    ("name", "shape", "start"),
    [
        ("libsvm-with-comments", (3, 2), [[0.5, 0], [0, 0.25]]),
        ("word-features", (12, 3), [[0, 1, 0], [1, 0, 1]]),
        ("arff-with-comment", (12, 2), [[0, 0], [1, 1]]),
    ],
)
def test_data_has_its_rows(name, shape, start):
    rows, _ = table(name)
    assert rows.shape == shape and rows[:2].tolist() == start


def test_a_key_settles_the_decimal_mark():
    with pytest.raises(InputError, match=r"problem\.decimal"):
        table("decimal-mark")
    assert table("decimal-mark", decimal=".")[0][0].tolist() == [1.234, 5.125]
    assert table("decimal-mark", decimal=",")[0][0].tolist() == [1234, 5125]


def test_one_class_stands_against_the_rest():
    assert table("one-against-rest", positive="red")[1].tolist() == [1, -1, -1] * 4
    with pytest.raises(InputError, match=r"3 values.*problem\.positive"):
        table("one-against-rest")
