"""Push-SAGA (Qureshi, Xin, Kar and Khan) is Push-DIGing with this in place of ∇f(x):

    g = ∇f_s(x) − t_s + mean(t),   and then t_s = ∇f_s(x)

Here s is one of the agent's rows, drawn at random, and the table t has the last gradient of each
row. g is right on average, and its noise dies away as x settles, so the step can stay constant.
"""

from collections.abc import Iterator

import numpy as np

from ddps_sim import Cause, InputError, Local, Setup, State
from ddps_sim.algorithms.push_diging import PushDiging

LARGEST_TABLE = 20_000_000  # numbers, for all agents together


class PushSaga(PushDiging):
    """It reads one row in each round, or `batch` rows. It needs a smooth objective."""

    kind = "push-saga"

    def start(self, x: np.ndarray, local: Local) -> State:
        counts = local.row_count
        table = np.zeros((len(x), max(1, counts.max()), x.shape[1]))
        for row in range(counts.max()):
            has_it = row < counts
            table[:, row] = has_it * local.gradient(x, np.where(has_it, row, 0))
        gradient = table.sum(axis=1) / counts.clip(min=1)
        state = {"x": x, "u": x, "v": np.ones((len(x), 1)), "y": gradient, "gradient": gradient}
        return state | {"table": table.reshape(len(x), -1)}

    def update(self, state: State, mixed: State, local: Local) -> State:
        x = mixed["u"] / mixed["v"]
        agents = np.arange(len(x))
        counts = local.row_count.clip(min=1)
        size = self.batch or 1
        table = state["table"].reshape(len(x), -1, x.shape[1]).copy()
        gradient = table.sum(axis=1) / counts
        for rows in local.sample(size).T:
            fresh = local.gradient(x, rows[:, None])
            gradient += (fresh - table[agents, rows]) / np.minimum(size, counts)
            table[agents, rows] = fresh
        y = mixed["y"] + gradient - state["gradient"]
        state = {"x": x, "u": mixed["u"], "v": mixed["v"], "y": y, "gradient": gradient}
        return state | {"table": table.reshape(len(x), -1)}

    def automatic_step(self, setup: Setup) -> float:
        """One row that stands for all has a larger curvature than their sum."""
        counts = setup.objective.row_counts
        rows = 1 if counts is None else counts.max()
        return super().automatic_step(setup) / max(1, min(rows, setup.features))

    def check_setup(self, setup: Setup) -> None:
        counts = setup.objective.row_counts
        if counts is None:
            cause = "push-saga draws rows of data, and this problem has none"
            raise InputError(cause, "Use push-diging.")
        numbers = setup.agents * int(counts.max()) * setup.features
        if numbers > LARGEST_TABLE:
            cause = f"push-saga would keep {numbers:,} numbers, past its limit of {LARGEST_TABLE:,}"
            raise InputError(cause, "Use fewer rows or features, or push-diging with a batch.")
        super().check_setup(setup)

    def flaws(self, setup: Setup) -> Iterator[Cause]:
        """Its batches leave no noise."""
        return PushDiging.flaws(self.model_copy(update={"batch": None}), setup)
