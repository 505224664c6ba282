"""Where repeated mixing ends up."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

DENSE_SIZE = 100


def stationary(stochastic: sparse.csr_array) -> np.ndarray:
    """The left eigenvector for eigenvalue 1, with its first entry fixed at 1."""
    moved = stochastic.T.toarray() if stochastic.shape[0] <= DENSE_SIZE else stochastic.T.tocsr()
    first = moved @ (np.arange(moved.shape[0]) == 0)
    return np.concatenate([[1.0], accumulated(moved[1:, 1:], first[1:])])


def accumulated(matrix: Any, right: np.ndarray) -> np.ndarray:
    """(I − matrix)⁻¹ right. Iteration is quick on well-connected graphs, factorising on others."""
    if len(right) <= DENSE_SIZE:
        dense = matrix.toarray() if sparse.issparse(matrix) else matrix
        return np.linalg.lstsq(np.eye(len(right)) - dense, right)[0]
    system = sparse.eye_array(len(right)) - matrix
    if len(right) > 500:
        # From zero, a right side with few entries makes the method break down at once.
        solution = np.random.default_rng(0).uniform(0.5, 1.5, len(right))
        for _ in range(3):
            enough = 1e-12 * np.linalg.norm(solution)
            solution, failed = linalg.bicgstab(
                system, right, solution, rtol=1e-11, atol=enough, maxiter=300
            )
            if not failed:
                return solution
    return linalg.spsolve(system.tocsc(), right)
