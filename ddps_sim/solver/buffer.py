"""Keeps the messages that are used after the step that sent them."""

import numpy as np

from ddps_sim.solver import kernels
from ddps_sim.solver.routes import Routes


class Buffer:
    def __init__(self, width: int) -> None:
        self.slots = self._space = np.zeros((0, width))

    def open_chunk(self, routes: Routes) -> None:
        self._routes, size, inherited = routes, len(routes.messages), self.slots[routes.inherited]
        if size > len(self._space):  # fresh memory is slow to touch, so the old is reused
            self._space = np.zeros((size + size // 4, self.slots.shape[1]))
        self.slots = self._space[:size]
        self.slots[: len(inherited)] = inherited

    def keep(
        self, step: int, wire: np.ndarray, origins: np.ndarray, weights: np.ndarray | None = None
    ) -> None:
        """Copy this step's slow messages aside."""
        start, end = self._routes.first_slot[step], self._routes.first_slot[step + 1]
        if start < end:
            links, slots = self._routes.slot_links[start:end], self.slots[start:end]
            kernels.copy_messages(step, links, wire, origins, weights, slots)
