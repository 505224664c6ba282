"""Rows of data that are mostly zeros, held without the zeros."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

Array = np.ndarray
DENSE_SIZE = 100  # up to so many rows or columns, a singular value comes from a dense matrix


class SparseRows:
    """Stands in for the dense array [agent, row, feature], whose short agents are padded."""

    def __init__(self, table: sparse.csr_array, present: Array) -> None:
        """`table` has the rows of one agent after another, and `present` says whose they are."""
        self.table = table
        self._present = present
        self.shape = (*present.shape, table.shape[1])

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_blocks"}

    @cached_property
    def _blocks(self) -> sparse.csr_array:
        """Block-diagonal, so that one product takes each agent's rows times its own point."""
        agents, most, features = self.shape
        lengths = np.zeros(self._present.shape, np.int64)
        lengths[self._present] = np.diff(self.table.indptr)
        columns = self.table.indices + np.repeat(features * np.arange(agents), lengths.sum(axis=1))
        parts = self.table.data, columns, np.r_[0, lengths.cumsum()]
        return sparse.csr_array(parts, shape=(agents * most, agents * features))

    def times(self, points: Array) -> Array:
        """From [any, agent, feature] to the scores of the rows, [agent, any, row]."""
        scores = self._blocks @ points.reshape(len(points), -1).T
        return np.ascontiguousarray(scores.reshape(*self._present.shape, -1).swapaxes(1, 2))

    def weighted_sums(self, weights: Array) -> Array:
        """From [agent, any, row] back to [any, agent, feature]."""
        sums = self._blocks.T @ weights.swapaxes(1, 2).reshape(self._present.size, -1)
        return np.ascontiguousarray(sums.T).reshape(-1, self.shape[0], self.shape[2])

    def picked(self, rows: Array) -> "SparseRows":
        """`rows` is [trial, agent, row]. A number past an agent's last row picks some other row."""
        counts = self._present.sum(axis=1)
        firsts = counts.cumsum() - counts
        places = (firsts[:, None] + rows).clip(max=self.table.shape[0] - 1)
        present = np.ones((len(rows) * len(counts), rows.shape[2]), dtype=bool)
        return SparseRows(self.table[places.ravel()], present)

    def largest_stretch(self, most_agents: int) -> float:
        """The largest singular value among the agents that are likeliest to have it."""
        ends = np.r_[0, self._present.sum(axis=1).cumsum()]
        squares_so_far = np.r_[0, (self.table.data**2).cumsum()]
        sizes = np.diff(squares_so_far[self.table.indptr[ends]])
        found = 0.0
        for agent in np.argsort(sizes)[-most_agents:]:
            own = self.table[ends[agent] : ends[agent + 1]]
            if own.count_nonzero():
                found = max(found, _largest_singular_value(own))
        return float(found)


def _largest_singular_value(rows: sparse.csr_array) -> float:
    from scipy.sparse.linalg import svds

    if min(rows.shape) > DENSE_SIZE:
        return svds(rows, 1, return_singular_vectors=False, rng=0)[0]
    gram = rows @ rows.T if rows.shape[0] <= DENSE_SIZE else rows.T @ rows
    return np.linalg.eigvalsh(gram.toarray())[-1] ** 0.5


def stored_numbers(rows: Any) -> list[Array]:
    """The arrays that hold some rows, whether they are dense or sparse."""
    rows = rows.table if isinstance(rows, SparseRows) else rows
    return [rows.data, rows.indices, rows.indptr] if sparse.issparse(rows) else [rows]


def column_sizes(rows: Any) -> Array:
    """The largest magnitude in each column."""
    if sparse.issparse(rows):
        return abs(rows).max(axis=0).toarray()
    return np.maximum(rows.max(axis=0), -rows.min(axis=0))
