"""Measures the solver's estimates as they go. Samples are few, so memory does not grow."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from ddps_sim.core.compiled import compiled, in_place
from ddps_sim.core.errors import InputError
from ddps_sim.core.hooks import hooks
from ddps_sim.core.parts import misbehaved
from ddps_sim.network.timeline import NONE, Chunk
from ddps_sim.problems.optimum import Optimum
from ddps_sim.solver.clock import Clock
from ddps_sim.solver.solver import Solver
from ddps_sim.spec.task import Task

Array = np.ndarray
METRICS = ("time", "messages", "residual", "gap", "consensus", "movement", "lost_mass")
AGENTS_FOLLOWED, WAITING_NUMBERS = 20, 12_000


def sampled_rounds(rounds: int) -> Array:
    """Evenly spread on a logarithmic axis and on a linear one, with every power of ten."""
    tens = 10 ** np.arange(len(str(rounds)))
    spread = np.r_[0, np.geomspace(1, rounds, 60), np.linspace(0, rounds, 51), tens]
    return np.unique(spread.round().astype(np.int64))


@dataclass(frozen=True)
class Goal:
    """What to measure against, and what else to keep."""

    optimum: Optimum
    tolerance: float
    metrics: Mapping[str, Callable[[Array], float]] = field(default_factory=dict)
    iterates: bool = False
    each_agent: bool = False  # the curves of the first trial's
    last_round: int | None = None  # if it is known to stop early
    for_verdict: bool = False  # whether the samples should lie thick in the last few doublings
    samples: tuple[int, ...] = ()  # the only rounds to sample, if a few will do


class FrameRecorder(Protocol):
    """Keeps snapshots of the first trial, for a replay."""

    due: Array  # the rounds

    def frame(
        self, round: int, time: int, residual: float, estimates: Array, solver: Solver
    ) -> None: ...


class Sample(NamedTuple):
    time: Array
    messages: Array
    estimates: Array
    last_sample: Array
    before_round: Array
    counted: Array
    lost_mass: Array
    own_metrics: Array
    surplus: Array | None


class Monitor:
    """Every metric covers the honest agents that are alive at the time."""

    def __init__(self, solver: Solver, task: Task, goal: Goal, honest: Array, rounds: int) -> None:
        """`honest` is [trial, agent]."""
        optimum, tolerance, self._metrics = goal.optimum, goal.tolerance, goal.metrics
        self._solver, self._task, self._optimum = solver, task, optimum
        self.honest = self.counted = honest
        self._estimate_of = task.algorithm.estimate
        self._tolerance, self._shape = tolerance, (*honest.shape, task.objective.features)
        self._flat_shape = (honest.size, task.objective.features)
        offsets = task.objective.start - optimum.x
        # With no initial error to divide by, the residual is the root-mean-square distance.
        initial = np.ones(len(offsets)) if optimum.at_start else np.vecdot(offsets, offsets)
        self.initial = initial.clip(min=1e-18)
        self._due = np.r_[sampled_rounds(rounds), goal.last_round or 0]
        if goal.for_verdict:
            self._due = np.ceil(rounds / 2 ** np.r_[np.linspace(0, 4, 4 * 36), 5:12]).astype(int)
        if goal.samples:
            self._due = np.array(goal.samples)
        self.state_sizes: list[Array] = []  # each [trial]

        self.clock = Clock(task.graph, len(honest))
        self.rounds: list[int] = []
        self.samples: list[Array] = []  # each [metric, trial]
        self.agent_samples: list[dict[str, Array]] | None = [] if goal.each_agent else None
        self._waiting: list[Sample] = []
        self.followed = np.unique(np.linspace(0, honest.shape[1] - 1, AGENTS_FOLLOWED).astype(int))
        self.reached = np.full((len(honest), 2), NONE)  # the round and time, if in tolerance since
        self.errors = np.empty((0, honest.size))  # [step, agent] of the latest chunk, squared
        self._latest = self._before_round = self._last_sample = self._estimate()
        self.first_reached = np.full(len(honest), NONE)
        self.iterates = [self.estimates] if goal.iterates else None
        self.steps = [0]  # how many had been taken at each sample, as are the next two
        self._costs = _gradient_costs(task, len(honest))
        self._gradients = solver.evaluations * self._costs.sum(axis=1)  # so far, in each trial
        self.gradients, self.held_out = [self._gradients], list[list[dict[str, Any]]]()
        self._scores_held_out = not (goal.for_verdict or goal.samples)
        self._sample(0, self.clock.time, self.clock.messages)

    def _estimate(self) -> Array:
        estimate = np.ascontiguousarray(self._estimate_of(self._solver.state), float)
        if estimate.shape != self._flat_shape:  # the compiled loops do not check their bounds
            raise misbehaved(self._task.algorithm, f"has an estimate of shape {estimate.shape}")
        return estimate

    @property
    def estimates(self) -> Array:
        return self._latest.reshape(self._shape)

    def watch(self, chunk: Chunk, recorder: FrameRecorder | None = None) -> None:
        """Run the solver through a chunk."""
        solver, optimum = self._solver, self._optimum.x
        times, messages = self.clock.advance(chunk)
        ends_round = chunk.ends_round
        begins_round = [True, *ends_round.tolist()]
        due = _steps_that_end(self._due, chunk)
        framed = _steps_that_end(recorder.due, chunk) if recorder else set()
        if recorder and not chunk.first_step:
            recorder.frame(0, 0, self._first_residual(self._latest, None), self._latest, solver)
        counted = np.tile(self.counted, (chunk.steps, 1, 1))
        changing = set((chunk.changes[:, 0] - chunk.first_step).tolist())
        errors = self.errors = np.empty((chunk.steps, self.honest.size))
        evaluations = [solver.evaluations]
        for step in solver.follow(chunk):
            evaluations.append(solver.evaluations)
            if begins_round[step]:
                self._before_round = self._latest
            self._latest = self._estimate()
            _squared_distances(self._latest, optimum, errors, step)
            if step in changing:
                counted[step:] = self.counted = self._living()
            if self.iterates and ends_round[step]:
                self.iterates.append(self.estimates)
            if recorder and step in framed:
                residual = self._first_residual(self._latest, errors[step])
                recorder.frame(
                    int(chunk.rounds[step]), int(times[step, 0]), residual, self._latest, solver
                )
            if step in due:
                self._sample(int(chunk.rounds[step]), times[step], messages[step])
        self._count_gradients(chunk, np.diff(evaluations), sorted(due))
        squares = np.einsum("sta->st", np.where(counted, errors.reshape(counted.shape), 0))
        within = squares <= self._tolerance**2 * (counted @ self.initial)
        self._note_tolerance(within[ends_round], chunk.rounds[ends_round], times[ends_round])

    def _count_gradients(self, chunk: Chunk, evaluations: Array, sampled: list[int]) -> None:
        """The rule works them out for every agent, but only those that update have used them."""
        updating = (chunk.updated != NONE).reshape(chunk.steps, *self._costs.shape)
        each = np.einsum("sta,ta->st", updating, self._costs) * evaluations[:, None]
        totals = self._gradients + each.cumsum(axis=0)
        self._gradients = totals[-1]
        self.gradients += list(totals[sampled])
        self.steps += [chunk.first_step + step + 1 for step in sampled]

    def _first_residual(self, x: Array, squares: Array | None) -> float:
        counted = self.counted[0]
        squares = _lengths(x - self._optimum.x) ** 2 if squares is None else squares
        return float(squares[: len(counted)].sum(where=counted) / (counted @ self.initial)) ** 0.5

    def _living(self) -> Array:
        """If all the honest agents are down, their last estimates stand."""
        living = self.honest & self._solver.alive.reshape(self.honest.shape)
        return np.where(living.any(axis=1, keepdims=True), living, self.honest)

    def _note_tolerance(self, within: Array, rounds: Array, times: Array) -> None:
        first = (self.first_reached == NONE) & within.any(axis=0)
        self.first_reached[first] = rounds[within.argmax(axis=0)[first]]
        since = (~within * np.arange(1, len(within) + 1)[:, None]).max(axis=0)
        self.reached[since == len(within)] = NONE
        new = (since < len(within)) & ((since > 0) | (self.reached[:, 0] == NONE))
        self.reached[new, 0], self.reached[new, 1] = rounds[since[new]], times[since[new], new]

    def own_metrics(self) -> list[list[float]]:
        """[metric, trial]."""
        values = []
        for name, metric in self._metrics.items():
            try:
                values.append([float(metric(x.copy())) for x in self.estimates])
            except Exception as error:
                mend = "It takes the estimates, one row an agent, and gives one number."
                raise InputError(f'the metric "{name}" raised {error!r}', mend) from error
        return values

    def _sample(self, round: int, time: Array, messages: Array) -> None:
        """Small samples wait, to be measured together."""
        solver, algorithm = self._solver, self._task.algorithm
        lost = solver.mass.ledger.net_loss() if solver.mass else np.zeros((len(time), 1))
        arrays = self._latest, self._last_sample, self._before_round, self.counted, lost
        own = np.reshape(self.own_metrics(), (-1, len(time))).T
        self._waiting.append(Sample(time, messages, *arrays, own, algorithm.surplus(solver.state)))
        self.rounds.append(round)
        tables = (v for v in solver.state.values() if np.shape(v)[:1] == (self.honest.size,))
        sizes = [np.abs(table).reshape(len(time), -1).max(axis=1, initial=0) for table in tables]
        self.state_sizes.append(np.max(sizes or [np.zeros(len(time))], axis=0))
        self._last_sample = self._latest
        if self._scores_held_out:
            self._score_held_out()
        if len(self._waiting) * self._latest.size > WAITING_NUMBERS:
            self._measure_waiting()

    def _score_held_out(self) -> None:
        means = (x[own].mean(axis=0) for x, own in zip(self.estimates, self.counted, strict=True))
        scores = map(self._task.objective.test_scores, means)
        if first := next(scores):
            self.held_out.append([first, *filter(None, scores)])
        self._scores_held_out = bool(first)

    def finish(self) -> Array:
        """The last residual, gap, disagreement and movement: [metric, trial]."""
        self._measure_waiting()
        return self._measure(self._latest, self._last_sample, self._before_round, self.counted)

    def _measure_waiting(self) -> None:
        if not (waiting := self._waiting):
            return
        columns = list(zip(*waiting, strict=True))[:-1]
        time, messages, *estimates, lost, own = (
            np.concatenate(c) if c[1:] else c[0] for c in columns
        )
        metrics = np.vstack(
            [time / 1e9, messages, self._measure(*estimates), _lengths(lost), own.T]
        )
        self.samples += list(metrics.reshape(len(metrics), len(waiting), -1).swapaxes(0, 1))
        if self.agent_samples is not None:
            self.agent_samples.append(self._agent_curves(waiting))
        self._waiting = []

    def _measure(self, x: Array, last_sample: Array, before_round: Array, counted: Array) -> Array:
        objective = self._task.objective
        means, squares = np.zeros((len(counted), objective.features)), np.zeros((4, len(counted)))
        _spreads(x, counted, self._optimum.x, last_sample, before_round, means, squares)
        residual, consensus, *moves = np.sqrt(squares / (counted @ self.initial))
        # Projected, as an unconstrained method can end outside the set and below f*.
        gap = objective.values(objective.problem.constraint.project(means)) - self._optimum.value
        # Two spans, so that an oscillation cannot hide by keeping time with the samples.
        return np.array([residual, np.maximum(gap, 0), consensus, np.maximum(*moves)])

    def _agent_curves(self, samples: list[Sample]) -> dict[str, Array]:
        """Each is [sample, agent]."""
        agents, chosen = len(self.initial), self.followed
        x = _stacked([sample.estimates[:agents] for sample in samples])
        centre, x = np.einsum("san->sn", x)[:, None] / agents, x[:, chosen]
        curves = {"residual": _lengths(x - self._optimum.x) / self.initial[chosen] ** 0.5}
        if surpluses := [s.surplus[:agents] for s in samples if s.surplus is not None]:
            surplus = _stacked(surpluses)
            centre = centre + np.einsum("san->sn", surplus)[:, None] / agents  # the paper's z̄
            curves["surplus"] = _lengths(surplus[:, chosen])
        curves["disagreement"] = _lengths(x - centre)
        if x.shape[2] == 2:
            curves["x1"], curves["x2"] = x[..., 0], x[..., 1]
        return curves


def _gradient_costs(task: Task, trials: int) -> Array:
    """[trial, agent]. A batch counts as its share of the agent's rows."""
    batch, rows = hooks(task.algorithm).batch, task.objective.row_counts
    shares = (batch / rows.clip(min=1)).clip(max=1) if batch and rows is not None else 1.0
    return np.ones((trials, task.graph.agents)) * shares


