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
SHIFT = 1 + 1e-5  # shift-and-invert finds the eigenvalues that are nearest to this
STRIDE = 24  # Arnoldi works on this power of M, which spreads the moduli apart

# The size of M.
MOST_STALE_VALUES = 50_000  # agents × lag, beyond which ε is scaled as it is past the longest lag
ALWAYS_MODELLED_LAG = 3  # rounds, however many the agents are
CHEAP_FACTORS_SIZE = 5000  # up to this, factorising is cheap on any graph
PIVOT_SHARE = 0.01  # a diagonal entry is the pivot if it is this share of its column's largest
LAG_STEP = 4  # with each so many rounds of lag, iterations run for their usual length once more

# Letting a random disagreement run.
GROWTH_WORK = 2e8  # entries of M × values of ε × stretches, roughly
FEWEST_STRETCHES = 16  # of two rounds each
MOST_STRETCHES = 100
STRETCHES_A_READING = 4  # the length of the disagreement is read once in so many
ROUNDS_A_READING = 2 * STRETCHES_A_READING
SHORTEST_LENGTH = 1e-300  # keeps a division and a logarithm finite
PLAINLY_GROWING = 1.02  # a rough rate above this needs no eigenvalues
HARDLY_GROWING = 1.01  # on a slow graph, the eigenvalues decide below this rough rate

# Telling a graph that mixes slowly.
MIXING_ROUNDS = 150
SLOW_SHARE = 0.05  # a slow graph keeps more of its spread than this over so many rounds
NO_SPREAD = 1e-12  # what is left of a spread below this is rounding

# Arnoldi's method.
MOST_RESTARTS = 40
MOST_SLOW_RESTARTS = 12  # on a graph that mixes slowly
SMALL_TOLERANCE = 1e-4  # for the largest eigenvalue of an M that is cheap to factorise
LARGE_TOLERANCE = 1e-3  # for that of a larger one
NEAREST_OF_M = 6  # how many of M's eigenvalues near 1 are found
NEAREST_OF_M_TOLERANCE = 1e-8
NEAREST_OF_A = 4  # how many of A's are
NEAREST_OF_A_TOLERANCE = 1e-6
LOWEST_TOLERANCE = 1e-3  # for A's lowest eigenvalue

# Looking for the limit, and for the best ε.
HOPELESS_EPSILON = 4  # far past any limit, where powers of M would overflow
RATE_ROUNDING = 1e-12  # a rate this far above 1 still counts as stable
SLOW_RATE_ROUNDING = 1e-13  # the same, on a large graph that mixes slowly
BRACKET_FACTOR = 4  # between a stable ε and an unstable one
SMALLEST_BRACKET = 1e-14  # no stable ε is looked for below this
LIMIT_TOLERANCE = 5e-4  # as a share of the limit
BEST_LOG_RANGE = 8  # how far below the limit the best ε is looked for, in ln ε
BEST_LOG_TOLERANCE = 0.04  # in ln ε
COARSE_EPSILONS = 2.0 ** -np.arange(10)  # tried first on a large graph that mixes quickly
FINE_FACTORS = 1.2 ** np.arange(-3, 4)  # then these times the best of them
SMALLEST_EPSILON = 1e-15  # that is tried on a large graph that mixes slowly
LARGEST_EPSILON = 2  # the same
PREDICTED_EPSILONS = 400  # how many values of ε have their rate predicted from A
DOWNHILL_FACTOR = 1.5  # of each step from the best of those

# The paper's |λ₃|.
DENSE_MODULUS_SIZE = 400  # agents, up to which it comes from all the eigenvalues
POWER_ROUNDS = 4000  # otherwise from so many rounds, of which the later half count
SMALLEST_GAP = 1e-16  # keeps the logarithm of 1 − |λ₃| finite


class Staleness(NamedTuple):
    """A message is used `lag` rounds late, plus a number of rounds with a geometric law."""

    lag: int = 0
    mean_extra_lag: float = 0.0

    @property
    def mean(self) -> float:
        return self.lag + self.mean_extra_lag


