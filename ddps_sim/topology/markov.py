"""Where repeated mixing ends up."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

DENSE_SIZE = 100  # rows, up to which a system is solved as a dense one
ITERATION_SIZE = 500  # rows, above which iteration is tried before factorising
MOST_STARTS = 3  # of the iteration, each from where the last one ended
MOST_ITERATIONS = 300  # after each start
FIRST_GUESS = (0.5, 1.5)  # each entry is drawn from this range
RIGHT_SIDE_SHARE = 1e-11  # the residual is small enough at this share of the right side
SOLUTION_SHARE = 1e-12  # or at this share of the solution


def stationary(stochastic: sparse.csr_array, root: int = 0) -> np.ndarray:
    """The left eigenvector for eigenvalue 1, with its entry for the root fixed at 1."""
    moved = stochastic.T.toarray() if stochastic.shape[0] <= DENSE_SIZE else stochastic.T.tocsr()
    is_the_root = np.arange(moved.shape[0]) == root
    rest = np.flatnonzero(~is_the_root)
    others = accumulated(moved[rest][:, rest], (moved @ is_the_root)[rest])
    return np.insert(others, root, 1.0)


def accumulated(matrix: Any, right: np.ndarray) -> np.ndarray:
    """(I − matrix)⁻¹ right. Iteration is quick on well-connected graphs, factorising on others."""
    if len(right) <= DENSE_SIZE:
        dense = matrix.toarray() if sparse.issparse(matrix) else matrix
        return np.linalg.lstsq(np.eye(len(right)) - dense, right)[0]
    system = sparse.eye_array(len(right)) - matrix
    if len(right) > ITERATION_SIZE:
        # From zero, a right side with few entries makes the method break down at once.
        solution = np.random.default_rng(0).uniform(*FIRST_GUESS, len(right))
        for _ in range(MOST_STARTS):
            enough = SOLUTION_SHARE * np.linalg.norm(solution)
            solution, failed = linalg.bicgstab(
                system, right, solution, rtol=RIGHT_SIDE_SHARE, atol=enough, maxiter=MOST_ITERATIONS
            )
            if not failed:
                return solution
    return linalg.spsolve(system.tocsc(), right)
