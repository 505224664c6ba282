"""The built-in graphs. They are made as arrays, since NetworkX is slow at a million links."""

import math

import numpy as np

from ddps_sim.core.errors import InputError
from ddps_sim.core.graph import Graph
from ddps_sim.core.limits import within_limit
from ddps_sim.topology.keys import NetworkKeys

Array = np.ndarray

# The paper's figure of its graph is not in its source. This one has its size and its imbalance.
PAPER_CHORDS = [(0, 3), (0, 5), (0, 7), (2, 6), (4, 1), (4, 8), (6, 3), (8, 3), (9, 5), (7, 2)]
PAPER_AGENTS = 10
DEFAULT_AGENTS = 10
LINKS_AN_AGENT = 2  # in a random graph, unless the number of links is given
WEAKEST_RADIO = 0.75  # its range, as a share of the mean
STRONGEST_RADIO = 1.25  # the same
REACH_GROWTH = 1.1  # an unset radius grows by this factor until the agents are connected


def generate(keys: NetworkKeys, generator: np.random.Generator) -> tuple[Graph, Array]:
    """The graph, and where to draw each agent (NaN for anywhere)."""
    agents = keys.agents or DEFAULT_AGENTS
    each = np.arange(agents)
    places = np.full((agents, 2), np.nan)
    match keys.built_in:
        case "ring":
            links = _hops(agents, [1])
        case "exponential":
            links = _hops(agents, [2**power for power in range((agents - 1).bit_length())])
        case "complete":
            within_limit(agents * (agents - 1), "links", "Use fewer agents or a sparser topology.")
            links = _hops(agents, list(range(1, agents)))
        case "star":
            links = _both_ways(np.column_stack([np.zeros_like(each), each]))
        case "line":
            links = _both_ways(np.column_stack([each[:-1], each[1:]]))
        case "grid":
            links, places = _grid(agents)
        case "torus":
            links, places = _torus(agents)
        case "geometric":
            return _geometric(agents, keys.radius, generator)
        case "random":
            links = _random(agents, keys.links, generator)
        case _ if agents == PAPER_AGENTS:
            links = np.vstack([_hops(agents, [1]), PAPER_CHORDS])
        case _:
            mend = 'For others use topology = "random".'
            raise InputError(f"the paper topology has {PAPER_AGENTS} agents", mend)
    if keys.undirected:
        links = _both_ways(links)
    return _graph(agents, links), places


def _graph(agents: int, links: Array) -> Graph:
    """Without self-loops and repeats."""
    codes = np.sort(links[:, 1] * agents + links[:, 0])
    is_first = np.diff(codes, prepend=-1) > 0
    receivers, senders = np.divmod(codes[is_first], agents)
    apart = senders != receivers
    within_limit(apart.sum(), "links")
    return Graph(tuple(map(str, range(agents))), senders[apart], receivers[apart])


def _both_ways(links: Array) -> Array:
    return np.vstack([links, links[:, ::-1]])


def _hops(agents: int, hops: list[int]) -> Array:
    """Agent i sends to i + hop, round a circle."""
    senders = np.repeat(np.arange(agents), len(hops))
    receivers = (senders + np.tile(np.array(hops, int), agents)) % agents
    return np.column_stack([senders, receivers])


def _grid(agents: int) -> tuple[Array, Array]:
    """As square as can be, filled row by row."""
    each = np.arange(agents)
    width = math.ceil(math.sqrt(agents))
    row, column = np.divmod(each, width)
    has_left = each[column > 0]
    has_above = each[row > 0]
    across = np.column_stack([has_left - 1, has_left])
    down = np.column_stack([has_above - width, has_above])
    return _both_ways(np.vstack([across, down])), 1.0 * np.column_stack([column, -row])


def _torus(agents: int) -> tuple[Array, Array]:
    """The squarest whole grid, with its opposite sides joined."""
    height = max(rows for rows in range(1, math.isqrt(agents) + 1) if agents % rows == 0)
    cells = np.arange(agents).reshape(height, -1)
    links = [np.column_stack([cells.ravel(), np.roll(cells, 1, axis).ravel()]) for axis in (0, 1)]
    row, column = np.divmod(cells.ravel(), cells.shape[1])
    return _both_ways(np.vstack(links)), 1.0 * np.column_stack([column, -row])


def _random(agents: int, links: int | None, generator: np.random.Generator) -> Array:
    """A ring through the agents in random order, which connects them, and random chords."""
    least = agents if agents > 1 else 0
    most = agents * (agents - 1)
    if links is None:
        links = min(LINKS_AN_AGENT * agents, most)
    if not least <= links <= most:
        raise InputError(f"{agents} agents cannot have {links} links", f"Use {least} to {most}.")
    order = generator.permutation(agents)
    following = np.roll(order, -1)[order.argsort()]
    ring = np.column_stack([np.arange(agents), following])
    drawn = generator.choice(most, links, replace=False)
    senders, hops = np.divmod(drawn, max(agents - 1, 1))
    receivers = (senders + hops + 1) % agents
    off_the_ring = receivers != following[senders]
    chords = np.column_stack([senders, receivers])[off_the_ring]
    return np.vstack([ring, chords[: links - least]])


def _geometric(agents: int, radius: float | None, rng: np.random.Generator) -> tuple[Graph, Array]:
    """Radios in the unit square. Their ranges differ by up to 25%, so some links are one-way."""
    from scipy.spatial import KDTree

    places = rng.random((agents, 2))
    powers = rng.uniform(WEAKEST_RADIO, STRONGEST_RADIO, agents)
    tree = KDTree(places)
    reach = radius or math.sqrt(math.log(agents + 1) / (math.pi * agents))
    while True:
        expected_links = agents**2 * min(1, math.pi * reach**2)
        within_limit(expected_links, "links", "Use a smaller radius.")
        heard = tree.query_ball_point(places, reach * powers)
        senders = np.repeat(np.arange(agents), list(map(len, heard)))
        receivers = np.concatenate(list(heard))
        graph = _graph(agents, np.column_stack([senders, receivers]))
        if radius or graph.connected():
            return graph, places
        reach *= REACH_GROWTH
