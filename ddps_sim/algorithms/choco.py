"""CHOCO-SGD (Koloskova, Stich and Jaggi), with x̂⁰ = s⁰ = 0 and a doubly stochastic W:

    q = top-k(x − x̂),   x̂⁺ = x̂ + q,   s⁺ = s + Wq
    v = x + γ (s⁺ − x̂⁺),   x⁺ = P[ v − α ∇f(v) ]

Only q is sent. x̂ is what the neighbours know of x, so what was left out is sent later.
"""

import math
from typing import Any, Literal

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from ddps_sim import Algorithm, Local, Setup, State, pure
from ddps_sim.core.units import significant

AUTO_COMPRESSION = 10  # an automatic k sends one entry in so many
VALUE_BYTES = 8  # of one entry
INDEX_BYTES = 4  # to say which entry it is


@pure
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
        known = state["known"] + state["q"]
        s = state["s"] + mixed["q"]
        v = state["x"] + np.multiply(self.gamma, s - known)
        x = local.project(v - local.step * local.gradient(v))
        return {"x": x, "known": known, "s": s, "q": self._top(x - known)}

    def _top(self, values: np.ndarray) -> np.ndarray:
        largest = np.argsort(-np.abs(values), kind="stable")[:, : int(self.k)]
        kept = 0 * values
        np.put_along_axis(kept, largest, np.take_along_axis(values, largest, axis=1), axis=1)
        return kept

    def mass(self, state: State) -> np.ndarray:
        return state["s"] - state["known"]

    def message_bytes(self, widths: dict[str, int]) -> int:
        indexed = (VALUE_BYTES + INDEX_BYTES) * int(self.k)
        whole = VALUE_BYTES * widths["q"]
        return min(indexed, whole)

    def automatic_keys(self, setup: Setup) -> dict[str, Any]:
        keys: dict[str, Any] = {}
        k = self.k
        if k == "auto":
            k = math.ceil(setup.features / AUTO_COMPRESSION)
            keys["k"] = k
        if self.gamma == "auto":
            keys["gamma"] = significant(min(1, 2 * k / setup.features))
        for key, value in keys.items():
            setup.chose(f"{key} = {value:g}, to suit {setup.features} features.")
        return keys
