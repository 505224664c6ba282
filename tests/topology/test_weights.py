"""Given weights, the small topologies, and schedules."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from helpers import events, only, run, study
from scipy import sparse

import ddps_sim
from ddps_sim import InputError
from ddps_sim.core.graph import Graph
from ddps_sim.topology import markov

A = [[0.5, 0, 0.5], [0.25, 0.75, 0], [0.3, 0.3, 0.4]]
B = [[0.5, 0, 0.2], [0.3, 0.6, 0], [0.2, 0.4, 0.8]]
EDGES = [[2, 0], [0, 1], [0, 2], [1, 2]]
BOYD = [(0, 1), (1, 2), (2, 3), (0, 4), (1, 7), (1, 3), (4, 5), (4, 6), (2, 6), (3, 7), (5, 6)]
BOYD += [(6, 7), (1, 6)]


def median(pull=A, push=B):
    return run(
        rounds=1000,
        network={"edges": EDGES, "weights": {"pull": pull, "push": push}},
        problem={
            "kind": "geometric-median",
            "points": [[0, 0], [4, 0], [0, 3]],
            "start": [[1, 1], [2, 2], [-1, 0]],
            "constraint": {"radius": 5},
        },
        algorithm={"epsilon": 0.1, "step": {"scale": 0.2}},
    )


def test_the_geometric_median_with_given_weights_and_starts():
    results = median()
    assert results.optimum == pytest.approx([0.69578853, 0.75117611], abs=1e-8)
    assert results["optimum"]["value"] == pytest.approx(np.sqrt(25 + 12 * np.sqrt(3)), rel=1e-12)
    assert results.estimates(0)[0, 0] == pytest.approx([0.70082663, 0.76179027], abs=1e-8)


def test_weights_come_as_arrays_and_files_too():
    Path("a.csv").write_text(",2,0,1\n2,0.4,0.3,0.3\n0,0.5,0.5,0\n1,0,0.25,0.75\n")
    np.savetxt("b.txt", B)
    for given in (("a.csv", Path("b.txt")), (np.array(A), sparse.csr_array(B))):
        assert (median(*given).estimates(0) == median().estimates(0)).all()


def test_consensus_on_the_graph_of_boyd_has_its_published_rates():
    graph = nx.Graph(BOYD)
    W = np.zeros((8, 8))
    for i, j in BOYD:
        W[i, j] = W[j, i] = 1 / max(graph.degree[i], graph.degree[j])
    W += np.diag(1 - W.sum(axis=1))
    for weights, rate in (("metropolis", 0.8126), ({"pull": W, "push": W}, 0.7743)):
        network = {"graph": graph, "weights": weights}
        errors = run(network=network, problem="consensus", algorithm="dps").curve(0)[0]
        assert errors[-1] / errors[-2] == pytest.approx(rate, abs=5e-5)


def test_the_spectrum_and_the_floor_follow_the_weights():
    keys = {
        "network": {"edges": EDGES, "weights": {"pull": A, "push": B}},
        "problem": {"features": 60},
    }
    limit, I3 = ddps_sim.check(keys)["analysis"]["epsilon_limit"], np.eye(3)
    moduli = abs(np.linalg.eigvals(np.block([[np.array(A), limit * I3], [I3 - A, B - limit * I3]])))
    assert np.sort(moduli)[-2:] == pytest.approx([1, 1], abs=2e-3)
    lossy = run(**keys, rounds=6000, trials=5, faults=[{"kind": "loss", "rate": 0.4}]).run(1)
    assert lossy["residual"] == pytest.approx(lossy["predicted_residual"], rel=0.1)


@pytest.mark.parametrize(
    ("weights", "complaint"),
    [
        ({"pull": np.transpose(A)}, "weights.pull: .*seems to be transposed"),
        ({"push": A}, "weights.push: column 2 sums to 0.9, not 1"),
        ({"pull": [[0.4, 0.1, 0.5], *A[1:]]}, r"entry \(0, 1\) is 0.1, but .*no link from 1 to 0"),
        ({"pull": [[1.5, 0, -0.5], *A[1:]]}, r"entry \(0, 2\) is -0.5"),
        ({"pull": [[1, 0, 0], *A[1:]]}, "ddps needs the links with weight to connect the agents"),
        ({"pull": np.eye(3)}, "do not connect"),
        ({"pull": A[:2]}, "3 by 3"),
        ({"pul": A}, 'Did you mean "pull"'),
        ("metropolis", "none goes from"),
        ("metropolys", "metropolis"),
    ],
)
def test_bad_weights_are_refused(weights, complaint):
    with pytest.raises(InputError, match=complaint):
        study(network={"edges": EDGES, "weights": weights})


def weighted(matrix, *keys):
    edges = np.argwhere(matrix.T).tolist()
    instance = study(network={"edges": edges, "weights": dict.fromkeys(keys, matrix)}).instance
    return instance.topology.graph, " ".join(instance.notes)


@pytest.mark.parametrize("digits", [4, 5])
def test_rounded_weights_are_rescaled_and_keep_their_kind(digits):
    def shifted(*shares):
        return sum(share * np.roll(np.eye(7), hop, axis=1) for hop, share in enumerate(shares))

    uneven = np.zeros((8, 8))
    for i, j in BOYD:
        uneven[i, j] = uneven[j, i] = 1 / (6 + (i + j) % 4)
    uneven += np.diag(1 - uneven.sum(axis=1))
    order = np.eye(7)[[1, 0, 2, 4, 3, 6, 5]]
    for exact in (shifted(1 / 3, 1 / 3, 1 / 3), uneven, shifted(1 / 3, 1 / 7) + order * 11 / 21):
        graph, notes = weighted(exact.round(digits), "pull", "push")
        found = graph.pull_weights().toarray()
        assert found == pytest.approx(exact, abs=10**-digits) and graph.doubly_stochastic
        assert (found == found.T).all() == (exact == exact.T).all()
        assert ("rescaled" in notes) == (np.abs(exact.round(digits).sum(axis=1) - 1) > 1e-6).any()


def test_only_weights_that_rounding_explains_are_rescaled():
    thirds = np.array([[0.3333, 0.3333, 0.3333], [0.5, 0.5, 0], [0, 0.5, 0.5]])
    assert weighted(thirds, "pull")[0].pull_weights()[0, 1] == pytest.approx(1 / 3, abs=1e-15)
    graph, notes = weighted(np.where(thirds == 0.3333, 0.3333333, thirds), "pull")
    assert graph.pull_weights()[0, 1] == 0.3333333 and "rescaled" not in notes
    with pytest.raises(InputError, match=r"row 0 sums to 0\.99,"):
        weighted(thirds.round(2), "pull")


def test_unused_edge_weights_get_a_note():
    graph = nx.Graph([(0, 1, {"weight": 3})])
    assert "weights are not used" in " ".join(study(network={"graph": graph}).instance.notes)


@pytest.mark.parametrize(
    ("topology", "same"),
    [
        ("star", nx.star_graph(11)),
        ("line", nx.path_graph(12)),
        ("torus", nx.grid_2d_graph(3, 4, periodic=True)),
    ],
)
def test_a_topology_is_what_networkx_calls_so(topology, same):
    graph = study(network={"topology": topology, "agents": 12}).instance.topology.graph
    assert nx.is_isomorphic(nx.DiGraph(graph.pairs), same.to_directed())


def test_a_schedule_says_which_links_are_up():
    def sent(schedule, round, **network):
        seen = events([{"kind": "switching", "schedule": schedule}], network=network)
        return {event.link for event in only(seen, "send", round=round)}

    for round, hop in ((1, 1), (2, 2), (3, 4), (4, 1)):
        links = sent("one-peer", round, topology="exponential", agents=8)
        assert links == {(i, (i + hop) % 8) for i in range(8)}
    assert sent([[[0, 1]], [[1, 2], [2, 0]]], 4, edges=EDGES) == {(1, 2), (2, 0)}


def test_the_stationary_vector_of_a_large_graph_needs_no_factorising(monkeypatch):
    graph = study(network={"agents": 3000}, rounds=1).instance.topology.graph
    monkeypatch.delattr(markov.linalg, "spsolve")
    A = graph.pull_weights()
    balance = markov.stationary(A)
    np.testing.assert_allclose(A.T @ balance, balance, atol=1e-6 * balance.mean())


def test_the_other_direction_of_every_link_can_be_added_to_a_mask():
    graph = Graph.of("abc", [(0, 1), (1, 0), (1, 2), (2, 0)])
    for link, (sender, receiver) in enumerate(graph.pairs):
        both = np.flatnonzero(graph.both_ways(np.arange(4) == link))
        expected = {(sender, receiver), (receiver, sender)} & set(graph.pairs)
        assert {graph.pairs[each] for each in both} == expected
