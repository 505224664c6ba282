"""The loops of a gradient and of a projection. Trials are stacked one below another."""

import numpy as np

from ddps_sim.core.compiled import compiled

Array = np.ndarray


@compiled
def dot_rows(matrices: Array, vectors: Array, first: int, products: Array) -> None:
    """Each agent's matrix times its vector, which is [trial, first + agent]."""
    for agent in range(len(matrices)):
        for trial in range(len(vectors)):
            for row in range(matrices.shape[1]):
                total = 0.0
                for column in range(matrices.shape[2]):
                    total += matrices[agent, row, column] * vectors[trial, first + agent, column]
                products[agent, trial, row] = total


@compiled
def add_rows(matrices: Array, weights: Array, first: int, sums: Array) -> None:
    """Each agent's weighted sum of its rows, into [trial, first + agent]."""
    for agent in range(len(matrices)):
        for trial in range(len(sums)):
            for column in range(matrices.shape[2]):
                sums[trial, first + agent, column] = 0
            for row in range(matrices.shape[1]):
                weight = weights[agent, trial, row]
                for column in range(matrices.shape[2]):
                    sums[trial, first + agent, column] += weight * matrices[agent, row, column]


@compiled
def onto_ball(points: Array, radius: float, projected: Array) -> None:
    for row in range(len(points)):
        square = 0.0
        for column in range(points.shape[1]):
            square += points[row, column] ** 2
        factor = 1.0 if square <= radius**2 else radius / np.sqrt(square)
        for column in range(points.shape[1]):
            projected[row, column] = factor * points[row, column]
