"""The digraph as arrays: the form that every later layer works on."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ddps_sim.errors import InputError, suggest

Name = int | str


@dataclass(frozen=True, eq=False)
class Graph:
    """Agents and links are numbered from 0. Links are sorted by receiver, then by sender."""

    names: tuple[str, ...]
    senders: np.ndarray
    receivers: np.ndarray

    @classmethod
    def of(cls, names: Sequence[str], links: Iterable[tuple[int, int]]) -> "Graph":
        pairs = np.array(list(links), dtype=np.int64).reshape(-1, 2)
        senders, receivers = pairs[np.lexsort(pairs.T)].T.copy()
        return cls(tuple(names), senders, receivers)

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
    def in_degree(self) -> np.ndarray:
        return np.bincount(self.receivers, minlength=self.agents)

    @cached_property
    def out_degree(self) -> np.ndarray:
        return np.bincount(self.senders, minlength=self.agents)

    @cached_property
    def doubly_stochastic(self) -> bool:
        """Whether A's columns sum to 1 too, so that plain averaging is fair."""
        return bool(np.allclose(self.pull_weights().sum(axis=0), 1, rtol=0, atol=1e-9))

    @cached_property
    def _agent_numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names)}

    @cached_property
    def _link_numbers(self) -> dict[tuple[int, int], int]:
        return {pair: number for number, pair in enumerate(self.pairs)}

    def agent(self, name: Name) -> int:
        number = self._agent_numbers.get(str(name).strip())
        if number is None:
            raise InputError(f'there is no agent "{name}"', suggest(name, self.names))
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
        shift = self.agents * np.arange(copies)[:, None]
        return Graph(
            self.names * copies, (self.senders + shift).ravel(), (self.receivers + shift).ravel()
        )

    def on_links(self, values: np.ndarray) -> sparse.csr_array:
        """The matrix with each link's value at [receiver, sender], as the paper has it."""
        shape = (self.agents, self.agents)
        return sparse.csr_array((values, (self.receivers, self.senders)), shape=shape)

    def pull_weights(self, heard: np.ndarray | float = 1.0) -> sparse.csr_array:
        """The row-stochastic A. The share of a link that is not `heard` stays with the agent."""
        others = self.on_links(heard / (1 + self.in_degree[self.receivers]))
        return (others + sparse.diags_array(1 - others.sum(axis=1))).tocsr()

    def push_weights(self, delivered: np.ndarray | float = 1.0) -> sparse.csr_array:
        """The column-stochastic B. The share of a link that is not `delivered` is gone."""
        share = 1 / (1 + self.out_degree)
        return (self.on_links(delivered * share[self.senders]) + sparse.diags_array(share)).tocsr()
