"""An algorithm is a pure rule over arrays with one row an agent. The solver does the mixing."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from ddps_sim.parts import Part, Table

State = dict[str, np.ndarray]
AutoOrPositive = Annotated[float, Field(gt=0)] | Literal["auto"]


class Step(Table):
    """The step size of round k is scale / k^power."""

    scale: AutoOrPositive = "auto"
    """The first step. Auto: from the size and curvature of the agents' own objectives."""
    power: float = Field(0.5, ge=0, le=2)
    """How fast the steps shrink. 0 keeps them constant."""


@dataclass
class Local:
    """What each agent knows by itself. Numbers come as columns, so that they broadcast."""

    gradient: Callable[[np.ndarray], np.ndarray]  # of f_i, at row i
    project: Callable[[np.ndarray], np.ndarray]
    out_degree: np.ndarray  # without the agent itself
    step: np.ndarray | float


class Algorithm(Part):
    """Write `start` and `update`, and say which values are pulled and which pushed."""

    step: Step = Step()
    """{ scale, power }: the step size of round k is scale / k^power."""

    pulled: ClassVar[tuple[str, ...]] = ()
    """Values that arrive averaged with the in-neighbours': Av."""
    pushed: ClassVar[tuple[str, ...]] = ()
    """Values that are shared out as mass among the out-neighbours: Bv."""
    summed: ClassVar[tuple[str, ...]] = ()
    """Values that arrive as the plain sum over the in-neighbours, held as pulled ones are."""
    tracks_gradient: ClassVar[bool] = False
    """Whether it follows the sum of all gradients. Then a constant step reaches the optimum,
    and the objective must be smooth."""

    @property
    def needs_step_correction(self) -> bool:
        """Mass counts each step taken. Held values count an agent once, however quick it is."""
        return bool(self.pushed) and not self.tracks_gradient

    @abstractmethod
    def start(self, x: np.ndarray, local: Local) -> State:
        """The initial state, given the starting points."""

    def send(self, state: State, local: Local) -> State:
        """The values that go to the neighbours, by name."""
        return state

    @abstractmethod
    def update(self, state: State, mixed: State, local: Local) -> State:
        """The next state. `mixed` holds Av for each pulled v and Bv for each pushed one."""

    def estimate(self, state: State) -> np.ndarray:
        return state["x"]

    def mass(self, state: State) -> np.ndarray:
        """What mixing the first pushed value conserves on a perfect network."""
        return state[self.pushed[0]]

    def surplus(self, state: State) -> np.ndarray | None:
        """The part of the mass that should fall to zero, for the per-agent figures."""
        return None


class Unconstrained(Algorithm):
    """A method with no projection. As in the paper, each f_i gets λ‖x‖² in place of the ball."""

    regularization: Annotated[float, Field(ge=0)] | Literal["auto"] = "auto"
    """λ. Auto: the value that gives the same optimum as the ball."""
