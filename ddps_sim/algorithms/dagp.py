"""Double averaging and gradient projection (Shahriari-Mehr and Panahi), with q⁰ = h⁰ = 0:

    z  = Ax + α(q − ∇f(x)),   x⁺ = P_i[z]
    q⁺ = q + ρ(∇f(x) − q + (z − x⁺) / α) + β(h − q)
    h⁺ = q + B(h − q)

q learns the agent's own gradient and the push of its own set, and cancels both. Σh stays 0, and h
draws q towards itself, so those forces must balance over all the agents.
"""

from typing import Any, Literal

import numpy as np
from pydantic import PositiveFloat

from ddps_sim import Algorithm, Local, Setup, State, pure

LARGEST_GAIN = 0.1  # of an automatic ρ or β
SHORTEST_STEP = 1e-300  # that is divided by, since a schedule may have a step of 0


@pure
class DAGP(Algorithm):
    """A constant step on a directed graph, with a set for each agent."""

    kind = "dagp"
    pulled = ("x",)
    pushed = ("d",)
    tracks_gradient = True
    step_power = 0
    rho: PositiveFloat | Literal["auto"] = "auto"
    """ρ: how fast q learns. Auto: the ε that D-DPS would use, and at most 0.1."""
    beta: PositiveFloat | Literal["auto"] = "auto"
    """β: how strongly q is drawn to h. Auto: as for ρ."""

    def start(self, x: np.ndarray, local: Local) -> State:
        return {"x": x, "q": np.zeros_like(x), "h": np.zeros_like(x)}

    def send(self, state: State, local: Local) -> State:
        return {"x": state["x"], "d": state["h"] - state["q"]}

    def update(self, state: State, mixed: State, local: Local) -> State:
        q = state["q"]
        gradient = local.gradient(state["x"])
        z = mixed["x"] + local.step * (q - gradient)
        x = local.project(z)
        push = (z - x) / np.maximum(local.step, SHORTEST_STEP)
        force = gradient + np.where(local.step > 0, push, 0.0)
        learnt = np.multiply(self.rho, force - q)
        drawn = np.multiply(self.beta, state["h"] - q)
        return {"x": x, "q": q + learnt + drawn, "h": q + mixed["d"]}

    def mass(self, state: State) -> np.ndarray:
        return state["h"]

    def automatic_keys(self, setup: Setup) -> dict[str, Any]:
        keys = [key for key in ("rho", "beta") if getattr(self, key) == "auto"]
        if not keys:
            return {}
        gain = min(LARGEST_GAIN, setup.safe_epsilon()[0])
        setup.chose(f"{' = '.join(keys)} = {gain:g}, from the ε that D-DPS would use.")
        return dict.fromkeys(keys, gain)
