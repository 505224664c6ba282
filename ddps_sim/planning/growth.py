"""The one measurement of stability: does a small disturbance grow, under a run's own faults?

The real rule is put at rest, disturbed, and run on the real timeline. If its steps shrink, the
objective plays no part in the end, so the agents have one number each and no objective. If its step
is constant, they have the real problem, and rest at its optimum, if there is one.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import stdtrit

from ddps_sim.algorithms.local import Local
from ddps_sim.core.hooks import hooks
from ddps_sim.core.protocol import Rules
from ddps_sim.core.randomness import Key
from ddps_sim.faults.collection import Faults
from ddps_sim.planning.stand_in import Parabolas, on_parabolas
from ddps_sim.problems.optimum import Optimum
from ddps_sim.solver.simulation import simulate
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.task import Task

Array = np.ndarray
NOISE = Key(0).child("disturbance")

# A disturbance is followed until it has changed by one of these factors.
FREE_RANGE = (1e-6, 1e6)
# At the optimum it must stay above rounding, and so small that the problem is still linear.
RANGE_AT_THE_OPTIMUM = (3e-4, 1e5)
SIZE_AT_THE_OPTIMUM = 1e-8  # as a share of the optimum's own
HAS_MOVED = 100  # times the disturbance
FIRST_STEPS = 2  # which show whether a rule can rest there
PAST_THE_RANGE = 1e3  # a size that is further out than this, or undefined, counts as this far out

SAMPLES_A_DOUBLING = 24  # of the rounds
FIRST_LOOK = 256  # the round after which the sign is first tested, and then at each doubling
SETTLING = 0.25  # the share of its rounds in which a disturbance is left to take its lasting form
BLOCKS = 6  # into which the rest is cut. The changes between them give the error bar
POINTS_A_BLOCK = 8
OVERLAP = 1.5  # the factor by which a mean over each block hides some of the changes' variance
QUICK_ROUNDS = 20
CONFIDENCE = 0.999
# The logarithms of changes. Other parts of a disturbance may hide a slow growth until they have
# fallen by the first. The second is more than a steady drift gives, which is no instability.
CLEAR_CHANGE = 5.0
LEAST_RISE = 1.5
NO_CHANGE = 1e-6


class Growth(NamedTuple):
    """How fast the logarithm of a small disturbance rises, in each round."""

    rate: float | None  # None if only its sign was worked out
    error: float  # the true rate is within this of it, with 99.9% confidence
    sign: Literal["grows", "dies away", "unsure"]
    basis: Literal["exact", "estimated", "measured"] = "measured"

    @property
    def grows(self) -> bool:
        return self.sign == "grows"

    @property
    def dies_away(self) -> bool:
        return self.sign == "dies away"

    @property
    def is_quick(self) -> bool:
        """Whether it changes tenfold within a few rounds."""
        return self.rate is not None and abs(self.rate) * QUICK_ROUNDS > math.log(10)

    @property
    def has_a_rate(self) -> bool:
        """A quick one leaves its range in too few samples for more than its sign to be told."""
        return self.rate is not None and not (self.is_quick and self.basis == "measured")


class Sizes(NamedTuple):
    """The logarithm of a disturbance, which starts at 0."""

    rounds: Array
    logarithms: Array  # [sample, trial, column]


@dataclass(frozen=True)
class Disturbed:
    """A task that would be at rest, but for a small disturbance."""

    task: Task
    rest: Array | float  # where the agents would be
    range: tuple[float, float]
    columns: int  # separate problems, each with its share of the entries of x

    def follow(self, conditions: Conditions, trials: Sequence[Key]) -> Iterator[Sizes]:
        """All that is known so far, at each doubling of the rounds and at the end."""
        before = self.task.start[None]
        size_at_the_start = self._lengths(before - self.rest).mean(axis=1)
        rounds = [0]
        sizes = [np.tile(size_at_the_start, (len(trials), 1))]
        ended = np.zeros(sizes[0].shape, dtype=bool)
        next_look = FIRST_LOOK

        def so_far() -> Sizes:
            low, high = self.range
            shares = np.fmin(np.array(sizes) / size_at_the_start, high * PAST_THE_RANGE)
            return Sizes(np.array(rounds), np.log(shares.clip(min=low / PAST_THE_RANGE)))

        due = _sampled_rounds(conditions.rounds)
        for snapshot in simulate(self.task, conditions.without_payloads(), trials, due):
            x = snapshot.estimates
            sizes.append(self._size(x, snapshot.counted, before, snapshot.round - rounds[-1]))
            rounds.append(snapshot.round)
            before = x
            ended |= ~self._is_inside(sizes[-1] / size_at_the_start)
            if ended.all():
                break
            if next_look <= snapshot.round < conditions.rounds:
                next_look *= 2
                yield so_far()
        yield so_far()

    def _size(self, x: Array, counted: Array, before: Array, rounds: int) -> Array:
        """[trial, column]: how far the living agents are apart, and how fast their mean moves."""
        shares = (counted / counted.sum(axis=1, keepdims=True))[:, None]
        mean = shares @ x
        apart = shares @ self._lengths(x - mean)
        return (apart + self._lengths(mean - shares @ before) / rounds)[:, 0]

    def _lengths(self, rows: Array) -> Array:
        by_column = rows.reshape(*rows.shape[:2], self.columns, -1)
        return np.sqrt(np.vecdot(by_column, by_column))

    def _is_inside(self, shares: Array) -> Array:
        low, high = self.range
        return (low < shares) & (shares < high)

    def changes(self, sizes: Sizes) -> "_Changes":
        """Of each trial and column, over the time for which it stayed inside the range."""
        rounds, logarithms = sizes
        outside = ~self._is_inside(np.exp(logarithms))
        last = np.where(outside.any(axis=0), outside.argmax(axis=0), len(rounds) - 1)
        lives = rounds[last].clip(min=1)
        shares = np.linspace(SETTLING, 1, BLOCKS * POINTS_A_BLOCK + 1)[1:]
        places = np.interp(shares[:, None, None] * lives, rounds, np.arange(len(rounds)))
        below = np.take_along_axis(logarithms, np.floor(places).astype(int), axis=0)
        above = np.take_along_axis(logarithms, np.ceil(places).astype(int), axis=0)
        levels = below + places % 1 * (above - below)
        means = levels.reshape(BLOCKS, POINTS_A_BLOCK, *lives.shape).mean(axis=1)
        return _Changes(
            between_blocks=np.diff(means, axis=0),
            block_rounds=lives * (1 - SETTLING) / BLOCKS,
            lives=lives,
            in_all=np.take_along_axis(logarithms, last[None], axis=0)[0],
            has_left=np.asarray(outside.any(axis=0)),
        )


class _Changes(NamedTuple):
    """Of the logarithm of a disturbance. Each is [trial, column]."""

    between_blocks: Array  # one such table for each change
    block_rounds: Array
    lives: Array  # rounds
    in_all: Array
    has_left: Array  # the range

    def rates(self) -> Array:
        """Of each trial by itself."""
        rates = self.between_blocks.mean(axis=0) / self.block_rounds
        # One that has left the range may have done so at once, or on a swing.
        contradicts = self.has_left & (rates * self.in_all <= 0)
        return np.where(contradicts, self.in_all / self.lives, rates)

    def growths(self, is_last_look: bool) -> list[Growth]:
        """One for each column, from all the trials together."""
        steps, trials, columns = self.between_blocks.shape
        rounds = self.block_rounds.sum(axis=0)
        rates = (self.rates() * self.block_rounds).sum(axis=0) / rounds
        squares = ((self.between_blocks - rates * self.block_rounds) ** 2).sum(axis=(0, 1))
        count = steps * trials
        deviation = np.sqrt(OVERLAP * squares * count / (count - 1))
        errors = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * deviation / (steps * rounds)
        return [
            Growth(rate, error, self._sign(column, rate, error, is_last_look))
            for column, rate, error in zip(
                range(columns), rates.tolist(), errors.tolist(), strict=True
            )
        ]

    def _sign(self, column: int, rate: float, error: float, is_last_look: bool) -> Any:
        in_all = self.in_all[:, column]
        left_together = self.has_left[:, column].all() and (in_all * rate > 0).all()
        change = rate * (1 - SETTLING) * self.lives[:, column].mean()
        if not (left_together or abs(rate) > error):
            return "unsure"
        if rate > 0:
            needed = LEAST_RISE if is_last_look else CLEAR_CHANGE
            return "grows" if left_together or change > needed else "unsure"
        has_fallen = in_all.mean() < -CLEAR_CHANGE and change < -LEAST_RISE
        return "dies away" if left_together or has_fallen or is_last_look else "unsure"


def measure(
    disturbed: Disturbed,
    conditions: Conditions,
    trials: Sequence[Key],
    is_enough: Callable[[list[Growth]], bool] | None = None,
) -> list[Growth]:
    """For each column. It goes on until every sign is sure, or enough are, or the rounds end."""
    with np.errstate(all="ignore"):
        for sizes in disturbed.follow(conditions, trials):
            is_last_look = sizes.rounds[-1] >= conditions.rounds
            growths = disturbed.changes(sizes).growths(is_last_look)
            is_all_known = all(_is_known(growth, sizes.rounds[-1]) for growth in growths)
            if is_all_known or (is_enough and is_enough(growths)):
                break
    return growths


def _is_known(growth: Growth, rounds: int) -> bool:
    """One that stands quite still, as between agents who are cut off, will never get a sign."""
    return growth.sign != "unsure" or (abs(growth.rate or 0) + growth.error) * rounds < NO_CHANGE


def rates_of_each(disturbed: Disturbed, conditions: Conditions, trials: Sequence[Key]) -> Array:
    """One for each trial, over just these rounds. A search gives each trial its own faults."""
    with np.errstate(all="ignore"):
        *_, sizes = disturbed.follow(conditions, trials)
        return disturbed.changes(sizes).rates()[:, 0]


def _sampled_rounds(rounds: int) -> Array:
    """Every few rounds at first, and then evenly in each doubling."""
    count = 1 + math.ceil(SAMPLES_A_DOUBLING * math.log2(max(rounds, 2)))
    spaced = np.geomspace(1, rounds, count).round().astype(int)
    spacing = 2 ** np.log2(spaced / 2).clip(0, 2).astype(int)
    return np.unique([*(spaced // spacing * spacing), rounds])


# The two ways to be at rest.


def with_no_objective(task: Task, gains: Sequence[float] = ()) -> Disturbed:
    """Each of the `gains` is tried as ε, in a column of its own."""
    columns = max(1, len(gains))
    start = np.tile(NOISE.generator().normal(size=(task.graph.agents, 1)), columns)
    if len(gains):
        task = task.with_keys(**{str(hooks(task.algorithm).gain_key): np.array(gains)})
    flat = Parabolas(start, forces=0 * start, curvature=np.zeros(columns))
    return Disturbed(on_parabolas(_in_the_long_run(task), flat), 0.0, FREE_RANGE, columns)


def at_the_optimum(task: Task, optimum: Optimum) -> Disturbed:
    task = _in_the_long_run(task)
    noise = NOISE.generator().normal(size=task.start.shape)
    start = optimum.x + SIZE_AT_THE_OPTIMUM * (1 + np.abs(optimum.x).max()) * noise
    algorithm = hooks(task.algorithm)
    gradients = task.objective.gradients(np.tile(optimum.x, (len(start), 1)), algorithm.ridge)
    if algorithm.projects and optimum.multiplier:  # the set holds their mean back
        gradients -= gradients.mean(axis=0)
    tilted = _Tilted(
        task.graph,
        task.objective,
        task.algorithm,
        task.rules,
        points=start,
        rest=optimum.x,
        tilts=gradients,
    )
    return Disturbed(tilted, optimum.x, RANGE_AT_THE_OPTIMUM, columns=1)


def disturbed_for(task: Task, optimum: Optimum | None, conditions: Conditions) -> Disturbed:
    """The one that tells whether its last step is stable. A moving objective is held still."""
    task = task.with_keys(step=task.algorithm.step.up_to(conditions.rounds))
    if optimum is None:
        return with_no_objective(task)
    task = replace(task, objective=task.objective.at(0.0))
    has_an_objective = optimum.smooth and not hooks(task.objective.problem).only_averages
    step = task.algorithm.step.in_the_long_run()
    is_constant = step.power == 0 and step.schedule != [0]
    if is_constant and has_an_objective and _stays_at_rest(task, optimum, conditions):
        return at_the_optimum(task, optimum)
    return with_no_objective(task)


def _stays_at_rest(task: Task, optimum: Optimum, conditions: Conditions) -> bool:
    """Whether its first steps take the agents only as far as they were disturbed.

    They do not if the rule adds noise or takes a sign, or if each agent has a set of its own.
    """
    perfect = Conditions(conditions.topology.steady, Faults(), Rules(), FIRST_STEPS)
    tilted = replace(at_the_optimum(task, optimum).task, rules=perfect.rules)
    return not is_thrown_off(tilted, perfect, [NOISE])


def is_thrown_off(task: Task, conditions: Conditions, trials: Sequence[Key]) -> bool:
    """Whether agents leave the optimum just as far from a much smaller disturbance.

    It is then not the disturbance that has grown. The rule or a fault has moved them.
    """
    if not isinstance(task, _Tilted):
        return False
    offsets = task.points - task.rest
    larger = replace(task, points=task.rest + PAST_THE_RANGE * offsets)
    due = _sampled_rounds(conditions.rounds)
    runs = [simulate(each, conditions.without_payloads(), trials, due) for each in (task, larger)]
    with np.errstate(all="ignore"):
        for snapshots in zip(*runs, strict=True):
            small, large = (np.abs(each.estimates - task.rest).max() for each in snapshots)
            if not small < HAS_MOVED * np.abs(offsets).max():
                break
    return not small <= large / math.sqrt(PAST_THE_RANGE)


def _in_the_long_run(task: Task) -> Task:
    """With its last kind of step, and without the noise of batches."""
    task = task.with_keys(step=task.algorithm.step.in_the_long_run())
    return task.with_keys(batch=None) if hooks(task.algorithm).batch else task


@dataclass(frozen=True, kw_only=True)
class _Tilted(Task):
    """Each f_i is tilted so that all agents pull alike at the optimum, and so none has to leave it.

    That changes no curvature, and curvature is all that a small disturbance meets.
    """

    points: Array
    rest: Array
    tilts: Array  # [agent, feature]: what is taken off each gradient

    @property
    def start(self) -> Array:
        return self.points

    def local(self, trials: Sequence[Key]) -> Local:
        local = super().local(trials)
        tilts = np.tile(self.tilts, (len(trials), 1))
        rest = np.tile(self.rest, (len(tilts), 1))

        def gradient(x: Array, rows: Array | None = None) -> Array:
            if rows is None:
                return local.gradient(x) - tilts
            # Each row is tilted by itself, or the choice of rows would be a disturbance too.
            return local.gradient(x, rows) - local.gradient(rest, rows) + pull_at_rest

        pull_at_rest = local.gradient(rest) - tilts
        return replace(
            local,
            gradient=gradient,
            prox=lambda x, step: local.prox(x + step * tilts, step),
        )
