"""Measures the solver's estimates as they go. Samples are few, so memory does not grow."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from ddps_sim.core.compiled import in_place
from ddps_sim.core.errors import InputError
from ddps_sim.core.hooks import hooks
from ddps_sim.network.timeline import NONE, Chunk
from ddps_sim.problems.target import Target
from ddps_sim.solver.simulation import Simulation, steps_that_end
from ddps_sim.solver.solver import Solver
from ddps_sim.spec.task import Task

Array = np.ndarray
AGENTS_FOLLOWED = 20  # whose own curves are kept
WAITING_NUMBERS = 150_000  # small samples wait until they have this many, to be measured together
LOGARITHMIC_SAMPLES = 60
LINEAR_SAMPLES = 51
CLOSE_DOUBLINGS = 4  # the last ones of a run that is made for its verdict
SAMPLES_A_DOUBLING = 36
ALL_DOUBLINGS = 12  # the earlier ones have one sample each


@dataclass(frozen=True)
class Goal:
    """What to measure against, and what else to keep."""

    target: Target
    tolerance: float
    metrics: Mapping[str, Callable[[Array], float]] = field(default_factory=dict)
    iterates: bool = False
    each_agent: bool = False  # whether to keep the curves of the first trial's agents
    last_round: int | None = None  # if it is known to stop early
    for_verdict: bool = False

    def sampled_rounds(self, rounds: int) -> Array:
        if self.for_verdict:  # thick in the last few doublings, which a verdict goes by
            close = np.linspace(0, CLOSE_DOUBLINGS, CLOSE_DOUBLINGS * SAMPLES_A_DOUBLING)
            halvings = np.concatenate([close, np.arange(CLOSE_DOUBLINGS + 1, ALL_DOUBLINGS)])
            return np.ceil(rounds / 2**halvings).astype(np.int64)
        logarithmic = np.geomspace(1, rounds, LOGARITHMIC_SAMPLES)
        linear = np.linspace(0, rounds, LINEAR_SAMPLES)
        tens = 10 ** np.arange(len(str(rounds)))
        every = np.concatenate([logarithmic, linear, tens, [self.last_round or 0]])
        return np.unique(every.round().astype(np.int64))


class FrameRecorder(Protocol):
    """Keeps snapshots of the first trial, for a replay."""

    due: Array  # the rounds

    def frame(
        self, round: int, time: int, residual: float, estimates: Array, solver: Solver
    ) -> None: ...


class Sample(NamedTuple):
    """The trials at one round, yet to be measured. Each array has a row for each trial."""

    time: Array  # in nanoseconds
    messages: Array
    estimates: Array
    moves: Array  # the squared distance that they have lately gone
    counted: Array
    lost_mass: Array


class Measured(NamedTuple):
    """The measures of some samples. Each is [sample, trial]."""

    time: Array  # in seconds
    messages: Array
    residual: Array
    gap: Array
    consensus: Array
    movement: Array
    lost_mass: Array
    error: Array  # as the target has it


class Monitor:
    """Runs a simulation and samples it. Every measure covers the honest agents that are alive."""

    def __init__(self, simulation: Simulation, task: Task, goal: Goal, rounds: int) -> None:
        self._solver = simulation.solver
        self._task = task
        self._goal = goal
        self._due = goal.sampled_rounds(rounds)
        self.clock = simulation.clock
        self.honest = self.counted = self._solver.honest  # [trial, agent]
        trials, agents = self.honest.shape
        self.initial = goal.target.initial_squares
        self.followed = np.unique(np.linspace(0, agents - 1, AGENTS_FOLLOWED).astype(int))

        self.estimates = self._before_round = self._at_last_sample = self._solver.estimates()
        self.squares = np.empty((0, trials * agents))  # [step, agent] of the latest chunk
        self.iterates = [self.estimates] if goal.iterates else None
        self.first_reached = np.full(trials, NONE)  # the first round within the tolerance
        self.reached = np.full((trials, 2), NONE)  # the round and time since which it has been
        self._gradient_costs = _gradient_costs(task, trials)
        self._gradients = self._solver.evaluations_at_the_start * self._gradient_costs.sum(axis=1)

        # These have an entry for each sample.
        self.rounds: list[int] = []
        self.steps = [0]  # how many had been taken
        self.gradients = [self._gradients]
        self.own_metrics: list[list[list[float]]] = []  # each is [metric, trial]
        self.held_out: list[list[dict[str, Any]]] = []
        # These have an entry for each group of samples that were measured together.
        self._measured: list[Measured] = []
        self.agent_curves: list[dict[str, Array]] = []

        self._waiting: list[Sample] = []
        self._waiting_surpluses: list[Array | None] = []
        self._scores_held_out = not goal.for_verdict
        self._sample(0, self.clock.time, self.clock.messages)

    def watch(self, chunk: Chunk, recorder: FrameRecorder | None = None) -> None:
        """Run the solver through a chunk."""
        solver = self._solver
        times, messages = self.clock.advance(chunk)
        ends_round = chunk.ends_round
        due = steps_that_end(self._due, chunk)
        last_steps = np.flatnonzero(ends_round)
        before_due = last_steps[np.searchsorted(last_steps, list(due)) - 1].tolist()
        framed = steps_that_end(recorder.due, chunk) if recorder else set()
        looked_at = {*due, *before_due, *framed, chunk.steps - 1}
        if self.iterates:
            looked_at.update(last_steps.tolist())
        if recorder and not chunk.first_step:
            self._show(recorder, 0, 0)
        counted = {0: self.counted}  # from each step on
        changing = set((chunk.changes[:, 0] - chunk.first_step).tolist())
        for step in solver.follow(chunk, looked_at | changing, self._goal.target.optimum.x):
            if step in changing:
                counted[step] = self.counted = solver.counted()
            if step not in looked_at:
                continue
            self._before_round = self.estimates  # as it is, whenever a sample is due
            self.estimates = solver.estimates()
            if self.iterates and ends_round[step]:
                self.iterates.append(self.estimates)
            if recorder and step in framed:
                self._show(recorder, int(chunk.rounds[step]), int(times[step, 0]))
            if step in due:
                self._sample(int(chunk.rounds[step]), times[step], messages[step])
        self.squares = solver.stretch.squares
        self._tally(chunk, times, counted, sorted(due))

    def _show(self, recorder: FrameRecorder, round: int, time: int) -> None:
        first = self.estimates[:1]
        distances = self._goal.target.distances(first, np.array([time / 1e9]), self.counted[:1])
        recorder.frame(round, time, float(distances.residual[0]), first[0], self._solver)

    def _tally(self, chunk: Chunk, times: Array, counted: dict[int, Array], due: list[int]) -> None:
        """Go through what the solver noted at every step."""
        stretch = self._solver.stretch
        gradients = np.empty(times.shape)
        _count_gradients(
            stretch.routes.updating, stretch.evaluations, self._gradient_costs, gradients
        )
        gradients += self._gradients
        self._gradients = gradients[-1]
        self.gradients += list(gradients[due])
        self.steps += [chunk.first_step + step + 1 for step in due]

        rounds = np.where(chunk.ends_round, chunk.rounds, NONE)
        ends = [*counted, chunk.steps][1:]
        for (first, agents), end in zip(counted.items(), ends, strict=True):
            own = slice(first, end)
            allowed = self._goal.tolerance**2 * (agents @ self.initial)
            steps = (rounds[own], times[own], self.squares[own])
            _note_tolerance(steps, agents, allowed, self.first_reached, self.reached)

    def own_metrics_now(self) -> list[list[float]]:
        """[metric, trial]."""
        values = []
        for name, metric in self._goal.metrics.items():
            try:
                values.append([float(metric(x.copy())) for x in self.estimates])
            except Exception as error:
                mend = "It takes the estimates, one row an agent, and gives one number."
                raise InputError(f'the metric "{name}" raised {error!r}', mend) from error
        return values

    def _now(self, time: Array, messages: Array) -> Sample:
        mass = self._solver.mass
        # Two spans, so that an oscillation cannot hide by keeping time with the samples.
        since_sample, in_the_round = np.empty((2, len(time)))
        _squared_moves(self.estimates, self._at_last_sample, self.counted, since_sample)
        _squared_moves(self.estimates, self._before_round, self.counted, in_the_round)
        return Sample(
            time=time,
            messages=messages,
            estimates=self.estimates,
            moves=np.maximum(since_sample, in_the_round),
            counted=self.counted,
            lost_mass=mass.ledger.net_loss() if mass else np.zeros((len(time), 1)),
        )

    def _sample(self, round: int, time: Array, messages: Array) -> None:
        self.rounds.append(round)
        self._waiting.append(self._now(time, messages))
        self._waiting_surpluses.append(self._solver.algorithm.surplus(self._solver.state))
        self.own_metrics.append(self.own_metrics_now())
        self._at_last_sample = self.estimates
        if self._scores_held_out:
            self._score_held_out()
        if len(self._waiting) * self.estimates.size > WAITING_NUMBERS:
            self._measure_waiting()

    def state_sizes(self) -> Array:
        """The largest number in each trial's state."""
        largest = np.zeros(len(self.honest))
        for values in self._solver.state.values():
            if np.shape(values)[:1] == (self.honest.size,):
                own = np.abs(values).reshape(len(largest), -1).max(axis=1, initial=0)
                largest = np.maximum(largest, own)
        return largest

    def _score_held_out(self) -> None:
        scores = []
        for x, counted in zip(self.estimates, self.counted, strict=True):
            own = self._task.objective.test_scores(x[counted].mean(axis=0))
            if own is None:  # there are no such rows
                self._scores_held_out = False
                return
            scores.append(own)
        self.held_out.append(scores)

    def finish(self) -> tuple[Measured, Measured]:
        """The measures of every sample, and those of the very end as one more sample."""
        self._measure_waiting()
        history = Measured(*map(np.concatenate, zip(*self._measured, strict=True)))
        return history, self._measure([self._now(self.clock.time, self.clock.messages)])

    def _measure_waiting(self) -> None:
        if not self._waiting:
            return
        self._measured.append(self._measure(self._waiting))
        if self._goal.each_agent:
            self.agent_curves.append(self._curves_of_waiting())
        self._waiting = []
        self._waiting_surpluses = []

    def _measure(self, samples: list[Sample]) -> Measured:
        """All at once, as if each trial of each sample were a trial of its own."""
        target = self._goal.target
        rows = Sample(*map(_joined, zip(*samples, strict=True)))
        seconds = rows.time / 1e9
        distances = target.distances(rows.estimates, seconds, rows.counted)
        measured = Measured(
            time=seconds,
            messages=rows.messages,
            residual=distances.residual,
            gap=distances.gap,
            consensus=distances.consensus,
            movement=np.sqrt(rows.moves / (rows.counted @ self.initial)),
            lost_mass=_lengths(rows.lost_mass),
            error=target.error_of(distances),
        )
        return Measured(*(column.reshape(len(samples), -1) for column in measured))

    def _curves_of_waiting(self) -> dict[str, Array]:
        """Of the first trial's agents. Each is [sample, agent]."""
        agents = len(self.initial)
        chosen = self.followed
        everyone = _joined([sample.estimates[:1] for sample in self._waiting])
        centre = np.einsum("san->sn", everyone)[:, None] / agents
        x = everyone[:, chosen]
        distances = _lengths(x - self._goal.target.optimum.x)
        curves = {"residual": distances / self.initial[chosen] ** 0.5}
        surpluses = [own[None, :agents] for own in self._waiting_surpluses if own is not None]
        if surpluses:
            surplus = _joined(surpluses)
            centre = centre + np.einsum("san->sn", surplus)[:, None] / agents  # the paper's z̄
            curves["surplus"] = _lengths(surplus[:, chosen])
        curves["disagreement"] = _lengths(x - centre)
        if x.shape[2] == 2:
            curves["x1"] = x[..., 0]
            curves["x2"] = x[..., 1]
        return curves


