"""An algorithm is a pure rule over arrays with one row an agent. The solver does the mixing."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PositiveInt, model_validator
from scipy import sparse

from ddps_sim.algorithms.local import Local
from ddps_sim.algorithms.setup import Setup
from ddps_sim.algorithms.step import Step
from ddps_sim.core.errors import InputError
from ddps_sim.core.hooks import hooks
from ddps_sim.core.parts import Cause, Part, plain_keys

SAME_RIDGE = 1e-3  # a λ within this share of the right one gives the same optimum
State = dict[str, np.ndarray]
Need = Literal[
    "a smooth objective", "an undirected graph", "doubly stochastic weights", "symmetric weights"
]


class Algorithm(Part):
    """Write `start` and `update`, and say which values are pulled and which pushed."""

    step: Step = Step()
    """The step size of round k is scale / k^power, unless the table has further keys. The power
    is 0.5, or 0 for a method that tracks gradients, or 1 for nesterov. From Python, a function of
    k may stand for the whole table."""
    batch: PositiveInt | None = None
    """The rows that an agent draws for each gradient. Unset: all."""
    send_every: PositiveInt = 1
    """Communicate only in every so many rounds, starting with the first. In the rounds between,
    each agent steps by itself, as if it had no links."""

    pulled: ClassVar[tuple[str, ...]] = ()
    """Values that arrive averaged with the in-neighbours': Av."""
    pushed: ClassVar[tuple[str, ...]] = ()
    """Values that are shared out as mass among the out-neighbours: Bv."""
    summed: ClassVar[tuple[str, ...]] = ()
    """Values that arrive as the plain sum over the in-neighbours, held as pulled ones are."""
    per_link: ClassVar[tuple[str, ...]] = ()
    """Values with one row a link, which are sent and arrive apart."""
    kept_by_sender: ClassVar[tuple[str, ...]] = ()
    """State with one row a link belongs to the link's receiver, unless it is named here."""
    needs: ClassVar[tuple[Need, ...]] = ()
    """Any of "a smooth objective", "an undirected graph", "doubly stochastic weights" and
    "symmetric weights". A run that lacks one is refused."""
    step_power: ClassVar[float] = 0.5
    """The default of `step.power`."""
    tracks_gradient: ClassVar[bool] = False
    """Whether it follows the sum of all gradients. A constant step is then no flaw, and slow agents
    take no longer steps to catch up. Unless it has other `needs`, the objective must be smooth."""
    needs_shrinking_steps: ClassVar[bool] = False
    """Whether a constant step is known to leave an error."""
    projects: ClassVar[bool] = True
    """Whether it keeps to the set."""
    gain_key: ClassVar[str | None] = None
    """If it updates x and y as D-DPS does, the name of its key for ε. To try many values at once,
    test runs set that key to an array with one for each feature, so `update` must accept that."""
    weakness: ClassVar[str] = ""
    """Why it blows up under faults, if it is known to. The report writes this after its kind."""
    update_formulas: ClassVar[dict[str, str]] = {}
    """How each part of its state is updated, for the live page."""

    @model_validator(mode="before")
    @classmethod
    def _with_own_power(cls, keys: Any) -> Any:
        if not isinstance(keys, Mapping) or hooks(cls).step_power == Algorithm.step_power:
            return keys
        keys = plain_keys(keys)
        step = keys.get("step", {})
        if isinstance(step, Mapping) and "schedule" not in step:
            keys["step"] = {"power": hooks(cls).step_power, **plain_keys(step)}
        return keys

    @abstractmethod
    def start(self, x: np.ndarray, local: Local) -> State:
        """The initial state, given the starting points."""

    def send(self, state: State, local: Local) -> State:
        """The values that go to the neighbours, by name."""
        return state

    def sends(self, state: State, local: Local) -> np.ndarray:
        """A column of truths, one for each agent: whether it sends in this round."""
        return np.ones_like(local.agent, dtype=bool)

    @abstractmethod
    def update(self, state: State, mixed: State, local: Local) -> State:
        """The next state. `mixed` holds Av for each pulled v and Bv for each pushed one."""

    def estimate(self, state: State) -> np.ndarray:
        return state["x"]

    def mass(self, state: State) -> np.ndarray:
        """Each agent's part of the total that mixing the first pushed value keeps constant."""
        return state[self.pushed[0]]

    def surplus(self, state: State) -> np.ndarray | None:
        """The part of the mass that should fall to zero, for the pictures."""
        return None

    def message_bytes(self, widths: dict[str, int]) -> int:
        """The size of a message, given how many numbers each value has. A running sum always counts
        at its full size, whatever this returns."""
        return 8 * sum(widths.values())

    def automatic_keys(self, setup: Setup) -> dict[str, Any]:
        """A value for each of its own keys that is "auto"."""
        return {}

    def automatic_step(self, setup: Setup) -> float:
        """The scale of the step, if that is "auto"."""
        if self.tracks_gradient:
            return hooks(self).tracking_step(setup)
        return setup.subgradient_step(setup.smoothness + 2 * hooks(self).ridge, projects=True)

    def with_step(self, scale: float) -> Self:
        return self.model_copy(update={"step": self.step.model_copy(update={"scale": scale})})

    def tracking_step(self, setup: Setup, smallest_weight: float = 1.0) -> float:
        """Linearised, gradient tracking has the spectrum of M, with step × curvature for ε.

        An agent that divides its step by a weight must not overshoot its own curvature either.
        """
        curvature = setup.smoothness + 2 * hooks(self).ridge or 1
        return min(smallest_weight, setup.safe_epsilon()[0]) / curvature

    def check_setup(self, setup: Setup) -> None:
        """Raise `InputError` for a run that it cannot do, or call `setup.warn`."""
        needs = hooks(self).needs
        if self.tracks_gradient and not needs:
            needs = ("a smooth objective",)
        for need in needs:
            if mend := _mend_if_lacking(need, setup):
                raise InputError(f"{self.kind} needs {need}", mend)
        is_like_push_pull = self.pulled and self.pushed and self.tracks_gradient
        if not (setup.graph.has_connected_weights or is_like_push_pull):
            raise InputError(
                f"{self.kind} needs the links with weight to connect the agents, in both pull and "
                "push, and here they only form spanning trees",
                "Weight more of the links, or use push-pull.",
            )
        if hooks(self).batch and setup.objective.row_counts is None:
            raise InputError("batch draws rows, and this problem has none", "Remove batch.")
        if setup.rules.running_sums and not self.pushed:
            setup.warn(f"{self.kind} pushes no mass, so running sums do nothing for it.")

    def agent_weights(self, A: sparse.csr_array, B: sparse.csr_array) -> np.ndarray | None:
        """How much each agent's data counts in the end, given A and B as they are on average once
        lost messages are allowed for. With this, `check` can predict a floor."""
        return None

    def flaws(self, setup: Setup) -> Iterator[Cause]:
        """Yields a `Cause(what, remedy)` for anything that keeps it from the optimum on any
        network. The report writes `what` after "because". `remedy` has dotted keys and their new
        values."""
        shrink = {"algorithm.step.power": 0.5}
        is_constant = self.step.power == 0 and not self.step.schedule
        if setup.objective.moves:
            if self.step.power:
                keep = {"algorithm.step.power": 0}
                yield Cause("steps that shrink cannot keep up with an optimum that moves", keep)
            return
        if is_constant and hooks(self).needs_shrinking_steps:
            yield Cause("a constant step leaves an error of its own size", shrink)
        elif is_constant and hooks(self).batch:
            yield Cause("a constant step keeps the noise of the batches", shrink)
        if self.step.power > 1:
            yield Cause("the steps shrink too fast to go the whole way", shrink)

    @property
    def surplus_gain(self) -> float | None:
        key = hooks(self).gain_key
        return vars(self)[key] if key else None

    @property
    def ridge(self) -> float:
        """A λ for which `local.gradient` is that of f_i + λ‖x‖²."""
        return getattr(self, "regularization", 0.0)

    @property
    def needs_step_correction(self) -> bool:
        """Mass counts each step taken. Held values count an agent once, however quick it is."""
        return bool(self.pushed) and not self.tracks_gradient