def _steps_that_end(rounds: Array, chunk: Chunk) -> set[int]:
    return set(
        np.flatnonzero(chunk.ends_round & np.isin(chunk.rounds, rounds, kind="table")).tolist()
    )


def _stacked(tables: list[Array]) -> Array:
    return np.array(tables) if tables[1:] else tables[0][None]


def _lengths(rows: Array) -> Array:
    return np.sqrt(np.vecdot(rows, rows))


@in_place
def _squared_distances(x: Array, point: Array, squares: Array, step: int) -> None:
    for agent in range(len(x)):
        total = 0.0
        for feature in range(len(point)):
            total += (x[agent, feature] - point[feature]) ** 2
        squares[step, agent] = total


@compiled
def _spreads(
    x: Array, counted: Array, optimum: Array, old: Array, older: Array, means: Array, squares: Array
) -> None:
    """Each trial's mean, and its squared distances to the optimum, that mean and two pasts."""
    for trial in range(len(counted)):
        rows = np.flatnonzero(counted[trial]) + trial * counted.shape[1]
        share = 1 / len(rows)
        for row in rows:
            for feature in range(len(optimum)):
                means[trial, feature] += share * x[row, feature]
        residual = consensus = first = second = 0.0
        for row in rows:
            for feature in range(len(optimum)):
                value = x[row, feature]
                residual += (value - optimum[feature]) ** 2
                consensus += (value - means[trial, feature]) ** 2
                first += (value - old[row, feature]) ** 2
                second += (value - older[row, feature]) ** 2
        for kind, total in enumerate((residual, consensus, first, second)):
            squares[kind, trial] = total