def _gradient_costs(task: Task, trials: int) -> Array:
    """[trial, agent]. A batch counts as its share of the agent's rows."""
    costs = np.ones((trials, task.graph.agents))
    batch = hooks(task.algorithm).batch
    rows = task.objective.row_counts
    if batch and rows is not None:
        costs *= (batch / rows.clip(min=1)).clip(max=1)
    return costs


def _joined(tables: Any) -> Array:
    """A single table is not copied, since it may be very large."""
    return tables[0] if len(tables) == 1 else np.concatenate(tables)


def _lengths(rows: Array) -> Array:
    return np.sqrt(np.vecdot(rows, rows))


@in_place
def _count_gradients(updating: Array, evaluations: Array, costs: Array, totals: Array) -> None:
    """The rule works them out for every agent, but only those that update have used them."""
    trials, agents = costs.shape
    for step in range(len(totals)):
        for trial in range(trials):
            used = 0.0
            for agent in range(agents):
                used += updating[step, trial * agents + agent] * costs[trial, agent]
            before = totals[step - 1, trial] if step else 0.0
            totals[step, trial] = before + evaluations[step] * used


@in_place
def _note_tolerance(
    steps: tuple, counted: Array, allowed: Array, first_reached: Array, reached: Array
) -> None:
    """The round is NONE in a step that does not end one."""
    rounds, times, squares = steps
    trials, agents = counted.shape
    for step in range(len(rounds)):
        if rounds[step] == NONE:
            continue
        for trial in range(trials):
            total = 0.0
            for agent in range(agents):
                if counted[trial, agent]:
                    total += squares[step, trial * agents + agent]
            if not total <= allowed[trial]:
                reached[trial, 0] = reached[trial, 1] = NONE
            elif reached[trial, 0] == NONE:
                reached[trial, 0] = rounds[step]
                reached[trial, 1] = times[step, trial]
                if first_reached[trial] == NONE:
                    first_reached[trial] = rounds[step]


@in_place
def _squared_moves(x: Array, earlier: Array, counted: Array, squares: Array) -> None:
    trials, agents, features = x.shape
    for trial in range(trials):
        total = 0.0
        for agent in range(agents):
            if counted[trial, agent]:
                for feature in range(features):
                    total += (x[trial, agent, feature] - earlier[trial, agent, feature]) ** 2
        squares[trial] = total
