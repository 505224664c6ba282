"""Weighted sums of a table's rows, one sum an agent: the product at the heart of mixing."""

import numpy as np
from scipy import sparse


def _public_product(agents: int, rows: int, width: int, *arrays: np.ndarray) -> None:
    starts, indices, weights, table, sums = arrays
    matrix = sparse.csr_array((weights, indices, starts), (agents, rows))
    sums += matrix @ table


try:  # SciPy's own kernel. On a small graph, the checks around it cost more than it does.
    from scipy.sparse._sparsetools import csr_matvecs as add_product
except ImportError:
    add_product = _public_product


class Sums:
    """Term t always goes to agent owners[t]. Its row and its weight change from step to step."""

    def __init__(self, owners: np.ndarray, agents: int) -> None:
        self._order = np.argsort(owners, kind="stable")
        self._starts = np.searchsorted(owners[self._order], np.arange(agents + 1))

    def open_chunk(self, table: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> None:
        """`rows` and `weights` are [step, term]."""
        self._table, self._sizes = table, (len(self._starts) - 1, *table.shape)
        self._rows, self._weights = rows.take(self._order, 1), weights.take(self._order, 1)

    def add(self, step: int, to: np.ndarray) -> np.ndarray:
        add_product(
            *self._sizes, self._starts, self._rows[step], self._weights[step], self._table, to
        )
        return to


class RaggedSums:
    """Plain sums of rows, where each step has its own number of terms for each agent."""

    def __init__(self, table: np.ndarray, terms: np.ndarray, steps: int, agents: int) -> None:
        """`terms` has sorted rows of (step, agent, row of the table)."""
        counts = np.bincount(terms[:, 0] * agents + terms[:, 1], minlength=steps * agents)
        self._starts = np.zeros((steps, agents + 1), dtype=np.int64)
        np.cumsum(counts.reshape(steps, agents), axis=1, out=self._starts[:, 1:])
        self._rows, self._ends = terms[:, 2].copy(), [0, *np.cumsum(self._starts[:, -1]).tolist()]
        self._table, self._sizes = table, (agents, *table.shape)

    def add(self, step: int, to: np.ndarray) -> None:
        rows = self._rows[self._ends[step] : self._ends[step + 1]]
        add_product(*self._sizes, self._starts[step], rows, np.ones(len(rows)), self._table, to)
