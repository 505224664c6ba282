"""What a rule is given besides its state. A batch's trials lie one below another in every array."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from ddps_sim.core.errors import InputError
from ddps_sim.core.graph import Graph
from ddps_sim.core.hooks import hooks
from ddps_sim.core.randomness import Key
from ddps_sim.problems.batches import DrawnRows, sample_rows
from ddps_sim.problems.objective import Objective
from ddps_sim.problems.prox import Prox

Array = np.ndarray
IDLE_DRAW = 0.5  # stands in for each number that an idle trial does not draw


class Links:
    """For values with one row a link. The three columns are as of this update."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self.sender = graph.senders
        self.receiver = graph.receivers
        self.weight = graph.pull[:, None]  # a_ij, or 0 where the link gives no value
        self.heard = np.zeros((graph.links, 1), dtype=bool)  # whether it gives one
        self.arrived = self.heard  # whether that is new

    @property
    def reverse(self) -> Array:
        """The link that runs the other way."""
        if not self._graph.undirected:
            mend = "Set network.undirected = true."
            raise InputError("this algorithm needs every link both ways", mend)
        return self._graph.reverse

    def sum(self, values: Array) -> Array:
        """Over each agent's in-links."""
        return self._graph.sum_at_receivers(values)

    def rank(self, values: Array) -> Array:
        """In each column, a value's place from 0 among those of its receiver's in-links."""
        receivers = np.broadcast_to(self.receiver[:, None], values.shape)
        order = np.lexsort((values, receivers), axis=0)
        return order.argsort(axis=0) - self._graph.first_in_link[self.receiver, None]


class Streams:
    """Each trial has a generator, and each agent its own row of every draw."""

    def __init__(self, trials: Sequence[Key], agents: int, idle: Array) -> None:
        """A trial that is `idle` in a step draws nothing, just as if it ran alone."""
        self._trials = trials
        self._agents = agents
        self.idle = idle

    @cached_property
    def _generators(self) -> list[np.random.Generator]:
        return [trial.generator() for trial in self._trials]

    @property
    def used(self) -> bool:
        return "_generators" in vars(self)

    def random(self, width: int = 1) -> Array:
        return self._drawn(np.random.Generator.random, width)

    def normal(self, width: int = 1) -> Array:
        return self._drawn(np.random.Generator.standard_normal, width)

    def _drawn(self, draw: Any, width: int) -> Array:
        rows = np.full((len(self._trials), self._agents, width), IDLE_DRAW)
        for generator, own, idle in zip(self._generators, rows, self.idle.tolist(), strict=True):
            if not idle:
                draw(generator, out=own)
        return rows.reshape(-1, width)


_OPTIONAL: Any = None  # the solver gives them all. A test of a rule need not


@dataclass
class Local:
    """What each agent knows by itself. Numbers come as columns, so that they broadcast."""

    gradient: Callable[..., Array]  # of f_i, at row i. It may be given the rows of data to use
    project: Callable[[Array], Array]
    out_degree: Array  # without the agent itself
    step: Array | float
    round: int = 0  # from 1, and 0 in `start`
    agents: int = _OPTIONAL
    agent: Array = _OPTIONAL  # its number, from 0
    in_degree: Array = _OPTIONAL
    prox: Callable[[Array, Any], Array] = _OPTIONAL
    random: Callable[..., Array] = _OPTIONAL  # takes a width
    normal: Callable[..., Array] = _OPTIONAL
    sample: Callable[[int], Array] = _OPTIONAL  # so many of each agent's rows of data, by number
    row_count: Array = _OPTIONAL
    sent: Array = _OPTIONAL  # whether it sends in this round, once `sends` has said
    links: Links = _OPTIONAL
    streams: Streams = _OPTIONAL
    update_times: Array = _OPTIONAL  # in seconds. The solver keeps them only for a moving problem


@dataclass(frozen=True)
class _OwnData:
    """How each agent uses its own data: all of it, a batch that is drawn for it, or named rows."""

    objective: Objective
    whole_prox: Prox
    ridge: float
    batch: int | None
    batch_streams: Streams
    streams: Streams
    update_times: Array

    @property
    def counts(self) -> Array:
        counts = self.objective.row_counts
        return np.zeros(self.objective.agents, int) if counts is None else counts

    def gradient(self, points: Array, rows: Array | None = None) -> Array:
        if rows is None:
            return self.objective.at(self.update_times).gradients(points, self.ridge, self._drawn())
        self._refuse_if_no_rows()
        named = DrawnRows.named(self.counts, rows, len(points))
        return self.objective.gradients(points, self.ridge, named)

    def prox(self, points: Array, step: Any) -> Array:
        return self.whole_prox(points, step, self._drawn(), self.update_times)

    def sample(self, size: int) -> Array:
        self._refuse_if_no_rows()
        if not isinstance(size, Integral) or size < 1:
            raise InputError(f"local.sample was asked for {size!r} rows", "Ask for 1 or more.")
        return sample_rows(self.counts, self.streams.random(size))

    def _drawn(self) -> DrawnRows | None:
        counts = self.objective.row_counts
        if not self.batch or counts is None:
            return None
        return DrawnRows.draw(counts, self.batch, self.batch_streams.random(counts.max()))

    def _refuse_if_no_rows(self) -> None:
        if self.objective.row_counts is None:
            cause = "this algorithm names rows of data, and this problem has none"
            raise InputError(cause, "Use a problem with rows, such as logistic.")


def local_knowledge(
    graph: Graph,
    objective: Objective,
    trials: Sequence[Key],
    prox: Prox,
    ridge: float,
    batch: int | None,
) -> Local:
    idle = np.zeros(len(trials), dtype=bool)
    streams = Streams([trial.child("algorithm") for trial in trials], graph.agents, idle)
    batches = Streams([trial.child("batch") for trial in trials], graph.agents, idle)
    update_times = np.zeros(len(trials) * graph.agents)
    data = _OwnData(objective, prox, ridge, batch, batches, streams, update_times)
    copies = graph.side_by_side(len(trials))
    return Local(
        gradient=data.gradient,
        project=hooks(objective.problem.constraint).project_own,
        out_degree=1.0 * copies.out_degree[:, None],
        step=0.0,
        agents=graph.agents,
        agent=np.arange(copies.agents)[:, None] % graph.agents,
        in_degree=1.0 * copies.in_degree[:, None],
        prox=data.prox,
        random=streams.random,
        normal=streams.normal,
        sample=data.sample,
        row_count=np.tile(data.counts, len(trials))[:, None],
        sent=np.ones((copies.agents, 1), dtype=bool),
        links=Links(copies),
        streams=streams,
        update_times=update_times,
    )
