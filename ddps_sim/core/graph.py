"""The digraph as arrays: the form that every later layer works on."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ddps_sim.core.errors import InputError, suggest

Name = int | str
WEIGHT_ROUNDING = 1e-9  # weights, or sums of them, that differ by less count as equal


@dataclass(frozen=True, eq=False)
class Graph:
    """Agents and links are numbered from 0. Links are sorted by receiver, then by sender."""

    names: tuple[str, ...]
    senders: np.ndarray
    receivers: np.ndarray
    weights: np.ndarray | None = None  # each link's a_ij and b_ij, [2, link]. None: uniform

    @classmethod
    def of(cls, names: Sequence[str], links: Iterable[tuple[int, int]]) -> "Graph":
        pairs = np.array(list(links), dtype=np.int64).reshape(-1, 2)
        in_order = pairs[np.lexsort(pairs.T)]
        senders, receivers = in_order.T.copy()
        return cls(tuple(names), senders, receivers)

    def __getstate__(self) -> dict[str, Any]:
        """A worker works the rest out for itself."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def agents(self) -> int:
        return len(self.names)

    @property
    def links(self) -> int:
        return len(self.senders)

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        return list(zip(self.senders.tolist(), self.receivers.tolist(), strict=True))

    @cached_property
    def name_array(self) -> np.ndarray:
        return np.array(self.names)

    @cached_property
    def in_degree(self) -> np.ndarray:
        return np.bincount(self.receivers, minlength=self.agents)

    @cached_property
    def out_degree(self) -> np.ndarray:
        return np.bincount(self.senders, minlength=self.agents)

    @cached_property
    def first_in_link(self) -> np.ndarray:
        """Agent i's in-links run from entry i up to entry i + 1."""
        return np.r_[0, self.in_degree.cumsum()]

    @property
    def uniform(self) -> bool:
        return self.weights is None

    @cached_property
    def pull(self) -> np.ndarray:
        """Each link's a_ij."""
        if self.weights is None:
            return 1 / (1 + self.in_degree[self.receivers])
        return self.weights[0]

    @cached_property
    def push(self) -> np.ndarray:
        """Each link's b_ij."""
        if self.weights is None:
            return 1 / (1 + self.out_degree[self.senders])
        return self.weights[1]

    @cached_property
    def reverse(self) -> np.ndarray:
        """For each link, the one that runs the other way, or -1."""
        codes = self.receivers * self.agents + self.senders
        wanted = self.senders * self.agents + self.receivers
        found = np.searchsorted(codes, wanted).clip(max=self.links - 1)
        return np.where(codes[found] == wanted, found, -1)

    @cached_property
    def leading(self) -> np.ndarray:
        """For each link, the one that stands for its edge: itself, or the one the other way."""
        own = np.arange(self.links)
        return np.where(self.reverse >= 0, np.minimum(own, self.reverse), own)

    def both_ways(self, links: np.ndarray) -> np.ndarray:
        """A mask over links, in its last axis, with the other direction of each added."""
        return links | (links[..., self.reverse] & (self.reverse >= 0))

    @cached_property
    def undirected(self) -> bool:
        return bool((self.reverse >= 0).all())

    @property
    def symmetric(self) -> bool:
        """Whether A is."""
        return self.undirected and _nearly_equal(self.pull, self.pull[self.reverse])

    @property
    def balanced(self) -> bool:
        """Whether A and B are both doubly stochastic."""
        return self.doubly_stochastic and _nearly_equal(self.push_weights().sum(axis=1), 1)

    def connected(self, links: Any = True, agents: Any = slice(None)) -> bool:
        """Whether the chosen links connect the chosen agents strongly."""
        from scipy.sparse import csgraph

        working = self.on_links(np.ones(self.links) * links)[agents][:, agents]
        working.eliminate_zeros()
        components, _ = csgraph.connected_components(working, connection="strong")
        return components <= 1

    @cached_property
    def has_connected_weights(self) -> bool:
        """Whether A's links connect the agents strongly, and B's do too."""
        return self.uniform or (self.connected(self.pull > 0) and self.connected(self.push > 0))

    @cached_property
    def common_root(self) -> int | None:
        """An agent that all hear from through A, and that all send to through B."""
        if self.has_connected_weights:
            return 0
        heard_by_all = _reaching_all(self.on_links(self.pull).T)
        sent_to_by_all = _reaching_all(self.on_links(self.push))
        roots = np.flatnonzero(heard_by_all & sent_to_by_all)
        return int(roots[0]) if len(roots) else None

    def sum_at_receivers(self, values: np.ndarray) -> np.ndarray:
        """From one row a link to one row an agent."""
        if not self.links:
            return np.zeros((self.agents, *values.shape[1:]))
        return np.add.reduceat(1.0 * values, self.first_in_link[:-1])

    @cached_property
    def mean_over_out_links(self) -> sparse.csr_array:
        """The matrix that takes one row a link to one row a sender."""
        cells = self.senders, np.arange(self.links)
        shares = 1 / self.out_degree[self.senders]
        return sparse.csr_array((shares, cells), shape=(self.agents, self.links))

    @cached_property
    def doubly_stochastic(self) -> bool:
        """Whether A's columns sum to 1 too, so that plain averaging is fair."""
        return _nearly_equal(self.pull_weights().sum(axis=0), 1)

    @cached_property
    def _agent_numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names)}

    @cached_property
    def _link_numbers(self) -> dict[tuple[int, int], int]:
        return {pair: number for number, pair in enumerate(self.pairs)}

    def agent(self, name: Name) -> int:
        number = self._agent_numbers.get(str(name).strip())
        if number is None:
            mend = suggest(name, self.names)
            if all(map(str.isdecimal, self.names)):  # the nearest spelling would be no help
                span = f"{self.names[0]} to {self.names[-1]}"
                mend = f"The {self.agents:,} agents are numbered {span}."
            raise InputError(f'there is no agent "{name}"', mend)
        return number

    def link(self, sender: Name, receiver: Name) -> int:
        pair = self.agent(sender), self.agent(receiver)
        if pair not in self._link_numbers:
            mend = "A link is [sender, receiver]."
            if pair[::-1] in self._link_numbers:
                mend += f" Did you mean [{receiver}, {sender}]?"
            raise InputError(f"there is no link from {sender} to {receiver}", mend)
        return self._link_numbers[pair]

    def side_by_side(self, copies: int) -> "Graph":
        """Unconnected copies. A batch of trials is one run on this larger graph."""
        if copies == 1:
            return self
        shift = self.agents * np.arange(copies)[:, None]
        senders = (self.senders + shift).ravel()
        receivers = (self.receivers + shift).ravel()
        weights = None if self.weights is None else np.tile(self.weights, copies)
        return Graph(self.names * copies, senders, receivers, weights)

    def on_links(self, values: np.ndarray) -> sparse.csr_array:
        """The matrix with each link's value at [receiver, sender], as the paper has it."""
        parts = values, self.senders.copy(), self.first_in_link.copy()
        return sparse.csr_array(parts, shape=(self.agents, self.agents))

    def pull_weights(self, heard: np.ndarray | float = 1.0) -> sparse.csr_array:
        """The row-stochastic A. The share of a link that is not `heard` stays with the agent."""
        others = heard * self.pull
        kept = 1.0 - np.bincount(self.receivers, others, self.agents)
        return self._with_diagonal(others, kept)

    def push_weights(self, delivered: np.ndarray | float = 1.0) -> sparse.csr_array:
        """The column-stochastic B. The share of a link that is not `delivered` is gone."""
        kept = 1.0 - np.bincount(self.senders, self.push, self.agents)
        return self._with_diagonal(delivered * self.push, kept)

    def _with_diagonal(self, on_links: np.ndarray, diagonal: np.ndarray) -> sparse.csr_array:
        each = np.arange(self.agents)
        rows = np.concatenate([self.receivers, each])
        columns = np.concatenate([self.senders, each])
        entries = np.concatenate([on_links, diagonal])
        return sparse.csr_array((entries, (rows, columns)), shape=(self.agents, self.agents))


def _reaching_all(steps: Any) -> np.ndarray:
    """Which agents can get to every other, if a positive entry (i, j) is a step from i to j."""
    from scipy.sparse import csgraph

    steps = sparse.csr_array(steps > 0)
    count, parts = csgraph.connected_components(steps, connection="strong")
    starts, ends = (parts[agents] for agents in steps.nonzero())
    never_entered = np.setdiff1d(np.arange(count), ends[starts != ends])
    return (parts == never_entered[0]) & (len(never_entered) == 1)


def _nearly_equal(weights: np.ndarray, others: np.ndarray | float) -> bool:
    return bool(np.allclose(weights, others, rtol=0, atol=WEIGHT_ROUNDING))


class OnLinks:
    """Names the two ends of each link, for a query about many links at once."""

    _graph: Graph

    @property
    def link(self) -> np.ndarray:
        raise NotImplementedError

    @property
    def sender(self) -> np.ndarray:
        return self._graph.name_array[self._graph.senders[self.link]]

    @property
    def receiver(self) -> np.ndarray:
        return self._graph.name_array[self._graph.receivers[self.link]]
