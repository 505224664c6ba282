"""Problems with any f_i, given by its value and a subgradient."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainSerializer, PositiveInt, WithJsonSchema

from ddps_sim.core.errors import InputError, counted
from ddps_sim.core.hooks import hooks, is_built_in
from ddps_sim.core.limits import within_limit
from ddps_sim.core.purity import Recorded, Unrecordable
from ddps_sim.problems.base import BaseProblem, Sources, mend_for_convexity
from ddps_sim.problems.batches import DrawnRows
from ddps_sim.problems.objective import Objective, Scale

Array = np.ndarray
QUOTED_ANSWER = 60  # the most characters of a wrong answer that a message repeats
CONTENT_POINTS = 3  # at which the functions are tried, to tell one problem from another

# Checking a user's subgradients.
TEST_SPREADS = np.geomspace(0.1, 3, 6)  # the standard deviation of each test point, from the start
INWARDS = 0.1  # the share of the way to their mean that the points then move
NUDGE = 1e-6  # for a difference of values, as a share of an entry's size
VALUE_ROUNDING = 1e-13  # as a share of the largest value
SLOPE_TOLERANCE = 1e-3  # as a share of the subgradient
PLANE_TOLERANCE = 1e-9  # how far a plane may rise above the graph, as a share of the values

# Finding each coordinate's unit.
MOST_MEASURED = 20_000  # features × agents. The other features get the unit 1
LARGEST_POWER = 40  # a unit lies between 2 to minus this, and 2 to this


class FunctionProblem(BaseProblem):
    """Write `evaluate`, and `agent_data` if the agents have any."""

    features: PositiveInt | None = None
    """The length of x."""
    optimum: list[float] | None = None
    """The minimiser, if you know it. Unset: it is found, to a checked accuracy."""

    vectorised: ClassVar[bool] = False
    """Whether `evaluate` can also take all agents at once. x then has the shape (..., agents,
    features)."""
    has_kinks: ClassVar[bool] = False
    """Whether it is not smooth. Saying so saves trying a method for smooth functions first."""

    @property
    def given_optimum(self) -> list[float] | None:
        return self.optimum

    def stated_size(self) -> tuple[int, int]:
        return self.features or 1, 0

    def agent_data(self, agents: int, generator: np.random.Generator) -> Sequence[Any] | Array:
        """What `evaluate` is given for each agent. By default, its number."""
        return np.arange(agents)

    @abstractmethod
    def evaluate(self, x: Array, data: Any) -> tuple[Any, Any]:
        """One agent's value at x, and a subgradient."""

    def prox(self, x: Array, step: Any, data: Any) -> Array:
        """The minimiser of f_i(z) + ‖z − x‖²/(2 step). Only `local.prox` with kinks needs it."""
        raise NotImplementedError

    def dimension(self, data: Any) -> int:
        if self.features is None:
            raise InputError('the key "features" is missing', "Add it.", place="problem")
        return self.features

    def objective(self, sources: Sources) -> Objective:
        return FunctionObjective(self, data_of_agents(self, sources), sources)


def data_of_agents(problem: FunctionProblem, sources: Sources) -> Any:
    if type(problem).dimension is FunctionProblem.dimension:
        problem.dimension(None)  # so that agent_data can count on `features`
    return problem.agent_data(len(sources.names), sources.seed.child("data").generator())


class Functions(FunctionProblem):
    """From Python: any functions, one an agent."""

    kind = "functions"
    functions: Annotated[
        Any, PlainSerializer(lambda _: "<functions>"), WithJsonSchema({"title": "functions"})
    ]
    """Each takes x and gives (value, subgradient), as with SciPy's jac=True."""

    def agent_data(self, agents: int, generator: np.random.Generator) -> Sequence[Any]:
        if not isinstance(self.functions, Sequence) or not all(map(callable, self.functions)):
            mend = "Give one from Python. In a scenario file, use a FunctionProblem plugin."
            raise InputError("it is not a list of functions", mend, place="problem.functions")
        return list(self.functions)

    def evaluate(self, x: Array, data: Callable[[Array], Any]) -> tuple[Any, Any]:
        return data(x)


