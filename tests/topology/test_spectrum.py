"""The iterative methods for large graphs, against all the eigenvalues."""

from pathlib import Path

import numpy as np
import pytest
from helpers import weights

import ddps_sim
from ddps_sim.core.randomness import Key
from ddps_sim.topology.spectrum import Spectrum, Staleness
from ddps_sim.topology.topology import build_topology


def graph_of(**network):
    keys = ddps_sim.Scenario(network=network).keys.network
    return build_topology(keys, Path(), Key(0), []).graph


def rate(graph, epsilon):
    A, B = weights(graph)
    one = np.eye(graph.agents)
    M = np.block([[A, epsilon * one], [one - A, B - epsilon * one]])
    values = np.linalg.eigvals(M)
    return np.abs(np.delete(values, np.abs(values - 1).argmin())).max()


@pytest.mark.parametrize(
    "network",
    [
        {"topology": "random", "agents": 45},
        {"topology": "random", "agents": 90},
        {"topology": "ring", "agents": 90},
        {"topology": "geometric", "agents": 90},
    ],
)
def test_the_limit_and_the_best_epsilon(network):
    graph = graph_of(**network)
    spectrum = Spectrum(graph, Staleness())
    assert rate(graph, 0.98 * spectrum.limit) < 1 < rate(graph, 1.02 * spectrum.limit)
    assert spectrum.stable(0.7 * spectrum.limit) and not spectrum.stable(1.5 * spectrum.limit)
    gaps = [1 - rate(graph, factor * spectrum.best) for factor in (1, 1 / 2, 2)]
    assert gaps[0] > 0.9 * max(gaps)


def test_the_paper_s_third_eigenvalue():
    graph = graph_of(topology="random", agents=410)
    moduli = [np.sort(np.abs(np.linalg.eigvals(each)))[-2] for each in weights(graph)]
    assert Spectrum(graph, Staleness()).graph_rate == pytest.approx(max(moduli), rel=2e-3)


def test_the_lowest_eigenvalue_of_symmetric_weights():
    graph = graph_of(topology="random", agents=170, undirected=True, weights="metropolis")
    lowest = np.linalg.eigvalsh(graph.pull_weights().toarray())[0]
    assert Spectrum(graph, Staleness()).lowest_eigenvalue == pytest.approx(lowest, rel=2e-3)