class Spectrum:
    """What M's eigenvalues say about each ε, for one graph and one staleness."""

    def __init__(self, graph: Graph, staleness: Staleness) -> None:
        self._graph = graph
        affordable = MOST_STALE_VALUES // graph.agents
        longest = max(ALWAYS_MODELLED_LAG, min(LONGEST_LAG, affordable))
        self._lag = min(staleness.lag, longest)
        self._lag_factor = 1 + self._lag // LAG_STEP
        ratio = (1 + self._lag) / (1 + staleness.lag)
        self._shrink = ratio**3  # on a ring, the worst case, the limit falls as the cube of the lag
        mean_extra_lag = staleness.mean_extra_lag * ratio
        self._size = 2 * graph.agents * _copies(self._lag, mean_extra_lag)
        self.is_rough = graph.agents > EXACT_AGENTS
        small = self._size <= DENSE_SIZE and not self.is_rough
        self._fixed, self._feedback = _blocks(graph, self._lag, mean_extra_lag, dense=small)
        self._rates: dict[float, float] = {}
        self._slowest: dict[float, float] = {}

    def rate(self, epsilon: float) -> float:
        """The largest modulus of M's eigenvalues but for the 1 of agreement. Below 1 is stable."""
        return self._rate(epsilon / self._shrink) ** self._shrink

    def _rate(self, epsilon: float) -> float:
        if epsilon > HOPELESS_EPSILON:
            return epsilon
        if epsilon not in self._rates:
            if self._size <= DENSE_SIZE:
                matrix = self._fixed + epsilon * self._feedback
                if self.is_rough:
                    matrix = matrix.toarray()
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
        affordable = GROWTH_WORK / self._fixed.size / len(epsilons)
        stretches = int(np.clip(affordable, FEWEST_STRETCHES, MOST_STRETCHES)) * self._lag_factor
        agents = self._graph.agents
        x = slice(agents)
        y = slice(self._size // 2, self._size // 2 + agents)
        z = np.tile(self._start[:, None], len(epsilons))
        logs = []
        for _ in range(stretches // STRETCHES_A_READING):
            for _ in range(ROUNDS_A_READING):
                fed_back = epsilons * z[y]
                z = self._fixed @ z
                z[x] += fed_back
                z[y] -= fed_back
            z = self._deflate(z)
            lengths = np.sqrt(np.einsum("ij,ij->j", z, z)).clip(min=SHORTEST_LENGTH)
            z /= lengths
            logs.append(np.log(lengths))
        later_half = logs[len(logs) // 2 :]
        return np.exp(np.mean(later_half, axis=0) / ROUNDS_A_READING)

    @cached_property
    def _mixes_slowly(self) -> bool:
        """Whether eigenvalues crowd 1. Such a graph has narrow cuts, so factorising it is cheap."""
        z = np.random.default_rng(0).standard_normal(self._graph.agents)
        weights = self._graph.pull_weights()
        spreads = []
        for _ in range(2):
            for _ in range(MIXING_ROUNDS):
                z = weights @ z
            spreads.append(z.std())
        earlier, later = spreads
        return later > SLOW_SHARE * earlier > NO_SPREAD

    def _largest(self, apply: object, count: int, tolerance: float) -> np.ndarray:
        operator = linalg.LinearOperator((self._size, self._size), matvec=apply, dtype=float)
        try:
            return linalg.eigs(
                operator,
                count,
                v0=self._start,
                tol=tolerance,
                maxiter=MOST_SLOW_RESTARTS if self._mixes_slowly else MOST_RESTARTS,
                return_eigenvectors=False,
            )
        except linalg.ArpackNoConvergence as unfinished:
            return unfinished.eigenvalues
        except linalg.ArpackError:  # the operator is all but zero
            return np.empty(0)

    def _rate_by_iteration(self, epsilon: float) -> float:
        growth = self._growth(np.array([epsilon]))[0]
        if growth > PLAINLY_GROWING:
            return growth
        matrix = self._fixed + epsilon * self._feedback
        small = self._size <= CHEAP_FACTORS_SIZE
        stride = STRIDE * self._lag_factor
        tolerance = SMALL_TOLERANCE if small else LARGE_TOLERANCE
        values = self._largest(lambda z: self._power(matrix, z, stride), 1, tolerance)
        found = list(np.abs(values) ** (1 / stride))
        if self._mixes_slowly or (small and not found):  # Arnoldi cannot part values that crowd 1
            found.append(self._slowest_rate(epsilon))
        return max(found, default=growth)

    def _slowest_rate(self, epsilon: float) -> float:
        """Among the eigenvalues that are nearest to 1."""
        if epsilon not in self._slowest:
            factors = _factorised(self._fixed + epsilon * self._feedback)
            values = self._largest(
                lambda z: self._deflate(factors.solve(z)), NEAREST_OF_M, NEAREST_OF_M_TOLERANCE
            )
            self._slowest[epsilon] = float(np.abs(SHIFT + 1 / values).max(initial=0))
        return self._slowest[epsilon]

    def stable(self, epsilon: float) -> bool:
        """On a large graph it can be wrong very near the limit."""
        if not self.is_rough or epsilon > HOPELESS_EPSILON * self._shrink:
            return self.rate(epsilon) <= 1 + RATE_ROUNDING
        scaled = epsilon / self._shrink
        growth = float(self._growth(np.array([scaled]))[0])
        if self._mixes_slowly:
            return growth < HARDLY_GROWING and self._slowest_rate(scaled) <= 1 + SLOW_RATE_ROUNDING
        return growth < 1

    def _roughly_best(self) -> float:
        if not self._mixes_slowly:
            fine = COARSE_EPSILONS[self._growth(COARSE_EPSILONS).argmin()] * FINE_FACTORS
            return float(fine[self._growth(fine).argmin()])
        epsilon = self._best_by_pull_weights()
        if self._graph.symmetric or np.allclose(self._graph.pull, self._graph.push):
            return epsilon
        return self._downhill_from(epsilon)

    def _best_by_pull_weights(self) -> float:
        """Were B the same as A, each eigenvalue λ of A would give M two, which are known:

        1 − gap − ε/2 ± √(ε²/4 + ε gap), where gap = 1 − λ.
        """
        A = self._graph.pull_weights()
        factors = _factorised(A)

        def solve_and_centre(z: np.ndarray) -> np.ndarray:
            solution = factors.solve(z)
            return solution - solution.mean()

        inverted = linalg.eigs(
            linalg.LinearOperator(A.shape, solve_and_centre, dtype=float),
            NEAREST_OF_A,
            v0=self._start[: self._graph.agents],
            tol=NEAREST_OF_A_TOLERANCE,
            return_eigenvectors=False,
        )
        gaps = 1 - SHIFT - 1 / inverted
        tried = np.geomspace(SMALLEST_EPSILON, 1, PREDICTED_EPSILONS)[:, None]
        middle = 1 - gaps - tried / 2
        root = np.sqrt(tried**2 / 4 + tried * gaps)
        moduli = np.maximum(np.abs(middle + root), np.abs(middle - root))
        rates = np.maximum(moduli.max(axis=1), 1 - tried[:, 0])
        return float(tried[rates.argmin(), 0])

    def _downhill_from(self, first: float) -> float:
        """Step to a lower rate for as long as there is one, in whichever direction that is."""
        epsilon = first
        for factor in (1 / DOWNHILL_FACTOR, DOWNHILL_FACTOR):
            while SMALLEST_EPSILON < epsilon < LARGEST_EPSILON:
                is_better = self._slowest_rate(factor * epsilon) < self._slowest_rate(epsilon)
                if not is_better:
                    break
                epsilon *= factor
            if epsilon != first:
                break
        return epsilon

    @cached_property
    def _bracket(self) -> tuple[float, float]:
        """A stable ε and an unstable one."""
        stable = 1.0
        while self._rate(stable) >= 1 and stable > SMALLEST_BRACKET:
            stable /= BRACKET_FACTOR
        return stable, BRACKET_FACTOR * stable

    @cached_property
    def limit(self) -> float:
        """The ε at which M stops being stable."""
        from scipy.optimize import brentq

        stable, unstable = self._bracket
        if self._rate(stable) >= 1:
            return stable * self._shrink
        edge = brentq(
            lambda epsilon: self._rate(epsilon) - 1, stable, unstable, rtol=LIMIT_TOLERANCE
        )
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
            bounds=(top - BEST_LOG_RANGE, top),
            method="bounded",
            options={"xatol": BEST_LOG_TOLERANCE},
        )
        return significant(math.exp(found.x) * self._shrink)

    @cached_property
    def balances(self) -> list[np.ndarray]:
        """A's left eigenvector for 1, and B's right one, each with mean 1."""
        root = self._graph.common_root or 0
        left = stationary(self._graph.pull_weights(), root)
        right = stationary(self._graph.push_weights().T, root)
        return [left / left.mean(), right / right.mean()]

    @cached_property
    def lowest_eigenvalue(self) -> float:
        A = self._graph.pull_weights()
        if self._graph.agents <= DENSE_SIZE:
            return float(np.linalg.eigvalsh(A.toarray())[0])
        start = np.random.default_rng(0).standard_normal(self._graph.agents)
        values, _ = linalg.eigsh(A, 1, which="SA", v0=start, tol=LOWEST_TOLERANCE)
        return float(values[0])

    @cached_property
    def graph_rate(self) -> float:
        """The paper's |λ₃|. At ε = 0, M has the eigenvalues of A and of B, with 1 twice."""
        of_pull = _second_modulus(self._graph.pull_weights())
        of_push = _second_modulus(self._graph.push_weights().T)
        return max(of_pull, of_push)

    @property
    def log10_paper_bound(self) -> float:
        """Lemma 1's Υ = ((1 − |λ₃|) / (20 + 8n))ⁿ, which underflows unless kept as a logarithm."""
        n = self._graph.agents
        return n * math.log10(max(1 - self.graph_rate, SMALLEST_GAP) / (20 + 8 * n))


def _factorised(matrix: sparse.csr_array) -> linalg.SuperLU:
    shifted = (matrix - SHIFT * sparse.eye_array(matrix.shape[0])).tocsc()
    return linalg.splu(
        shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=PIVOT_SHARE, options={"SymmetricMode": True}
    )


def _second_modulus(stochastic: sparse.csr_array) -> float:
    size = stochastic.shape[0]
    if size <= DENSE_MODULUS_SIZE:
        dense = stochastic.toarray()
        return float(np.abs(np.linalg.eigvals(dense - dense.mean(axis=0))).max())
    z = np.random.default_rng(0).standard_normal(size)
    shrinkage = []
    for _ in range(POWER_ROUNDS):  # rough for a slow graph, where Υ is beyond all use anyway
        z = stochastic @ z
        z -= z.mean()
        shrinkage.append(float(np.linalg.norm(z)) or SHORTEST_LENGTH)
        z /= shrinkage[-1]
    return float(np.exp(np.log(shrinkage[POWER_ROUNDS // 2 :]).mean()))


def _copies(lag: int, mean_extra_lag: float) -> int:
    """How many of x, and of y, the state holds: the newest, one for each round of lag, and an
    average for the extra lag."""
    return 2 + lag if mean_extra_lag > 0 else 1 + lag


def _blocks(graph: Graph, lag: int, mean_extra_lag: float, dense: bool) -> tuple[Any, Any]:
    """M at ε = 0, and what each unit of ε adds. The state is x's copies, then y's."""
    copies = _copies(lag, mean_extra_lag)
    ageing = np.eye(copies, k=-1)
    seen = np.eye(copies)[lag]
    if mean_extra_lag:  # the last copy is a running average of the one before it
        keep = mean_extra_lag / (1 + mean_extra_lag)
        seen[lag] = 1 - keep
        seen[lag + 1] = keep
        ageing[-1] = seen
    now = np.zeros((copies, copies))
    now[0, 0] = 1
    identity = np.eye(graph.agents) if dense else sparse.eye_array(graph.agents)
    kron: Any = np.kron if dense else partial(sparse.kron, format="csr")

    def mixing(weights: sparse.csr_array) -> Any:
        own = identity * weights.diagonal()
        others = (weights.toarray() if dense else weights) - own
        return kron(now, own) + kron(np.outer(now[0], seen), others)

    A = mixing(graph.pull_weights())
    B = mixing(graph.push_weights())
    I = kron(now, identity)  # noqa: E741
    older = kron(ageing, identity)
    feedback = kron([[0, 1], [0, -1]], I)
    if dense:
        return np.block([[A + older, 0 * I], [I - A, B + older]]), feedback
    fixed = sparse.block_array([[A + older, None], [I - A, B + older]], format="csr")
    for matrix in (fixed, feedback):
        matrix.eliminate_zeros()
    return fixed, feedback
