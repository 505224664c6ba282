"""The two halves of a run: what its timeline depends on, and what its arithmetic does."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ddps_sim.algorithms.base import Algorithm, Local
from ddps_sim.core.graph import Graph
from ddps_sim.core.parts import misbehaved
from ddps_sim.core.protocol import Rules
from ddps_sim.core.randomness import Key
from ddps_sim.faults.base import Fault
from ddps_sim.problems.objective import Objective
from ddps_sim.topology.topology import Topology


@dataclass(frozen=True)
class Conditions:
    topology: Topology
    faults: tuple[Fault, ...]
    rules: Rules
    rounds: int
    message_size: int = 8  # bytes
    chunk_rounds: int = 256


@dataclass(frozen=True)
class Task:
    """The algorithm has no "auto" left in it."""

    graph: Graph
    objective: Objective
    algorithm: Algorithm
    rules: Rules

    @property
    def catches_up(self) -> bool:
        """Whether an agent adds up the step sizes of the rounds that it missed."""
        corrected = self.rules.step_correction and self.algorithm.needs_step_correction
        return corrected and self.rules.mode != "sync"

    def local(self, trials: int = 1) -> Local:
        return Local(
            gradient=partial(self.objective.gradients, ridge=self.algorithm.ridge),
            project=self.objective.problem.constraint.project,
            out_degree=np.tile(self.graph.out_degree, trials)[:, None].astype(float),
            step=0.0,
        )

    @cached_property
    def widths(self) -> dict[str, int]:
        """How many numbers each value that is sent has."""
        algorithm, local = self.algorithm, self.local()
        sent = algorithm.send(algorithm.start(self.objective.start.copy(), local), local)
        names = (*algorithm.pulled, *algorithm.pushed, *algorithm.summed)
        if not names:
            raise misbehaved(algorithm, "names no value as pulled, pushed or summed")
        for name in names:
            if np.ndim(sent.get(name, 0)) != 2 or len(sent[name]) != self.graph.agents:
                raise misbehaved(algorithm, f'sends no "{name}" with one row an agent')
        return {name: sent[name].shape[1] for name in names}


def trial_key(seed: int, trial: int) -> Key:
    return Key(seed).child("trial", trial)
