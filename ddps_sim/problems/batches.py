"""Some of each agent's rows of data, by their numbers among its own."""

from typing import Any, NamedTuple

import numpy as np

from ddps_sim.core.compiled import compiled
from ddps_sim.core.errors import InputError

Array = np.ndarray


class DrawnRows(NamedTuple):
    """Rows, and the factor that makes the sum of their losses right on average."""

    rows: Array  # [trial, agent, row]. A number past an agent's last row stands for no row
    factors: Array  # [agent, 1]

    @classmethod
    def draw(cls, counts: Array, size: int, uniform: Array) -> "DrawnRows":
        """For the key `batch`. `uniform` has a number for each row, and the lowest are taken."""
        uniform = uniform.reshape(-1, len(counts), counts.max())
        is_padding = np.arange(counts.max()) >= counts[:, None]
        order = np.argpartition(uniform + is_padding, min(size, counts.max()) - 1, axis=2)
        return cls(order[..., :size], np.maximum(1, counts / size)[:, None])

    @classmethod
    def named(cls, counts: Array, rows: Any, agents: int) -> "DrawnRows":
        """As a rule gives them. `agents` counts those of all its trials."""
        rows = np.asarray(rows)
        mend = "Give it what local.sample gives: whole numbers below local.row_count."
        if rows.ndim != 2 or len(rows) != agents or rows.dtype.kind not in "iu" or not rows.size:
            cause = f"local.gradient was given rows of shape {rows.shape} and type {rows.dtype}"
            raise InputError(cause, mend)
        rows = rows.reshape(-1, len(counts), rows.shape[1])
        if ((rows < 0) | (rows >= counts.clip(min=1)[:, None])).any():
            raise InputError("local.gradient was given a row that its agent does not have", mend)
        return cls(rows, (counts / rows.shape[2])[:, None])


def sample_rows(counts: Array, uniform: Array) -> Array:
    """A row's number for each uniform number. None is repeated until an agent has used them all."""
    rows = np.zeros(uniform.shape, np.int64)
    _shuffle(np.asarray(counts, np.int64), uniform, np.arange(counts.max()), rows)
    return rows


@compiled
def _shuffle(counts: Array, uniform: Array, deck: Array, rows: Array) -> None:
    """The first steps of Fisher and Yates's shuffle, so its cost is that of the rows drawn."""
    size = rows.shape[1]
    for agent in range(len(rows)):
        count = counts[agent % len(counts)]
        if not count:
            continue
        drawn = min(size, count)
        for at in range(drawn):
            other = at + int(uniform[agent, at] * (count - at))
            rows[agent, at] = deck[other]
            deck[other] = deck[at]
        for at in range(drawn):  # the next agent needs the deck in order again
            other = at + int(uniform[agent, at] * (count - at))
            deck[other] = other
        for at in range(drawn, size):
            rows[agent, at] = rows[agent, at - count]
