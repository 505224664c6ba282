"""Weighted sums of a table's rows, one sum an agent: the product at the heart of mixing."""

import numpy as np
from scipy import sparse


class Sums:
    """Term t always goes to agent owners[t]. Its row and its weight change from step to step."""

    def __init__(self, owners: np.ndarray, agents: int) -> None:
        self._order, self._agents = np.argsort(owners, kind="stable"), agents
        self._starts = np.searchsorted(owners[self._order], np.arange(agents + 1))

    def open_chunk(self, table: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> None:
        """`rows` and `weights` are [step, term]."""
        self._table, self._matrix = table, sparse.csr_array((self._agents, len(table)))
        self._rows, self._weights = rows.take(self._order, 1), weights.take(self._order, 1)
        self._matrix.indptr = self._starts

    def at(self, step: int) -> np.ndarray:
        # Refilling one matrix takes a hundredth of the time of building a new one.
        self._matrix.indices, self._matrix.data = self._rows[step], self._weights[step]
        return self._matrix @ self._table


class RaggedSums:
    """Plain sums of rows, where each step has its own number of terms for each agent."""

    def __init__(self, table: np.ndarray, terms: np.ndarray, steps: int, agents: int) -> None:
        """`terms` has sorted rows of (step, agent, row of the table)."""
        counts = np.bincount(terms[:, 0] * agents + terms[:, 1], minlength=steps * agents)
        self._starts = np.zeros((steps, agents + 1), dtype=np.int64)
        np.cumsum(counts.reshape(steps, agents), axis=1, out=self._starts[:, 1:])
        self.sizes = self._starts[:, -1].tolist()
        self._rows, self._ends = terms[:, 2].copy(), np.cumsum(self.sizes).tolist()
        self._table, self._matrix = table, sparse.csr_array((agents, len(table)))

    def at(self, step: int) -> np.ndarray:
        matrix, size, end = self._matrix, self.sizes[step], self._ends[step]
        matrix.indptr, matrix.indices = self._starts[step], self._rows[end - size : end]
        matrix.data = np.ones(size)
        return matrix @ self._table