class Unconstrained(Algorithm):
    """A method with no projection. As in the paper, each f_i gets λ‖x‖² in place of the ball."""

    projects = False
    regularization: Annotated[float, Field(ge=0)] | Literal["auto"] = "auto"
    """λ. Auto: the value that gives the same optimum as the ball."""

    def automatic_keys(self, setup: Setup) -> dict[str, Any]:
        if self.regularization != "auto":
            return {}
        if ridge := setup.matching_ridge or 0.0:
            setup.chose(f"λ = {ridge:.6g}, which gives the same optimum as the ball.")
        return {"regularization": ridge}

    def automatic_step(self, setup: Setup) -> float:
        if self.tracks_gradient:
            return hooks(self).tracking_step(setup)
        return setup.subgradient_step(setup.smoothness + 2 * hooks(self).ridge, projects=False)

    def check_setup(self, setup: Setup) -> None:
        super().check_setup(setup)
        ridge = hooks(self).ridge
        matching = setup.matching_ridge
        if setup.optimum is None and matching is None:
            setup.warn(f"{self.kind} has no projection, so it does not keep to the set.")
        elif setup.optimum and _moves_the_optimum(ridge, matching):
            mend = "Use a ball." if matching is None else f"λ = {matching:.6g} would."
            setup.warn(
                f"{self.kind} has no projection, and λ = {ridge:g} does not give the "
                f"constrained optimum. {mend}"
            )

    def flaws(self, setup: Setup) -> Iterator[Cause]:
        if _moves_the_optimum(hooks(self).ridge, setup.matching_ridge):
            remedy = {} if setup.matching_ridge is None else {"algorithm.regularization": "auto"}
            yield Cause("λ‖x‖² does not stand in for this constraint", remedy)
        yield from super().flaws(setup)


def flaws_with_several_sets(setup: Setup) -> Iterator[Cause]:
    """For a method that was not made for a set for each agent."""
    if len(hooks(setup.objective.problem.constraint).parts) > 1:
        remedy = {"algorithm.kind": "dagp" if setup.is_smooth else "ddps"}
        yield Cause("the method assumes that all agents know the same set", remedy)


def _mend_if_lacking(need: Need, setup: Setup) -> str | None:
    graph = setup.graph
    if need == "a smooth objective":
        mend = "This one has kinks: use another algorithm, or a smooth problem with no l1."
        return None if setup.is_smooth else mend
    if need == "an undirected graph":
        return None if graph.undirected else "Set network.undirected = true."
    if graph.symmetric if need == "symmetric weights" else graph.balanced:
        return None
    if graph.undirected:
        return 'Set network.weights = "metropolis".'
    return 'Set network.weights = "metropolis" and network.undirected = true.'


def _moves_the_optimum(ridge: float, matching: float | None) -> bool:
    return matching is None or abs(ridge - matching) > SAME_RIDGE * matching
