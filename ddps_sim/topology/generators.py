"""The built-in graphs. All are strongly connected."""

import math

import networkx as nx
import numpy as np

from ddps_sim.core.errors import InputError
from ddps_sim.core.limits import within_limit
from ddps_sim.topology.keys import NetworkKeys

# The paper's figure of its graph is not in its source. This one has its size and its imbalance.
PAPER_CHORDS = [(0, 3), (0, 5), (0, 7), (2, 6), (4, 1), (4, 8), (6, 3), (8, 3), (9, 5), (7, 2)]


def generate(keys: NetworkKeys, generator: np.random.Generator) -> nx.Graph:
    agents = keys.agents or 10
    match keys.built_in:
        case "ring":
            return _hops(agents, [1])
        case "exponential":
            return _hops(agents, [2**power for power in range((agents - 1).bit_length())])
        case "complete":
            within_limit(agents * (agents - 1), "links", "Use fewer agents or a sparser topology.")
            return nx.complete_graph(agents, nx.DiGraph)
        case "grid":
            return _grid(agents)
        case "geometric":
            return _geometric(agents, keys.radius, generator)
        case "random":
            return _random(agents, keys.links, generator)
    if agents != 10:
        raise InputError("the paper topology has 10 agents", 'For others use topology = "random".')
    graph = _hops(10, [1])
    graph.add_edges_from(PAPER_CHORDS)
    return graph


def _hops(agents: int, hops: list[int]) -> nx.DiGraph:
    """Agent i sends to i + hop, round a circle."""
    graph = nx.empty_graph(agents, nx.DiGraph)
    graph.add_edges_from((i, (i + hop) % agents) for i in graph for hop in hops if hop % agents)
    return graph


def _grid(agents: int) -> nx.Graph:
    """As square as can be, filled row by row, with links both ways."""
    width = math.ceil(math.sqrt(agents))
    graph = nx.Graph()
    graph.add_nodes_from((i, {"xy": (i % width, -(i // width))}) for i in range(agents))
    graph.add_edges_from((i - 1, i) for i in range(agents) if i % width)
    graph.add_edges_from((i - width, i) for i in range(width, agents))
    return graph


def _random(agents: int, links: int | None, generator: np.random.Generator) -> nx.DiGraph:
    """A ring through the agents in random order, which connects them, and random chords."""
    graph = nx.empty_graph(agents, nx.DiGraph)
    if agents > 1:
        nx.add_cycle(graph, generator.permutation(agents).tolist())
    least, most = graph.number_of_edges(), agents * (agents - 1)
    links = min(2 * agents, most) if links is None else links
    if not least <= links <= most:
        raise InputError(f"{agents} agents cannot have {links} links", f"Use {least} to {most}.")
    for pair in generator.choice(most, links, replace=False).tolist():
        if least == links:
            break
        sender, hop = divmod(pair, agents - 1)
        if not graph.has_edge(sender, receiver := (sender + hop + 1) % agents):
            graph.add_edge(sender, receiver)
            least += 1
    return graph


def _geometric(agents: int, radius: float | None, generator: np.random.Generator) -> nx.DiGraph:
    """Radios in the unit square. Their ranges differ by up to 25%, so some links are one-way."""
    from scipy.spatial import KDTree

    places, powers = generator.random((agents, 2)), generator.uniform(0.75, 1.25, agents)
    tree = KDTree(places)
    reach = radius or math.sqrt(math.log(agents + 1) / (math.pi * agents))
    while True:
        within_limit(agents**2 * min(1, math.pi * reach**2), "links", "Use a smaller radius.")
        graph = nx.DiGraph()
        graph.add_nodes_from((i, {"xy": tuple(place)}) for i, place in enumerate(places.tolist()))
        for sender, heard in enumerate(tree.query_ball_point(places, reach * powers)):
            graph.add_edges_from((sender, receiver) for receiver in heard if receiver != sender)
        if radius or nx.is_strongly_connected(graph):
            return graph
        reach *= 1.1
