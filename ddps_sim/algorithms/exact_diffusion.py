"""Exact diffusion (Yuan, Ying, Zhao and Sayed), with z⁰ = p⁰ = x⁰ and a symmetric A:

    p⁺ = x − α ∇f(x),   z⁺ = (I + A)/2 · (z + p⁺ − p),   x⁺ = P[z⁺]

Each agent steps, takes its previous step back off, and averages. So the step can stay constant.
"""

from collections.abc import Iterator

import numpy as np

from ddps_sim import Algorithm, Cause, Local, Setup, State, pure
from ddps_sim.algorithms.base import flaws_with_several_sets


@pure
class ExactDiffusion(Algorithm):
    """A constant step and a projection. It needs symmetric weights and a smooth objective."""

    kind = "exact-diffusion"
    pulled = ("v",)
    tracks_gradient = True
    step_power = 0
    needs = ("symmetric weights", "a smooth objective")

    def start(self, x: np.ndarray, local: Local) -> State:
        return {"x": x, "z": x, "p": x, "gradient": local.gradient(x)}

    def send(self, state: State, local: Local) -> State:
        return {"v": state["z"] + self._stepped(state, local) - state["p"]}

    def update(self, state: State, mixed: State, local: Local) -> State:
        z = (self.send(state, local)["v"] + mixed["v"]) / 2
        x = local.project(z)
        return {"x": x, "z": z, "p": self._stepped(state, local), "gradient": local.gradient(x)}

    def _stepped(self, state: State, local: Local) -> np.ndarray:
        return state["x"] - local.step * state["gradient"]

    def automatic_step(self, setup: Setup) -> float:
        """Half of the bound for stability, which is the same on every graph."""
        return 1 / (setup.smoothness or 1)

    def flaws(self, setup: Setup) -> Iterator[Cause]:
        yield from super().flaws(setup)
        yield from flaws_with_several_sets(setup)
