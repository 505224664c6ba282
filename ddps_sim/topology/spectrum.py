"""The spectrum of the paper's M, which says for which ε D-DPS is stable and how fast it mixes.

    M = [ A      εI     ]
        [ I − A  B − εI ]

With stale messages, the off-diagonal parts of A and B act on older copies of x and y, and M
grows a block for each copy.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ddps_sim.core.graph import Graph
from ddps_sim.core.units import significant
from ddps_sim.topology.markov import stationary

DENSE_SIZE = 160  # above this, iterative methods are quicker
LONGEST_LAG = 40  # beyond this, ε is scaled from the answer at this lag
MARGIN = 0.65  # an automatic ε stays below this share of the limit
STRIDE = 24  # Arnoldi works on this power of M, which spreads the moduli apart


class Staleness(NamedTuple):
    """A message is used `lag` rounds late, plus a geometric number of rounds with mean `smear`."""

    lag: int = 0
    smear: float = 0.0

    @property
    def mean(self) -> float:
        return self.lag + self.smear


class Spectrum:
    def __init__(self, graph: Graph, staleness: Staleness) -> None:
        self._graph = graph
        longest = max(3, min(LONGEST_LAG, 50_000 // graph.agents))
        self._lag = min(staleness.lag, longest)
        ratio = (1 + self._lag) / (1 + staleness.lag)
        self._shrink = ratio**3  # on a ring, the worst case, the limit falls as the cube of the lag
        self._fixed, self._feedback = _blocks(graph, self._lag, staleness.smear * ratio)
        self._size = self._fixed.shape[0]
        self._rates: dict[float, float] = {}

    def rate(self, epsilon: float) -> float:
        """The largest modulus of M's eigenvalues but for the 1 of agreement. Below 1 is stable."""
        return self._rate(epsilon / self._shrink) ** self._shrink

    def _rate(self, epsilon: float) -> float:
        if epsilon > 4:  # far past any limit, where powers of M would overflow
            return epsilon
        if epsilon not in self._rates:
            matrix = self._fixed + epsilon * self._feedback
            if self._size <= DENSE_SIZE:
                rate = np.abs(np.linalg.eigvals(self._deflate(matrix.toarray()))).max()
            else:
                rate = self._rate_by_iteration(matrix)
            self._rates[epsilon] = float(rate)
        return self._rates[epsilon]

    def _deflate(self, z: np.ndarray) -> np.ndarray:
        """Remove agreement: equal x in every copy and no y. The other eigenvalues stay."""
        z[: self._size // 2] -= z[: self._graph.agents].mean(axis=0)
        return z

    def _power(self, matrix: sparse.csr_array, z: np.ndarray, times: int) -> np.ndarray:
        for _ in range(times):
            z = matrix @ z
        return self._deflate(z)

    @cached_property
    def _start(self) -> np.ndarray:
        return self._deflate(np.random.default_rng(0).standard_normal(self._size))

    def _growth(self, matrix: sparse.csr_array, rounds: int = 200) -> float:
        """The rate, roughly, from letting a random disagreement run."""
        early = self._power(matrix, self._start.copy(), rounds)
        early /= np.linalg.norm(early) or 1
        return float(np.linalg.norm(self._power(matrix, early, rounds)) ** (1 / rounds))

    @cached_property
    def _mixes_slowly(self) -> bool:
        """Whether eigenvalues crowd 1. Such a graph has narrow cuts, so factorising it is cheap."""
        z = np.random.default_rng(0).standard_normal(self._graph.agents)
        weights, spreads = self._graph.pull_weights(), []
        for _ in range(2):
            for _ in range(150):
                z = weights @ z
            spreads.append(z.std())
        return spreads[1] > 0.05 * spreads[0] > 1e-12

    def _largest(self, apply: object, count: int, tolerance: float) -> np.ndarray:
        operator = linalg.LinearOperator((self._size,) * 2, matvec=apply, dtype=float)
        try:
            return linalg.eigs(
                operator,
                count,
                v0=self._start,
                tol=tolerance,
                maxiter=12 if self._mixes_slowly else 40,
                return_eigenvectors=False,
            )
        except linalg.ArpackNoConvergence as partial:
            return partial.eigenvalues
        except linalg.ArpackError:  # the operator is all but zero
            return np.empty(0)

    def _rate_by_iteration(self, matrix: sparse.csr_array) -> float:
        if (growth := self._growth(matrix)) > 1.02:
            return growth
        small = self._size <= 5000  # then factorising is cheap on any graph
        stride, found = STRIDE * (1 + self._lag // 4), []
        values = self._largest(lambda z: self._power(matrix, z, stride), 1, 1e-4 if small else 1e-3)
        found += list(np.abs(values) ** (1 / stride))
        if self._mixes_slowly or (small and not found):  # Arnoldi cannot part values that crowd 1
            shift = 1 + 1e-5
            factors = linalg.splu((matrix - shift * sparse.eye_array(self._size)).tocsc())
            values = self._largest(lambda z: self._deflate(factors.solve(z)), 8, 1e-9)
            found += list(np.abs(shift + 1 / values))
        return max(found, default=growth)

    @cached_property
    def _bracket(self) -> tuple[float, float]:
        """A stable ε and an unstable one, a factor of 4 apart."""
        stable = 1.0
        while self._rate(stable) >= 1 and stable > 1e-14:
            stable /= 4
        return stable, 4 * stable

    @cached_property
    def limit(self) -> float:
        """The ε at which M stops being stable."""
        from scipy.optimize import brentq

        stable, unstable = self._bracket
        if self._rate(stable) >= 1:
            return stable * self._shrink
        edge = brentq(lambda epsilon: self._rate(epsilon) - 1, stable, unstable, rtol=5e-4)
        return float(edge) * self._shrink

    @cached_property
    def best(self) -> float:
        """The ε that mixes fastest, to two figures."""
        from scipy.optimize import minimize_scalar

        top = math.log(self.limit / self._shrink)
        found = minimize_scalar(
            lambda log: self._rate(math.exp(log)),
            bounds=(top - 8, top),
            method="bounded",
            options={"xatol": 0.04},
        )
        return significant(math.exp(found.x) * self._shrink)

    def safe(self, wanted: float) -> float:
        """The wanted ε, or a smaller one if that is too near the limit."""
        if self.rate(wanted / MARGIN) < 1:
            return wanted
        return min(wanted, significant(MARGIN * self.limit))

    @cached_property
    def balances(self) -> list[np.ndarray]:
        """A's left eigenvector for 1, and B's right one, each with mean 1."""
        vectors = map(stationary, (self._graph.pull_weights(), self._graph.push_weights().T))
        return [vector / vector.mean() for vector in vectors]

    @cached_property
    def lowest_eigenvalue(self) -> float:
        A = self._graph.pull_weights()
        if self._graph.agents <= DENSE_SIZE:
            return float(np.linalg.eigvalsh(A.toarray())[0])
        start = np.random.default_rng(0).standard_normal(self._graph.agents)
        return float(linalg.eigsh(A, 1, which="SA", v0=start, tol=1e-3)[0][0])

    @cached_property
    def graph_rate(self) -> float:
        """The paper's |λ₃|. At ε = 0, M has the eigenvalues of A and of B, with 1 twice."""
        return max(map(_second_modulus, (self._graph.pull_weights(), self._graph.push_weights().T)))

    @property
    def log10_paper_bound(self) -> float:
        """Lemma 1's Υ = ((1 − |λ₃|) / (20 + 8n))ⁿ, which underflows unless kept as a logarithm."""
        n = self._graph.agents
        return n * math.log10(max(1 - self.graph_rate, 1e-16) / (20 + 8 * n))


def _second_modulus(stochastic: sparse.csr_array) -> float:
    size = stochastic.shape[0]
    if size <= 400:
        dense = stochastic.toarray()
        return float(np.abs(np.linalg.eigvals(dense - dense.mean(axis=0))).max())
    z = np.random.default_rng(0).standard_normal(size)
    shrinkage = []
    for _ in range(4000):  # rough for a slow graph, where Υ is beyond all use anyway
        z = stochastic @ z
        z -= z.mean()
        shrinkage.append(float(np.linalg.norm(z)) or 1e-300)
        z /= shrinkage[-1]
    return float(np.exp(np.log(shrinkage[2000:]).mean()))


def _blocks(graph: Graph, lag: int, smear: float) -> tuple[sparse.csr_array, sparse.csr_array]:
    """M at ε = 0, and what each unit of ε adds. The state is x's copies, then y's."""
    copies, keep = 1 + lag + (smear > 0), smear / (1 + smear)
    ageing, seen = np.eye(copies, k=-1), np.eye(copies)[lag]
    if smear:  # the last copy is a running average of the one before it
        seen[lag:] = 1 - keep, keep
        ageing[-1] = seen
    now = np.zeros((copies, copies))
    now[0, 0] = 1
    identity = sparse.eye_array(graph.agents)

    def mixing(weights: sparse.csr_array) -> sparse.csr_array:
        own = sparse.diags_array(weights.diagonal())
        return sparse.kron(now, own) + sparse.kron(np.outer(now[0], seen), weights - own)

    A, B = mixing(graph.pull_weights()), mixing(graph.push_weights())
    I, older = sparse.kron(now, identity), sparse.kron(ageing, identity)  # noqa: E741
    fixed = sparse.block_array([[A + older, None], [I - A, B + older]], format="csr")
    feedback = sparse.kron([[0, 1], [0, -1]], I, format="csr")
    for matrix in (fixed, feedback):
        matrix.eliminate_zeros()
    return fixed, feedback
