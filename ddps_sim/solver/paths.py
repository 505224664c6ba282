"""What the solver's two paths share. One calls the rule in Python, and one plays its recording."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ddps_sim.algorithms.base import State
from ddps_sim.algorithms.local import Local
from ddps_sim.core.graph import Graph
from ddps_sim.core.hooks import hooks
from ddps_sim.core.parts import misbehaved
from ddps_sim.solver import kernels
from ddps_sim.solver.mixing import Mixer
from ddps_sim.solver.routes import Routes
from ddps_sim.solver.silence import Silence
from ddps_sim.spec.task import Task

Array = np.ndarray


@dataclass(frozen=True)
class Rule:
    """An algorithm, with all that it works with in one batch of trials."""

    task: Task
    graph: Graph  # with the trials side by side
    local: Local
    mixers: dict[str, Mixer]
    silence: Silence | None
    weight: str | None  # the name of push-sum's weight, if it has one
    least_weights: Array  # [agent, 1]: the lowest that it has been

    def estimates(self, state: State) -> Array:
        """[agent, feature]."""
        algorithm = self.task.algorithm
        rows = np.ascontiguousarray(algorithm.estimate(state), float)
        if rows.shape != (self.graph.agents, self.task.start.shape[1]):  # loops check no bounds
            raise misbehaved(algorithm, f"has an estimate of shape {rows.shape}")
        return rows

    def where(self, agents: Array, new: State, old: State) -> State:
        """The new state of the chosen agents, and of what they keep for their links."""
        state = {}
        for name, values in old.items():
            rows = agents
            if name in hooks(self.task.algorithm).kept_by_sender:
                rows = agents[self.graph.senders]
            elif np.shape(values)[:1] == (self.graph.links,):
                rows = agents[self.graph.receivers]
            state[name] = _chosen_rows(rows, new[name], values)
        return state


class Stretch(NamedTuple):
    """The steps of one chunk, and room for what is measured in each."""

    routes: Routes
    sizes: Array  # [step], or [step, agent, 1] if the agents' differ
    point: Array  # that distances are measured from
    squares: Array  # [step, agent]: those distances, squared. Empty if they are not wanted
    evaluations: Array  # [step, 2]: the rule's calls for whole gradients, and the rows it named


class Path(ABC):
    """One way to take a rule's steps."""

    state: State

    @abstractmethod
    def open_chunk(self, stretch: Stretch) -> None: ...

    @abstractmethod
    def advance(self, first: int, end: int) -> None:
        """Take these steps of the chunk."""


def _chosen_rows(chosen: Array, new: Any, old: Any) -> Array:
    if _is_table(old, len(chosen)) and _is_table(new, len(chosen)) and new.size == old.size:
        rows = new.copy()
        kernels.keep_rows(chosen, old, rows)
        return rows
    further_axes = max(1, np.ndim(old) - 1)
    return np.where(chosen.reshape(-1, *[1] * further_axes), new, old)


def _is_table(values: Any, rows: int) -> bool:
    """Whether a compiled loop can take it."""
    plain = type(values) is np.ndarray and values.ndim == 2 and values.dtype == float
    return plain and len(values) == rows and values.flags.c_contiguous
