"""Where agents settle when mixing counts some of them more than others.

They minimise Σ π_i f_i. For D-DPS, π is the first half of the left eigenvector for eigenvalue 1 of
the average M, in which each b_ij is scaled by its link's delivery rate. Written out, that is

    π = a + ε (I − Bᵀ)⁻¹ a,    where aᵀA = aᵀ.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from ddps_sim.algorithms.ddps import DDPS
from ddps_sim.algorithms.dps import DPS
from ddps_sim.errors import listing
from ddps_sim.faults.aiming import aim
from ddps_sim.faults.base import LinkFault
from ddps_sim.faults.losses import Loss, MeasuredLoss
from ddps_sim.network.conditions import Conditions
from ddps_sim.problems.losses import Consensus
from ddps_sim.problems.optimum import Optimum, minimise
from ddps_sim.randomness import Key
from ddps_sim.solver.solver import Task


@dataclass(frozen=True)
class Floor:
    residual: float
    weights: np.ndarray  # nπ, so that a fair weight is 1
    names: tuple[str, ...]

    @property
    def matters(self) -> bool:
        return self.residual > 1e-6

    @property
    def weighting(self) -> str:
        order = np.argsort(-self.weights, kind="stable")
        over = [agent for agent in order[:3] if self.weights[agent] > 1]
        under = [agent for agent in order[::-1][:3] if self.weights[agent] < 1]
        most, least = (
            listing(f"{self.names[agent]} (×{self.weights[agent]:.2f})" for agent in agents)
            for agents in (over, under)
        )
        return f"Over-weighted agents: {most}. Under-weighted: {least}."


def predict_floor(task: Task, conditions: Conditions, optimum: Optimum, trial: Key) -> Floor | None:
    """None where the theory does not reach: it needs independent loss and shared rounds."""
    graph, objective, rules = task.graph, task.objective, task.rules
    delivery = _delivery_rates(conditions, trial)
    if delivery is None or not optimum.unique or isinstance(objective.problem, Consensus):
        return None
    lossy = (delivery < 1).any()
    # A late message would be a loss that the rates leave out, and timeouts make messages late.
    punctual = rules.mode == "slotted" and rules.period >= conditions.network.healthy_round
    if not (punctual or (rules.waits_for_all and not lossy)) or rules.retry or optimum.at_start:
        return None
    leaks = type(task.algorithm) is DDPS and lossy and not rules.running_sums
    if not leaks and type(task.algorithm) is not DPS:
        return None

    weights = stationary(graph.pull_weights(1.0 if rules.hold else delivery))
    if leaks:
        leak = sparse.eye_array(graph.agents) - graph.push_weights(delivery).T
        weights = weights + vars(task.algorithm)["epsilon"] * _solve(leak, weights)
    weights = weights / weights.mean()
    settled = minimise(objective, weights)[0]
    initial = np.linalg.norm(objective.start - optimum.x)
    distance = np.sqrt(graph.agents) * np.linalg.norm(settled - optimum.x)
    return Floor(float(distance / initial), weights, graph.names)


def _delivery_rates(conditions: Conditions, trial: Key) -> np.ndarray | None:
    if any(type(f) not in (Loss, MeasuredLoss) or f.timed for f in conditions.faults):
        return None
    graph = conditions.network.graph
    delivery = np.ones(graph.links)
    for aimed in aim(conditions.faults, LinkFault, graph, trial):
        fault = aimed.fault
        rate = fault.by_link if isinstance(fault, MeasuredLoss) else vars(fault)["rate"]
        delivery *= 1 - rate * aimed.struck
    if (delivery == 0).any():  # then they agree only if the other links still connect them
        working = graph.on_links(delivery)
        working.eliminate_zeros()
        if csgraph.connected_components(working, connection="strong")[0] > 1:
            return None
    return delivery


def stationary(stochastic: sparse.csr_array) -> np.ndarray:
    """The left eigenvector for eigenvalue 1, with its first entry fixed at 1."""
    if stochastic.shape[0] == 1:
        return np.ones(1)
    balance = (sparse.eye_array(stochastic.shape[0]) - stochastic.T).tocsr()
    return np.r_[1, _solve(balance[1:, 1:], -balance[1:, [0]].toarray().ravel())]


def _solve(matrix: sparse.csr_array, right: np.ndarray) -> np.ndarray:
    """Iteration is quick on well-connected graphs, and factorising on the others."""
    if len(right) > 500:
        solution, failed = linalg.gmres(matrix, right, rtol=1e-11, restart=100, maxiter=5)
        if not failed:
            return solution
    return np.atleast_1d(linalg.spsolve(matrix.tocsc(), right))
