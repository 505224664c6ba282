"""Problems with any convex f_i, given by its value and a subgradient."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainSerializer, PositiveInt, WithJsonSchema

from ddps_sim.core.errors import InputError, counted
from ddps_sim.core.hooks import hooks, is_built_in
from ddps_sim.core.limits import within_limit
from ddps_sim.problems.base import BaseProblem, Sources
from ddps_sim.problems.objective import DrawnRows, Objective, Scale

Array = np.ndarray


class FunctionProblem(BaseProblem):
    """Write `evaluate`, and `agent_data` if the agents have any."""

    features: PositiveInt | None = None
    """The length of x."""
    optimum: list[float] | None = None
    """The minimiser, if you know it. Unset: it is found, to a checked accuracy."""

    vectorised: ClassVar[bool] = False
    """Whether `evaluate` also takes all agents at once: x and the data then have leading axes."""
    has_kinks: ClassVar[bool] = False
    """Saying so saves trying a method for smooth functions first."""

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
        if type(self).dimension is FunctionProblem.dimension:
            self.dimension(None)  # so that agent_data can count on `features`
        data = self.agent_data(len(sources.names), sources.seed.child("data").generator())
        return FunctionObjective(self, data, sources)


class Functions(FunctionProblem):
    """From Python: any convex functions, one an agent."""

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
    problem: FunctionProblem

    def __init__(self, problem: FunctionProblem, data: Any, sources: Sources) -> None:
        self._names, agents = sources.names, len(sources.names)
        if len(data) != agents:
            cause = f"it has {counted(len(data), 'function')} for {counted(agents, 'agent')}"
            raise InputError(cause, "Give one each, or change the network.", place="problem")
        self.data = np.asarray(data) if problem.vectorised else data
        within_limit(features := problem.dimension(self.data), "features")
        super().__init__(
            problem, hooks(problem).starting_points(features, sources), problem.has_kinks
        )
        if not is_built_in(type(problem)) or isinstance(problem, Functions):
            self._check_gradients()
        with np.errstate(all="ignore"):
            finite = np.isfinite(self._evaluate(self.start[None])[1][0]).all(axis=1)
        if not finite.all():
            cause = f"the function of agent {self._names[finite.argmin()]} has no slope there"
            raise InputError(cause, "Start inside the set.", place="problem.start")

    @property
    def python_calls(self) -> int:
        return 0 if self.problem.vectorised else self.agents

    @property
    def data_bytes(self) -> int:
        return self.data.nbytes if isinstance(self.data, np.ndarray) else self.start.nbytes

    def _evaluate(self, points: Array, data: Any = None) -> tuple[Array, Array]:
        """Each agent's value and subgradient at its own point, which is [any, agent, feature]."""
        if self.problem.vectorised:
            values, gradients = self.problem.evaluate(points, self.data if data is None else data)
            return np.asarray(values, float), np.array(gradients, float)
        values, gradients = np.empty(points.shape[:2]), np.empty(points.shape)
        for at, agent in np.ndindex(values.shape):
            values[at, agent], gradients[at, agent] = self._one(agent, points[at, agent].copy())
        return values, gradients

    def _one(self, agent: int, x: Array) -> tuple[float, Array]:
        try:
            answer = self.problem.evaluate(x, self.data[agent])
        except Exception as error:
            raise self._failure(agent, f"raised {type(error).__name__}: {error}") from error
        try:
            value, gradient = answer
            return np.asarray(value, float).item(), np.asarray(gradient, float).reshape(x.shape)
        except (TypeError, ValueError):
            what = f"gave {answer!r:.60}, not a value and a subgradient of {len(x)} numbers"
            raise self._failure(agent, what) from None

    def _failure(self, agent: Any, what: str) -> InputError:
        cause = f'the function of agent {self._names[agent]} ("{self.problem.kind}") {what}'
        return InputError(cause, "Mend it.", place="problem")

    def _at(self, points: Array) -> tuple[Array, Array]:
        """The same, with all agents at each of some points."""
        return self._evaluate(np.repeat(points[:, None], self.agents, axis=1))

    def _check_gradients(self) -> None:
        """A subgradient lies between the slopes on either side, and its plane below the graph."""
        generator, project = np.random.default_rng(0), self.problem.constraint.project
        spread = generator.standard_normal((6, self.features)) * np.geomspace(0.1, 3, 6)[:, None]
        points = project(self.start.mean(axis=0) + spread)
        points += 0.1 * (points.mean(axis=0) - points)  # off the edge, where f may end
        with np.errstate(all="ignore"):
            values, gradients = self._at(points)
            if gradients.shape != (*values.shape, self.features) or values.shape[1:] != (
                self.agents,
            ):
                raise self._failure(0, "does not give a value and a subgradient for each agent")
            finite = np.isfinite(values) & np.isfinite(gradients).all(axis=2)
            self._refuse(~finite.any(axis=0, keepdims=True), "is not finite in the set")
            nudges = 1e-6 * (1 + np.abs(points)) * generator.standard_normal(points.shape)
            rises = np.vecdot(gradients, nudges[:, None])
            # A small value may be the difference of two large ones, and have their rounding.
            rounding = 1e-13 * np.abs(values).max(where=finite, initial=0)
            noise = rounding + 1e-3 * np.vecdot(abs(gradients), abs(nudges[:, None]))
            ahead, behind = (
                sign * (self._at(points + sign * nudges)[0] - values) for sign in (1, -1)
            )
            wrong = (rises > np.maximum(ahead, behind) + noise) | (
                rises < np.minimum(ahead, behind) - noise
            )
            self._refuse(wrong, "has a subgradient that does not fit its values")
            for point, value in zip(points, values, strict=True):
                planes = values + np.vecdot(gradients, (point - points)[:, None])
                slack = rounding + 1e-9 * (np.abs(planes) + np.abs(values) + np.abs(value))
                self._refuse(planes > value + slack, "is not convex")

    def _refuse(self, wrong: Array, what: str) -> None:
        if wrong.any():
            raise self._failure(wrong.any(axis=0).argmax(), what)

    def losses(self, points: Array) -> Array:
        return self._at(points)[0]

    def loss_gradients(self, points: Array, batch: DrawnRows | None = None) -> Array:
        if batch is None:
            return self._evaluate(points)[1]
        drawn = np.take_along_axis(self.data[None], batch.rows[..., None], axis=2)
        return batch.factors * self._evaluate(points, drawn)[1]

    def weighted_loss(self, x: Array, weights: Array, with_value: bool) -> tuple[float, Array]:
        values, gradients = self._at(x[None])
        return float(weights @ values[0]), weights @ gradients[0]

    def loss_prox(self, points: Array, steps: Array) -> Array:
        stacked = points.reshape(-1, self.agents, self.features)
        steps = np.broadcast_to(steps, (len(points), 1)).reshape(-1, self.agents, 1)
        if self.problem.vectorised:
            return self.problem.prox(stacked, steps, self.data).reshape(points.shape)
        each = np.ndindex(stacked.shape[:2])
        return np.array([self.problem.prox(stacked[i], steps[i][0], self.data[i[1]]) for i in each])

    @cached_property
    def scale(self) -> Scale:
        """A coordinate's unit is how far it must go for its slopes to change by half."""
        x = self.problem.constraint.project(self.start.mean(axis=0)[None])
        slopes, units = self._at(x)[1][0], np.ones(self.features)
        for feature in np.flatnonzero(np.abs(slopes).sum(axis=0) > 0)[: 20_000 // self.agents]:
            low, high, own = -40, 40, slopes[:, feature]
            while high - low > 1:
                middle, moved = (low + high) // 2, np.repeat(x, 2, axis=0)
                moved[:, feature] += 2.0**middle * np.array([1, -1])
                change = np.linalg.norm(self._at(moved)[1][..., feature] - own, axis=1).min()
                low, high = (middle, high) if change < np.linalg.norm(own) / 2 else (low, middle)
            units[feature] = 2.0**high if -39 < high < 40 else 1
        pulls = np.nan_to_num(self._at(np.vstack([x, x + units]))[1] * units, posinf=0, neginf=0)
        return Scale(units, 1.0, float(np.linalg.norm(pulls[0]) or np.linalg.norm(pulls)) or 1.0)

    def contents(self) -> list[Any]:
        """Code and closures are known by what they give."""
        points = np.random.default_rng(0).standard_normal((3, self.features))
        with np.errstate(all="ignore"):
            return list(self._at(self.problem.constraint.project(points)))
