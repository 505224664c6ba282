"""The spectrum of the paper's M, which says for which ε D-DPS is stable and how fast it mixes.

    M = [ A      εI     ]
        [ I − A  B − εI ]

With stale messages, the off-diagonal parts of A and B act on older copies of x and y, and M
grows a block for each copy.
"""

import math
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ddps_sim.core.graph import Graph
from ddps_sim.core.units import significant
from ddps_sim.topology.markov import stationary

DENSE_SIZE = 160  # above this, iterative methods are quicker
EXACT_AGENTS = 40  # above this, an automatic ε goes by rough rates
LONGEST_LAG = 40  # beyond this, ε is scaled from the answer at this lag
MARGIN = 0.65  # an automatic ε stays below this share of the limit
SHIFT = 1 + 1e-5  # shift-and-invert finds the eigenvalues that are nearest to this
STRIDE = 24  # Arnoldi works on this power of M, which spreads the moduli apart


class Staleness(NamedTuple):
    """A message is used `lag` rounds late, plus a number of rounds with a geometric law."""

    lag: int = 0
    mean_extra_lag: float = 0.0

    @property
    def mean(self) -> float:
        return self.lag + self.mean_extra_lag


class Spectrum:
    def __init__(self, graph: Graph, staleness: Staleness) -> None:
        self._graph = graph
        longest = max(3, min(LONGEST_LAG, 50_000 // graph.agents))
        self._lag = min(staleness.lag, longest)
        ratio = (1 + self._lag) / (1 + staleness.lag)
        self._shrink = ratio**3  # on a ring, the worst case, the limit falls as the cube of the lag
        self._mean_extra_lag = staleness.mean_extra_lag * ratio
        self._size = 2 * graph.agents * (1 + self._lag + (self._mean_extra_lag > 0))
        self.is_rough = graph.agents > EXACT_AGENTS
        small = self._size <= DENSE_SIZE and not self.is_rough
        self._fixed, self._feedback = _blocks(graph, self._lag, self._mean_extra_lag, dense=small)
        self._rates, self._slowest, self._safe = (dict[float, float]() for _ in range(3))

    def rate(self, epsilon: float) -> float:
        """The largest modulus of M's eigenvalues but for the 1 of agreement. Below 1 is stable."""
        return self._rate(epsilon / self._shrink) ** self._shrink

    def _rate(self, epsilon: float) -> float:
        if epsilon > 4:  # far past any limit, where powers of M would overflow
            return epsilon
        if epsilon not in self._rates:
            if self._size <= DENSE_SIZE:
                matrix = self._fixed + epsilon * self._feedback
                matrix = matrix.toarray() if self.is_rough else matrix
                rate = np.abs(np.linalg.eigvals(self._deflate(matrix))).max()
            else:
                rate = self._rate_by_iteration(epsilon)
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

    def _growth(self, epsilons: np.ndarray) -> np.ndarray:
        """Roughly the rate at each ε, from letting a random disagreement run."""
        rounds = int(np.clip(2e8 / self._fixed.size / len(epsilons), 16, 100)) * (
            1 + self._lag // 4
        )
        z, agents = np.tile(self._start[:, None], len(epsilons)), self._graph.agents
        x, y = slice(agents), slice(self._size // 2, self._size // 2 + agents)
        logs = []
        for _ in range(rounds // 4):
            for _ in range(8):
                fed_back, z = epsilons * z[y], self._fixed @ z
                z[x] += fed_back
                z[y] -= fed_back
            lengths = np.sqrt(np.einsum("ij,ij->j", self._deflate(z), z)).clip(min=1e-300)
            z /= lengths
            logs.append(np.log(lengths))
        return np.exp(np.mean(logs[len(logs) // 2 :], axis=0) / 8)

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

    def _rate_by_iteration(self, epsilon: float) -> float:
        if (growth := self._growth(np.array([epsilon]))[0]) > 1.02:
            return growth
        matrix = self._fixed + epsilon * self._feedback
        small = self._size <= 5000  # then factorising is cheap on any graph
        stride = STRIDE * (1 + self._lag // 4)
        values = self._largest(lambda z: self._power(matrix, z, stride), 1, 1e-4 if small else 1e-3)
        found = list(np.abs(values) ** (1 / stride))
        if self._mixes_slowly or (small and not found):  # Arnoldi cannot part values that crowd 1
            found.append(self._slowest_rate(epsilon))
        return max(found, default=growth)

    def _slowest_rate(self, epsilon: float) -> float:
        """Among the eigenvalues that are nearest to 1."""
        if epsilon not in self._slowest:
            factors = _factorised(self._fixed + epsilon * self._feedback)
            values = self._largest(lambda z: self._deflate(factors.solve(z)), 6, 1e-8)
            self._slowest[epsilon] = float(np.abs(SHIFT + 1 / values).max(initial=0))
        return self._slowest[epsilon]

    def stable(self, epsilon: float) -> bool:
        """On a large graph it can be wrong very near the limit."""
        if not self.is_rough or epsilon > 4 * self._shrink:
            return self.rate(epsilon) <= 1 + 1e-12
        growth = self._growth(np.array([epsilon / self._shrink]))[0]
        if self._mixes_slowly:
            return bool(growth < 1.01) and self._slowest_rate(epsilon / self._shrink) <= 1 + 1e-13
        return bool(growth < 1)

    def _roughly_best(self) -> float:
        if not self._mixes_slowly:
            coarse = 2.0 ** -np.arange(10)
            fine = coarse[self._growth(coarse).argmin()] * 1.2 ** np.arange(-3, 4)
            return float(fine[self._growth(fine).argmin()])
        # Were B the same as A, each eigenvalue λ of A would give M two, which are known.
        A = self._graph.pull_weights()
        factors, start = _factorised(A), self._start[: self._graph.agents]
        inverse = linalg.LinearOperator(
            A.shape, lambda z: (w := factors.solve(z)) - w.mean(), dtype=float
        )
        gaps = (
            1 - SHIFT - 1 / linalg.eigs(inverse, 4, v0=start, tol=1e-6, return_eigenvectors=False)
        )
        tried = np.geomspace(1e-15, 1, 400)[:, None]
        roots = np.sqrt(tried**2 / 4 + tried * gaps) * np.array([1, -1])[:, None, None]
        rates = np.maximum(np.abs(1 - gaps - tried / 2 + roots).max(axis=(0, 2)), 1 - tried[:, 0])
        epsilon = float(tried[rates.argmin(), 0])
        if self._graph.symmetric or np.allclose(self._graph.pull, self._graph.push):
            return epsilon
        for factor in (1 / 1.5, 1.5):  # downhill, in whichever direction that is
            first = epsilon
            while 1e-15 < epsilon < 2 and self._slowest_rate(factor * epsilon) < self._slowest_rate(
                epsilon
            ):
                epsilon *= factor
            if epsilon != first:
                break
        return epsilon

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
        if self.is_rough:
            return significant(self._roughly_best() * self._shrink)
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
        if wanted not in self._safe:
            safe = wanted
            while not self.stable(safe / MARGIN) and safe > 1e-15:
                if not self.is_rough:
                    safe = min(wanted, significant(MARGIN * self.limit))
                    break
                safe = significant(0.7 * safe)
            self._safe[wanted] = safe
        return self._safe[wanted]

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


def _factorised(matrix: sparse.csr_array) -> linalg.SuperLU:
    shifted = (matrix - SHIFT * sparse.eye_array(matrix.shape[0])).tocsc()
    return linalg.splu(
        shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}
    )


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


def _blocks(graph: Graph, lag: int, mean_extra_lag: float, dense: bool) -> tuple[Any, Any]:
    """M at ε = 0, and what each unit of ε adds. The state is x's copies, then y's."""
    copies, keep = 1 + lag + (mean_extra_lag > 0), mean_extra_lag / (1 + mean_extra_lag)
    ageing, seen = np.eye(copies, k=-1), np.eye(copies)[lag]
    if mean_extra_lag:  # the last copy is a running average of the one before it
        seen[lag:] = 1 - keep, keep
        ageing[-1] = seen
    now = np.zeros((copies, copies))
    now[0, 0] = 1
    identity = np.eye(graph.agents) if dense else sparse.eye_array(graph.agents)
    kron: Any = np.kron if dense else partial(sparse.kron, format="csr")

    def mixing(weights: sparse.csr_array) -> Any:
        own = identity * weights.diagonal()
        others = (weights.toarray() if dense else weights) - own
        return kron(now, own) + kron(np.outer(now[0], seen), others)

    A, B = mixing(graph.pull_weights()), mixing(graph.push_weights())
    I, older = kron(now, identity), kron(ageing, identity)  # noqa: E741
    feedback = kron([[0, 1], [0, -1]], I)
    if dense:
        return np.block([[A + older, 0 * I], [I - A, B + older]]), feedback
    fixed = sparse.block_array([[A + older, None], [I - A, B + older]], format="csr")
    for matrix in (fixed, feedback):
        matrix.eliminate_zeros()
    return fixed, feedback
