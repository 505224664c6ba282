"""What all objectives that are sums over rows of data share."""

from functools import cached_property
from typing import Any

import numpy as np

from ddps_sim.core.hooks import hooks
from ddps_sim.core.purity import Unrecordable
from ddps_sim.problems.base import BaseProblem
from ddps_sim.problems.batches import DrawnRows
from ddps_sim.problems.objective import Objective
from ddps_sim.problems.rows import Dealt
from ddps_sim.problems.sparse_rows import SparseRows, column_sizes, stored_numbers

Array = np.ndarray
WIDEST_RATIO = 300  # between the sizes of two columns, past which the user is warned
# NumPy's matrix product beats the compiled loops if an agent has at least all of these.
MATRIX_VECTORS = 6  # to multiply at once
MATRIX_COLUMNS = 16
MATRIX_ROWS = 24


def scores_of(rows: Any, points: Array) -> Array:
    """Each agent's rows times its points: from [any, agent, feature] to [agent, any, row]."""
    if isinstance(rows, SparseRows):
        return rows.times(points)
    return points.swapaxes(0, 1) @ rows.mT


def sums_of(rows: Any, weights: Array) -> Array:
    """Each agent's weighted sums of its rows: the way back."""
    if isinstance(rows, SparseRows):
        return rows.weighted_sums(weights)
    return (weights @ rows).swapaxes(0, 1)


class RowObjective(Objective):
    """Agents with fewer rows are padded with zeros, so that all gradients are one product."""

    def __init__(self, problem: BaseProblem, dealt: Dealt, start: Array, kinked: bool) -> None:
        super().__init__(problem, start, kinked)
        self.rows, self.labels, self.present, self.held_out = dealt
        self.holds_rows_out = self.held_out is not None
        self.counts = self.present.sum(axis=1)
        self.row_counts = None if hooks(problem).only_averages else self.counts

    @cached_property
    def table(self) -> tuple[Any, Array]:
        """All rows and their labels, without padding."""
        if isinstance(self.rows, SparseRows):
            return self.rows.table, self.labels[self.present]
        if self.present.all():
            return self.rows.reshape(-1, self.rows.shape[2]), self.labels.ravel()
        return self.rows[self.present], self.labels[self.present]

    @property
    def data_bytes(self) -> int:
        return sum(array.nbytes for array in stored_numbers(self.rows))

    @cached_property
    def data_numbers(self) -> int:
        """Zeros are not counted, so that sparse and dense data are alike."""
        values, *_ = stored_numbers(self.rows)
        return int(np.count_nonzero(values))

    def suits_loops(self, vectors: int) -> bool:
        """Whether compiled loops are the quicker way to multiply so many for each agent."""
        if isinstance(self.rows, SparseRows):
            return False
        _, rows, columns = self.rows.shape
        return vectors < MATRIX_VECTORS or rows < MATRIX_ROWS or columns < MATRIX_COLUMNS

    def refuse_to_record_unless(self, loops_are_quicker: bool) -> None:
        if not loops_are_quicker:
            raise Unrecordable("the data is large or sparse, and so suits matrix products")

    def picked(self, batch: DrawnRows) -> tuple[Any, Array, Array]:
        """A batch's rows, labels and weights, as if the trials' agents were all of one trial."""
        agents = np.arange(self.agents)[:, None]
        size = batch.rows.shape[2]
        labels = self.labels[agents, batch.rows].reshape(-1, size)
        weights = (batch.factors * self.present[agents, batch.rows]).reshape(-1, size)
        if isinstance(self.rows, SparseRows):
            return self.rows.picked(batch.rows), labels, weights
        return self.rows[agents, batch.rows].reshape(len(labels), size, -1), labels, weights

    def by_agent(self, by_row: Array) -> Array:
        """Add [any, row of the table] up to [any, agent]."""
        padded = np.zeros((len(by_row), *self.present.shape))
        padded[:, self.present] = by_row
        return padded.sum(axis=2)

    def warnings(self) -> list[str]:
        sizes = column_sizes(self.table[0])
        used = sizes[sizes > 0]
        if (
            hooks(self.problem).only_averages
            or not used.size
            or used.max() < WIDEST_RATIO * used.min()
        ):
            return []
        mend = "Set problem.standardize = true, or leave that column out."
        if isinstance(self.rows, SparseRows):
            mend = "Divide each column by its largest entry, which keeps the data sparse."
        return [
            f"Feature {sizes.argmax() + 1} of the data is {used.max() / used.min():.2g} times the "
            "size of the smallest. A step that is safe for it hardly moves the others, which can "
            f"cripple every run. {mend}"
        ]

    def contents(self) -> list[Any]:
        tested = [*stored_numbers(self.held_out[0]), self.held_out[1]] if self.held_out else []
        return [*stored_numbers(self.rows), self.labels, *tested]
