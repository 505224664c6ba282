"""Where repeated mixing ends up."""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg


def stationary(stochastic: sparse.csr_array) -> np.ndarray:
    """The left eigenvector for eigenvalue 1, with its first entry fixed at 1."""
    if stochastic.shape[0] == 1:
        return np.ones(1)
    balance = (sparse.eye_array(stochastic.shape[0]) - stochastic.T).tocsr()
    return np.r_[1, solve(balance[1:, 1:], -balance[1:, [0]].toarray().ravel())]


def solve(matrix: sparse.csr_array, right: np.ndarray) -> np.ndarray:
    """Iteration is quick on well-connected graphs, and factorising on the others."""
    if len(right) > 500:
        solution, failed = linalg.gmres(matrix, right, rtol=1e-11, restart=100, maxiter=5)
        if not failed:
            return solution
    return np.atleast_1d(linalg.spsolve(matrix.tocsc(), right))