class FunctionObjective(Objective):
    """The objective of a FunctionProblem, which calls its `evaluate` for each agent."""

    problem: FunctionProblem

    def __init__(self, problem: FunctionProblem, data: Any, sources: Sources) -> None:
        self._names = sources.names
        agents = len(sources.names)
        if len(data) != agents:
            cause = f"it has {counted(len(data), 'function')} for {counted(agents, 'agent')}"
            raise InputError(cause, "Give one each, or change the network.", place="problem")
        self.data = np.asarray(data) if problem.vectorised else data
        features = problem.dimension(self.data)
        within_limit(features, "features")
        start = hooks(problem).starting_points(features, sources)
        super().__init__(problem, start, problem.has_kinks)
        if not is_built_in(type(problem)) or isinstance(problem, Functions):
            self._check_gradients()
        with np.errstate(all="ignore"):
            _, gradients = self._evaluate(self.start[None])
        finite = np.isfinite(gradients[0]).all(axis=1)
        if not finite.all():
            cause = f"the function of agent {self._names[finite.argmin()]} has no slope there"
            raise InputError(cause, "Start inside the set.", place="problem.start")

    @property
    def python_calls(self) -> int:
        return 0 if self.problem.vectorised else self.agents

    @cached_property
    def data_numbers(self) -> int:
        return _numbers_in(self.data)

    @property
    def data_bytes(self) -> int:
        return self.data.nbytes if isinstance(self.data, np.ndarray) else self.start.nbytes

    def _evaluate(self, points: Array) -> tuple[Array, Array]:
        """Each agent's value and subgradient at its own point, which is [any, agent, feature]."""
        further = self._further_arguments(points.shape[:2])
        if self.problem.vectorised:
            values, gradients = self.problem.evaluate(points, self.data, *further)
            return np.asarray(values, float), np.array(gradients, float)
        values = np.empty(points.shape[:2])
        gradients = np.empty(points.shape)
        for at in np.ndindex(values.shape):
            own = [float(each[at]) for each in further]
            values[at], gradients[at] = self._one(at[1], points[at].copy(), own)
        return values, gradients

    def _further_arguments(self, shape: tuple[int, ...]) -> tuple[Array, ...]:
        """Of `evaluate`. Each has a number for each point."""
        return ()

    def _one(self, agent: int, x: Array, further: list[float]) -> tuple[float, Array]:
        try:
            answer = self.problem.evaluate(x, self.data[agent], *further)
        except Exception as error:
            raise self._failure(agent, f"raised {type(error).__name__}: {error}") from error
        try:
            value, gradient = answer
            return np.asarray(value, float).item(), np.asarray(gradient, float).reshape(x.shape)
        except (TypeError, ValueError):
            quoted = repr(answer)[:QUOTED_ANSWER]
            what = f"gave {quoted}, not a value and a subgradient of {len(x)} numbers"
            raise self._failure(agent, what) from None

    def _failure(self, agent: Any, what: str, mend: str = "Mend it.") -> InputError:
        cause = f'the function of agent {self._names[agent]} ("{self.problem.kind}") {what}'
        return InputError(cause, mend, place="problem")

    def _at(self, points: Array) -> tuple[Array, Array]:
        """The same, with all agents at each of some points."""
        return self._evaluate(np.repeat(points[:, None], self.agents, axis=1))

    def _check_gradients(self) -> None:
        """A subgradient lies between the slopes on either side, and its plane below the graph."""
        generator = np.random.default_rng(0)
        points = self._test_points(generator)
        with np.errstate(all="ignore"):
            values, gradients = self._at(points)
            one_value_each = values.shape[1:] == (self.agents,)
            if not one_value_each or gradients.shape != (*values.shape, self.features):
                raise self._failure(0, "does not give a value and a subgradient for each agent")
            finite = np.isfinite(values) & np.isfinite(gradients).all(axis=2)
            self._refuse(~finite.any(axis=0, keepdims=True), "is not finite in the set")
            # A small value may be the difference of two large ones, and have their rounding.
            rounding = VALUE_ROUNDING * np.abs(values).max(where=finite, initial=0)

            nudges = NUDGE * (1 + np.abs(points)) * generator.standard_normal(points.shape)
            rises = np.vecdot(gradients, nudges[:, None])
            noise = rounding + SLOPE_TOLERANCE * np.vecdot(abs(gradients), abs(nudges[:, None]))
            ahead = self.losses(points + nudges) - values
            behind = values - self.losses(points - nudges)
            too_high = rises > np.maximum(ahead, behind) + noise
            too_low = rises < np.minimum(ahead, behind) - noise
            self._refuse(too_high | too_low, "has a subgradient that does not fit its values")

            if not hooks(self.problem).convex:
                return
            mend = "Mend it." if self.moves else mend_for_convexity(self.problem)
            for point, value in zip(points, values, strict=True):
                planes = values + np.vecdot(gradients, (point - points)[:, None])
                sizes = np.abs(planes) + np.abs(values) + np.abs(value)
                slack = rounding + PLANE_TOLERANCE * sizes
                self._refuse(planes > value + slack, "is not convex", mend)

    def _test_points(self, generator: np.random.Generator) -> Array:
        directions = generator.standard_normal((len(TEST_SPREADS), self.features))
        around_start = self.start.mean(axis=0) + directions * TEST_SPREADS[:, None]
        points = self.problem.constraint.project(around_start)
        points += INWARDS * (points.mean(axis=0) - points)  # off the edge, where f may end
        return points

    def _refuse(self, wrong: Array, what: str, mend: str = "Mend it.") -> None:
        if wrong.any():
            raise self._failure(wrong.any(axis=0).argmax(), what, mend)

    def losses(self, points: Array) -> Array:
        return self._at(points)[0]

    def loss_gradients(self, points: Array, batch: DrawnRows | None = None) -> Array:
        if isinstance(points, Recorded):
            if not self.problem.vectorised:
                raise Unrecordable(f'"{self.problem.kind}" is not vectorised')
            return self.problem.evaluate(points, self.data)[1]
        values, gradients = self._evaluate(points)
        self._refuse_nan_in_a_run(points, values, gradients)
        return gradients

    def _refuse_nan_in_a_run(self, points: Array, values: Array, gradients: Array) -> None:
        """Where a convex function is undefined it counts as infinite, and a run overflows."""
        if not hooks(self.problem).convex:
            self.refuse_nan(points, values, gradients)

    def weighted_loss(self, x: Array, weights: Array, with_value: bool) -> tuple[float, Array]:
        values, gradients = self._at(x[None])
        self._refuse_nan_in_a_run(x, values, gradients)
        return float(weights @ values[0]), weights @ gradients[0]

    def loss_prox(self, points: Array, steps: Array) -> Array:
        stacked = points.reshape(-1, self.agents, self.features)
        steps = np.broadcast_to(steps, (len(points), 1)).reshape(-1, self.agents, 1)
        if self.problem.vectorised:
            return self.problem.prox(stacked, steps, self.data).reshape(points.shape)
        minimisers = [
            self.problem.prox(stacked[at, agent], steps[at, agent, 0], self.data[agent])
            for at, agent in np.ndindex(stacked.shape[:2])
        ]
        return np.array(minimisers)

    @cached_property
    def scale(self) -> Scale:
        """A coordinate's unit is how far it must go for its slopes to change by half."""
        x = self.problem.constraint.project(self.start.mean(axis=0)[None])
        _, gradients = self._at(x)
        slopes = gradients[0]
        units = np.ones(self.features)
        sloping = np.flatnonzero(np.abs(slopes).sum(axis=0) > 0)
        for feature in sloping[: MOST_MEASURED // self.agents]:
            units[feature] = self._unit(x, feature, slopes[:, feature])
        _, gradients = self._at(np.vstack([x, x + units]))
        pulls = np.nan_to_num(gradients * units, posinf=0, neginf=0)
        pull = float(np.linalg.norm(pulls[0]) or np.linalg.norm(pulls))
        return Scale(units, 1.0, pull or 1.0)

    def _unit(self, x: Array, feature: int, slopes: Array) -> float:
        """A power of 2, found by bisection. It is 1 if the search ends at either extreme."""
        low = -LARGEST_POWER
        high = LARGEST_POWER
        while high - low > 1:
            middle = (low + high) // 2
            either_side = np.repeat(x, 2, axis=0)
            either_side[:, feature] += 2.0**middle * np.array([1, -1])
            _, gradients = self._at(either_side)
            change = np.linalg.norm(gradients[..., feature] - slopes, axis=1).min()
            if change < np.linalg.norm(slopes) / 2:
                low = middle
            else:
                high = middle
        at_an_extreme = low == -LARGEST_POWER or high == LARGEST_POWER
        return 1.0 if at_an_extreme else 2.0**high

    def contents(self) -> list[Any]:
        """Code and closures are known by what they give."""
        points = np.random.default_rng(0).standard_normal((CONTENT_POINTS, self.features))
        with np.errstate(all="ignore"):
            return list(self._at(self.problem.constraint.project(points)))


def _numbers_in(data: Any) -> int:
    if isinstance(data, list | tuple):
        return sum(map(_numbers_in, data))
    return int(data.size) if isinstance(data, np.ndarray) else 1
