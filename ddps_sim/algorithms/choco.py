"""CHOCO-SGD (Koloskova, Stich and Jaggi), with x̂⁰ = s⁰ = 0 and a doubly stochastic W:

    q = top-k(x − x̂),   x̂⁺ = x̂ + q,   s⁺ = s + Wq
    v = x + γ (s⁺ − x̂⁺),   x⁺ = P[ v − α ∇f(v) ]

Only q is sent. x̂ is what the neighbours know of x, so what was left out is sent later.
"""

import math
from typing import Any, Literal

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from ddps_sim import Algorithm, Local, Setup, State


class Choco(Algorithm):
    """Sends only the largest changes. It needs doubly stochastic weights."""

    kind = "choco"
    needs_shrinking_steps = True
    pushed = ("q",)  # each q must count exactly once, as mass does
    needs = ("doubly stochastic weights",)
    k: PositiveInt | Literal["auto"] = "auto"
    """How many entries a message has. Auto: a tenth of them."""
    gamma: PositiveFloat | Literal["auto"] = "auto"
    """γ: how far each agent moves towards the average. Auto: from the share that is sent."""

    def start(self, x: np.ndarray, local: Local) -> State:
        return {"x": x, "known": 0 * x, "s": 0 * x, "q": self._top(x)}

    def update(self, state: State, mixed: State, local: Local) -> State:
        known, s = state["known"] + state["q"], state["s"] + mixed["q"]
        v = state["x"] + np.multiply(self.gamma, s - known)
        x = local.project(v - local.step * local.gradient(v))
        return {"x": x, "known": known, "s": s, "q": self._top(x - known)}

    def _top(self, values: np.ndarray) -> np.ndarray:
        largest, kept = np.argsort(-np.abs(values), kind="stable")[:, : int(self.k)], 0 * values
        np.put_along_axis(kept, largest, np.take_along_axis(values, largest, axis=1), axis=1)
        return kept

    def mass(self, state: State) -> np.ndarray:
        return state["s"] - state["known"]

    def message_bytes(self, widths: dict[str, int]) -> int:
        return min(12 * int(self.k), 8 * widths["q"])  # 4 more for each entry's index

    def automatic_keys(self, setup: Setup) -> dict[str, Any]:
        k = math.ceil(setup.features / 10) if self.k == "auto" else self.k
        keys: dict[str, Any] = {"k": k, "gamma": float(f"{min(1, 2 * k / setup.features):.2g}")}
        keys = {key: value for key, value in keys.items() if getattr(self, key) == "auto"}
        for key, value in keys.items():
            setup.chose(f"{key} = {value:g}, to suit {setup.features} features.")
        return keys
