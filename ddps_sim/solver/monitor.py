"""Measures the solver's estimates as they go. Samples are few, so memory does not grow."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from ddps_sim.core.columns import GRADIENTS, HELD_OUT
from ddps_sim.core.compiled import in_place
from ddps_sim.core.errors import InputError
from ddps_sim.network.timeline import NONE, Chunk
from ddps_sim.solver.goal import Goal
from ddps_sim.solver.simulation import Simulation, steps_that_end
from ddps_sim.solver.solver import Solver
from ddps_sim.solver.tallies import GradientTally, ToleranceTally, within_distance
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.measure import Metric, Moment
from ddps_sim.spec.task import Task

Array = np.ndarray
Columns = dict[str, Array]  # each is [sample, trial]
AGENTS_FOLLOWED = 20  # whose own curves are kept
WAITING_NUMBERS = 150_000  # small samples wait until they have this many, to be measured together
GRADIENT_DECIMALS = 6  # a batch counts as a fraction of a gradient


class FrameRecorder(Protocol):
    """Keeps snapshots of the first trial, for a replay."""

    due: Array  # the rounds

    def frame(
        self, round: int, time: int, shortfall: float, estimates: Array, solver: Solver
    ) -> None: ...


class Sample(NamedTuple):
    """The trials at one round, yet to be measured. Each array has a row for each trial."""

    time: Array  # in nanoseconds
    messages: Array
    estimates: Array
    moves: Array  # the squared distance that they have lately gone
    counted: Array
    lost_mass: Array


class Monitor:
    """Runs a simulation and samples it. Every measure covers the honest agents that are alive."""

    def __init__(
        self, simulation: Simulation, task: Task, conditions: Conditions, goal: Goal
    ) -> None:
        self._solver = simulation.solver
        self._task = task
        self._message_size = conditions.message_size
        self._goal = goal
        self._due = goal.sampled_rounds(conditions.rounds)
        self.clock = simulation.clock
        self.honest = self.counted = self._solver.honest  # [trial, agent]
        trials, agents = self.honest.shape
        self.initial = goal.target.initial_squares
        self.followed = np.unique(np.linspace(0, agents - 1, AGENTS_FOLLOWED).astype(int))

        self.estimates = self._before_round = self._at_last_sample = self._solver.estimates()
        self.squares = np.empty((0, trials * agents))  # [step, agent] of the latest chunk
        self.iterates = [self.estimates] if goal.iterates else None
        self._gradients = GradientTally(task, trials, self._solver.evaluations_at_the_start)
        self._tolerance = ToleranceTally(trials)
        self._tolerates_a_distance = goal.point is not None and goal.tolerated.column == "residual"

        # These have an entry for each sample.
        self.rounds: list[int] = []
        self._steps = [0]  # how many had been taken
        self._gradients_so_far = [self._gradients.so_far]
        self._scores: list[dict[str, list[float]]] = []  # own metrics, and the held-out rows
        # These have an entry for each group of samples that were measured together.
        self._measured: list[Columns] = []
        self.agent_curves: list[dict[str, Array]] = []

        self._waiting: list[Sample] = []
        self._waiting_surpluses: list[Array | None] = []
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
        for step in solver.follow(chunk, looked_at | changing, self._goal.point):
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
        self._gradients_so_far += list(self._gradients.add(solver.stretch)[sorted(due)])
        self._steps += [chunk.first_step + step + 1 for step in sorted(due)]
        if self._tolerates_a_distance:
            self._note_distances(chunk, times, counted)

    def show_the_end(self, recorder: FrameRecorder) -> None:
        """Of the first trial, which may have stalled between two frames."""
        self._show(recorder, int(self.clock.last_round[0]), int(self.clock.time[0]))

    def _show(self, recorder: FrameRecorder, round: int, time: int) -> None:
        target = self._goal.target
        first = self.estimates[:1]
        positions = target.positions(first, np.array([time / 1e9]), self.counted[:1])
        (shortfall,) = target.shortfall_at(positions)
        recorder.frame(round, time, float(shortfall), first[0], self._solver)

    # The tolerance.

    def _note_distances(self, chunk: Chunk, times: Array, counted: dict[int, Array]) -> None:
        rounds = np.where(chunk.ends_round, chunk.rounds, NONE)
        ends = [*counted, chunk.steps][1:]
        for (first, agents), end in zip(counted.items(), ends, strict=True):
            own = slice(first, end)
            allowed = self._goal.tolerance**2 * (agents @ self.initial)
            is_within = within_distance(self.squares[own], agents, allowed)
            self._tolerance.add(rounds[own], times[own], is_within)

    def tolerance(self) -> ToleranceTally:
        """So far. All but the distance from a fixed optimum is known only at the samples."""
        if self._tolerates_a_distance:
            return self._tolerance
        columns = self.history()
        measure = self._goal.tolerated
        is_within = measure.is_within(columns[measure.column], self._goal.tolerance)
        times = np.rint(1e9 * columns["time"]).astype(np.int64)
        tally = ToleranceTally(len(self.honest))
        tally.add(np.array(self.rounds)[1:], times[1:], is_within[1:])
        return tally

    # Samples.

    def _sample(self, round: int, time: Array, messages: Array) -> None:
        self.rounds.append(round)
        self._waiting.append(self._now(time, messages))
        self._waiting_surpluses.append(self._solver.algorithm.surplus(self._solver.state))
        self._scores.append(self.own_metrics(np.full(len(time), round), time) | self._held_out())
        self._at_last_sample = self.estimates
        if len(self._waiting) * self.estimates.size > WAITING_NUMBERS:
            self._measure_waiting()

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

    def own_metrics(self, rounds: Array, times: Array) -> dict[str, list[float]]:
        """Now. Each argument and each answer has an entry for each trial."""
        values: dict[str, list[float]] = {name: [] for name in self._goal.metrics}
        for name, metric in self._goal.metrics.items():
            for trial, x in enumerate(self.estimates):
                function: Any = metric
                arguments: list[Any] = [x.copy()]
                if isinstance(metric, Metric):
                    function = metric.function
                    state = self._solver.state_of(trial)
                    arguments.append(Moment(int(rounds[trial]), int(times[trial]) / 1e9, state))
                try:
                    values[name].append(float(function(*arguments)))
                except Exception as error:
                    mend = "It takes the estimates, one row an agent, and gives one number."
                    if len(arguments) > 1:
                        mend = "The function of a Metric takes (x, at), and gives one number."
                    raise InputError(f'the metric "{name}" raised {error!r}', mend) from error
        return values

    def _held_out(self) -> dict[str, list[float]]:
        columns: dict[str, list[float]] = {}
        if self._goal.for_verdict or not self._task.objective.holds_rows_out:
            return columns
        for x, counted in zip(self.estimates, self.counted, strict=True):
            scores = self._task.objective.test_scores(x[counted].mean(axis=0)) or {}
            for key, score in scores.items():
                if score is not None:
                    columns.setdefault(HELD_OUT[key], []).append(score)
        return columns

    # Measures.

    def history(self) -> Columns:
        """Every column, at every sample so far."""
        self._measure_waiting()
        columns = {
            name: np.concatenate([each[name] for each in self._measured])
            for name in self._measured[0]
        }
        if silence := self._solver.silence:
            columns["messages"] -= silence.unsent(np.array(self._steps))
        columns["bytes"] = self._message_size * columns["messages"]
        scores = {name: np.array([each[name] for each in self._scores]) for name in self._scores[0]}
        columns |= {name: scores.pop(name) for name in self._goal.metrics}
        columns[GRADIENTS] = np.round(self._gradients_so_far, GRADIENT_DECIMALS)
        return columns | scores

    def at_the_end(self) -> Columns:
        """How far off the agents are now, as one more sample."""
        return self._measure([self._now(self.clock.time, self.clock.messages)])

    def state_sizes(self) -> Array:
        """The largest number in each trial's state."""
        largest = np.zeros(len(self.honest))
        for values in self._solver.state.values():
            if np.shape(values)[:1] == (self.honest.size,):
                own = np.abs(values).reshape(len(largest), -1).max(axis=1, initial=0)
                largest = np.maximum(largest, own)
        return largest

    def _measure_waiting(self) -> None:
        if not self._waiting:
            return
        self._measured.append(self._measure(self._waiting))
        if self._goal.each_agent:
            self.agent_curves.append(self._curves_of_waiting())
        self._waiting = []
        self._waiting_surpluses = []

    def _measure(self, samples: list[Sample]) -> Columns:
        """All at once, as if each trial of each sample were a trial of its own."""
        target = self._goal.target
        rows = Sample(*map(_joined, zip(*samples, strict=True)))
        seconds = rows.time / 1e9
        columns = {
            "time": seconds,
            "messages": rows.messages,
            **target.columns(target.positions(rows.estimates, seconds, rows.counted)),
            "movement": np.sqrt(rows.moves / (rows.counted @ self.initial)),
            "lost_mass": _lengths(rows.lost_mass),
        }
        return {name: column.reshape(len(samples), -1) for name, column in columns.items()}

    def _curves_of_waiting(self) -> dict[str, Array]:
        """Of the first trial's agents. Each is [sample, agent]."""
        target = self._goal.target
        agents = len(self.initial)
        chosen = self.followed
        everyone = _joined([sample.estimates[:1] for sample in self._waiting])
        centre = np.einsum("san->sn", everyone)[:, None] / agents
        x = everyone[:, chosen]
        curves = {}
        if target.optimum:
            optima = target.optima_at(np.array([each.time[0] / 1e9 for each in self._waiting]))
            curves["residual"] = _lengths(x - optima[:, None]) / self.initial[chosen] ** 0.5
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


def _joined(tables: Any) -> Array:
    """A single table is not copied, since it may be very large."""
    return tables[0] if len(tables) == 1 else np.concatenate(tables)


def _lengths(rows: Array) -> Array:
    return np.sqrt(np.vecdot(rows, rows))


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
