"""Steps an algorithm along a timeline, for a batch of trials at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ddps_sim.algorithms.base import Algorithm, Local, State
from ddps_sim.faults.aiming import Aimed
from ddps_sim.faults.base import PayloadFault
from ddps_sim.graph import Graph
from ddps_sim.parts import misbehaved
from ddps_sim.problems.objective import Objective
from ddps_sim.protocol import Rules
from ddps_sim.solver.mixing import Pulled, Pushed, RunningSums, Shares, Summed
from ddps_sim.solver.routes import LinkMemory, Routes
from ddps_sim.solver.tampering import Tampering
from ddps_sim.timeline import NONE, Chunk

LATELY = 0.75  # a verdict goes by the run from this share of it on


@dataclass(frozen=True)
class Task:
    """The arithmetic of a run. The algorithm has no "auto" left in it."""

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
        ridge = getattr(self.algorithm, "regularization", 0.0)
        return Local(
            gradient=partial(self.objective.gradients, ridge=ridge),
            project=self.objective.problem.constraint.project,
            out_degree=np.tile(self.graph.out_degree, trials)[:, None].astype(float),
            step=0.0,
        )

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


class Solver:
    def __init__(self, task: Task, payload_faults: Sequence[list[Aimed[PayloadFault]]]) -> None:
        """`payload_faults` has one list for each trial."""
        self._task, self._algorithm, self._trials = task, task.algorithm, len(payload_faults)
        self._graph = task.graph.side_by_side(self._trials)
        self._local = task.local(self._trials)
        start = np.tile(task.objective.start, (self._trials, 1))
        self.state = self._initial = self._algorithm.start(start, self._local)
        self.alive = np.ones(self._graph.agents, dtype=bool)
        self._memory = LinkMemory(self._graph)

        pushed = RunningSums if task.rules.running_sums else Shares
        self._mixers: dict[str, Pulled | Pushed] = {}
        for name, width in task.widths().items():
            faults = [
                Tampering(trials, task.graph, name)
                for trials in zip(*payload_faults, strict=True)
                if name in (trials[0].fault.values or [name])
            ]
            if name in self._algorithm.pushed:
                self._mixers[name] = pushed(self._graph, self._trials, width, faults)
            else:
                held = Pulled if name in self._algorithm.pulled else Summed
                self._mixers[name] = held(self._graph, width, faults)
        self._pushed = [mixer for mixer in self._mixers.values() if isinstance(mixer, Pushed)]
        self.ledger = self._pushed[0].ledger if self._pushed else None

    def silent_links(self) -> np.ndarray:
        """For each trial, how many links have delivered nothing from the last quarter of it."""
        newest = self._memory.newest.reshape(self._trials, self._task.graph.links)
        return (newest < LATELY * newest.max(axis=1, initial=0, keepdims=True)).sum(axis=1)

    def follow(self, chunk: Chunk) -> Iterator[int]:
        """Do the chunk's steps, pausing after each so that the caller can look."""
        algorithm, local = self._algorithm, self._local
        routes = Routes(chunk, self._graph, self._memory, self._task.rules.hold)
        for mixer in self._mixers.values():
            mixer.open_chunk(routes)
        updating = (chunk.updated != NONE)[..., None]
        everyone = updating.all(axis=(1, 2)).tolist()
        changes = chunk.changes.tolist()[::-1]

        for step, size in enumerate(self._step_sizes(chunk)):
            while changes and changes[-1][0] == chunk.first_step + step:
                self._change(*changes.pop()[1:])
            local.step, state = size, self.state
            sent = algorithm.send(state, local)
            mixed = {name: mixer.mix(sent[name], step) for name, mixer in self._mixers.items()}
            self.state = algorithm.update(state, mixed, local)
            if not everyone[step]:
                self.state = _where(updating[step], self.state, state)
            yield step
        for mixer in self._pushed:
            mixer.close_chunk()

    def _step_sizes(self, chunk: Chunk) -> list[float] | np.ndarray:
        """One for each step or, if agents catch up on the rounds that they missed, a column."""
        rules, step = self._task.rules, self._algorithm.step
        sizes = float(step.scale) / chunk.rounds**step.power
        if not self._task.catches_up:
            return sizes.tolist()
        rounds = chunk.rounds[:, None]
        # The round that had been paid for when the agent began to compute.
        paid = np.where(chunk.began == NONE, rounds - 1, -(-chunk.began // rules.period))
        if (paid == rounds - 1).all():
            return sizes.tolist()
        oldest = paid.min()
        since = float(step.scale) / np.arange(oldest + 1, rounds.max() + 1) ** step.power
        sums = np.concatenate([[0], since.cumsum()])
        return (sums[rounds - oldest] - sums[paid - oldest])[..., None]

    def _change(self, agent: int, alive: int, forgets: int) -> None:
        self.alive[agent] = alive
        if forgets:
            chosen = np.arange(len(self.alive)) == agent
            before, self.state = self.state, _where(chosen[:, None], self._initial, self.state)
            if self.ledger:
                gone = self._algorithm.mass(before) - self._algorithm.mass(self.state)
                self.ledger.book_all("lost", chosen, gone)


def _where(chosen: np.ndarray, new: State, old: State) -> State:
    return {name: np.where(chosen, new[name], old[name]) for name in old}
