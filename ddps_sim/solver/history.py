"""Measures the solver's estimates as they go. Samples are few, so memory does not grow."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ddps_sim.problems.optimum import Optimum
from ddps_sim.solver.ledger import Ledger
from ddps_sim.solver.solver import Solver, Task
from ddps_sim.timeline import NONE, Chunk

METRICS = ("time", "messages", "residual", "gap", "consensus", "movement", "lost_mass")
AGENTS_FOLLOWED = 20


def sampled_rounds(rounds: int) -> np.ndarray:
    """Evenly spread on a logarithmic axis and on a linear one, with every power of ten."""
    tens = 10 ** np.arange(len(str(rounds)))
    spread = np.r_[0, np.geomspace(1, rounds, 60), np.linspace(0, rounds, 51), tens]
    return np.unique(spread.round().astype(np.int64))


@dataclass
class Spans:
    """The count, sum and maximum of some durations, for each trial."""

    count: Any = 0
    total: Any = 0.0
    longest: Any = 0

    def add(self, lengths: np.ndarray, valid: np.ndarray) -> None:
        """Both are [step, trial, agent]."""
        lengths = lengths * valid
        self.count = self.count + valid.sum(axis=(0, 2))
        self.total = self.total + lengths.sum(axis=(0, 2), dtype=float)
        self.longest = np.maximum(self.longest, lengths.max(axis=(0, 2)))


class History:
    """Every metric covers the honest agents that are alive at the time."""

    def __init__(
        self, task: Task, optimum: Optimum, honest: np.ndarray, rounds: int, tolerance: float
    ) -> None:
        """`honest` is [trial, agent]."""
        self._task, self._optimum, self._honest, self._tolerance = task, optimum, honest, tolerance
        self._shape = (*honest.shape, task.objective.features)
        offsets = task.objective.start - optimum.x
        # With no initial error to divide by, the residual is the root-mean-square distance.
        initial = np.ones(len(offsets)) if optimum.at_start else np.vecdot(offsets, offsets)
        self._initial = initial.clip(min=1e-18)
        self._due = set(sampled_rounds(rounds).tolist())
        self._previous = np.broadcast_to(task.objective.start, self._shape)  # the last sample
        self._before_step = self._previous

        trials = len(honest)
        self.rounds: list[int] = []
        self.samples: list[np.ndarray] = []  # each [metric, trial]
        self.agent_samples: list[dict[str, np.ndarray]] = []  # of the first trial
        self.followed = np.unique(np.linspace(0, honest.shape[1] - 1, AGENTS_FOLLOWED).astype(int))
        self.time, self.messages, self.last_round = np.zeros((3, trials), dtype=np.int64)
        self.reached = np.full(
            (trials, 2), NONE
        )  # the round and time since which it is in tolerance
        self.updates, self.done_at = np.zeros((2, *honest.shape), dtype=np.int64)
        self.round_spans, self.wait_spans = Spans(), Spans()
        self.errors = np.empty((0, honest.size))  # [step, agent] of the latest chunk, squared

    def counted(self, solver: Solver) -> np.ndarray:
        """[trial, agent]. If all the honest agents are down, their last estimates stand."""
        living = self._honest & solver.alive.reshape(self._honest.shape)
        return np.where(living.any(axis=1, keepdims=True), living, self._honest)

    def watch(self, solver: Solver, chunk: Chunk) -> None:
        """Run the solver through a chunk."""
        if not self.rounds:
            self._sample(solver, 0, self.time, self.messages)
        times, messages = self._clocks(chunk)
        ends_round = np.r_[chunk.rounds[1:] > chunk.rounds[:-1], True]
        due = {s for s in np.flatnonzero(ends_round).tolist() if chunk.rounds[s] in self._due}
        counted = np.tile(self.counted(solver), (chunk.steps, 1, 1))
        changing = set((chunk.changes[:, 0] - chunk.first_step).tolist())
        self.errors = np.empty((chunk.steps, self._honest.size))
        estimate, target = (
            self._task.algorithm.estimate,
            np.tile(self._optimum.x, (self._honest.size, 1)),
        )

        latest, losses = estimate(solver.state), {}
        for step in solver.follow(chunk):
            self._before_step, latest = latest, estimate(solver.state)
            offsets = latest - target
            np.vecdot(offsets, offsets, out=self.errors[step])
            if step in changing:
                counted[step:] = self.counted(solver)
            if step in due:
                self._sample(solver, int(chunk.rounds[step]), times[step], messages[step])
                if solver.ledger:
                    losses[chunk.first_step + step] = solver.ledger.net_loss()
        if solver.ledger:
            self._note_lost_mass(solver.ledger, losses)
        errors = np.where(counted, self.errors.reshape(counted.shape), 0).sum(axis=2)
        within = errors <= self._tolerance**2 * (counted * self._initial).sum(axis=2)
        self._note_tolerance(within[ends_round], chunk.rounds[ends_round], times[ends_round])

    def _note_lost_mass(self, ledger: Ledger, known_then: dict[int, np.ndarray]) -> None:
        """Lost messages are entered when a chunk ends, so its samples learn of them only now."""
        first, settled = 0, np.zeros(1)
        for sample, (step, loss) in zip(
            self.samples[-len(known_then) :], known_then.items(), strict=False
        ):
            first, settled = step + 1, settled + ledger.settled_between(first, step)
            sample[METRICS.index("lost_mass")] = np.linalg.norm(loss + settled, axis=1)

    def _clocks(self, chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
        """The time and the messages sent so far, each [step, trial]."""
        shape = (chunk.steps, *self._honest.shape)
        began, sent, updated = (t.reshape(shape) for t in (chunk.began, chunk.sent, chunk.updated))
        done = updated != NONE
        self.updates += done.sum(axis=0)
        self.done_at = np.maximum(self.done_at, updated.max(axis=0))
        self.round_spans.add(updated - began, done)
        self.wait_spans.add(updated - sent, done)
        active = (chunk.rounds[:, None] * done.any(axis=2)).max(axis=0)
        self.last_round = np.maximum(self.last_round, active)
        absent = chunk.absent.reshape(*shape[:2], self._task.graph.links).sum(axis=2)
        copies = (sent != NONE) @ self._task.graph.out_degree - absent + chunk.repeats
        times = np.maximum(self.time, np.maximum.accumulate(updated.max(axis=2)))
        messages = self.messages + copies.cumsum(axis=0)
        self.time, self.messages = times[-1], messages[-1]
        return times, messages

    def _note_tolerance(self, within: np.ndarray, rounds: np.ndarray, times: np.ndarray) -> None:
        for trial, column in enumerate(within.T):
            outside = np.flatnonzero(~column)
            since = outside[-1] + 1 if len(outside) else 0
            if since == len(column):
                self.reached[trial] = NONE
            elif since or self.reached[trial, 0] == NONE:
                self.reached[trial] = rounds[since], times[since, trial]

    def estimates(self, solver: Solver) -> np.ndarray:
        return self._task.algorithm.estimate(solver.state).reshape(self._shape)

    def measure(self, solver: Solver) -> np.ndarray:
        """The residual, gap, disagreement and movement: [metric, trial]."""
        x, counted, objective = self.estimates(solver), self.counted(solver), self._task.objective

        def relative(offsets: np.ndarray) -> np.ndarray:
            squares = np.where(counted, np.vecdot(offsets, offsets), 0)
            return np.sqrt(squares.sum(axis=1) / (counted * self._initial).sum(axis=1))

        mean = x.mean(axis=1, where=counted[..., None] if not counted.all() else True)
        # Projected, as an unconstrained method can end outside the set and below f*.
        values = [objective.value(point) for point in objective.problem.constraint.project(mean)]
        gap = np.maximum(np.array(values) - self._optimum.value, 0)
        residual, consensus = relative(x - self._optimum.x), relative(x - mean[:, None])
        # Two spans, so that an oscillation cannot hide by keeping time with the samples.
        moves = [relative(x - old.reshape(x.shape)) for old in (self._previous, self._before_step)]
        return np.array([residual, gap, consensus, np.maximum(*moves)])

    def _sample(self, solver: Solver, round: int, time: np.ndarray, messages: np.ndarray) -> None:
        self.rounds.append(round)
        self.samples.append(np.vstack([time / 1e9, messages, self.measure(solver), 0 * time]))
        self._previous = self.estimates(solver).copy()

        x, chosen = self._previous[0], self.followed
        distances = np.linalg.norm(x[chosen] - self._optimum.x, axis=1)
        curves, centre = {"residual": distances / np.sqrt(self._initial[chosen])}, x.mean(axis=0)
        if (surplus := self._task.algorithm.surplus(solver.state)) is not None:
            centre = centre + surplus[: len(x)].mean(axis=0)  # the paper's z̄
            curves["surplus"] = np.linalg.norm(surplus[chosen], axis=1)
        curves["disagreement"] = np.linalg.norm(x[chosen] - centre, axis=1)
        if x.shape[1] == 2:
            curves["x1"], curves["x2"] = x[chosen].T
        self.agent_samples.append(curves)

    def agent_residuals(self) -> np.ndarray:
        """[step, agent] of the first trial, in the latest chunk."""
        return np.sqrt(self.errors[:, : len(self._initial)] / self._initial)
