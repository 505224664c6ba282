import numpy as np

from ddps_sim import Algorithm


class Triggered(Algorithm):
    """Projected descent that sends x only when it has moved by more than the step."""

    kind = "triggered"
    pulled = ("told",)

    def start(self, x, local):
        return {"x": x, "told": x + np.inf}  # so that the first round sends

    def sends(self, state, local):
        return np.linalg.norm(state["x"] - state["told"], axis=1, keepdims=True) > local.step

    def send(self, state, local):
        return {"told": np.where(local.sent, state["x"], state["told"])}

    def update(self, state, mixed, local):
        told = self.send(state, local)["told"]
        x = state["x"] + mixed["told"] - told - local.step * local.gradient(state["x"])
        return {"x": local.project(x), "told": told}
