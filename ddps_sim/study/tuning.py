"""Replaces each "auto" of an algorithm with a number, and says which and why."""

from typing import Any

import numpy as np

from ddps_sim.algorithms.base import Algorithm, Unconstrained
from ddps_sim.algorithms.ddps import DDPS
from ddps_sim.algorithms.subgradient_push import SubgradientPush
from ddps_sim.algorithms.wbsd import WBSD
from ddps_sim.analysis.floor import stationary
from ddps_sim.analysis.spectrum import Staleness
from ddps_sim.errors import InputError
from ddps_sim.problems.sets import Ball
from ddps_sim.study.setting import Setting
from ddps_sim.units import for_age, significant


def tune(
    algorithm: Algorithm, setting: Setting, stale: Staleness, catch_up: float, choices: list[str]
) -> Algorithm:
    """`catch_up` is the most rounds' steps that an agent may take in one update."""
    if algorithm.tracks_gradient and not setting.objective.smooth:
        raise InputError(
            f"{algorithm.kind} tracks gradients, and this objective has kinks",
            "Use another algorithm, or a smooth problem with no l1.",
            place="algorithm",
        )
    chosen: dict[str, Any] = {}
    if isinstance(algorithm, DDPS) and algorithm.epsilon == "auto":
        chosen["epsilon"] = _epsilon(setting, stale, choices)
    if isinstance(algorithm, Unconstrained) and algorithm.regularization == "auto":
        chosen["regularization"] = matching_ridge(setting) or 0.0
        if chosen["regularization"]:
            choices.append(f"λ = {chosen['regularization']:.6g} (the same optimum as the ball)")
    if isinstance(algorithm, WBSD) and algorithm.weight == "auto":
        chosen["weight"] = _first_weight(setting, choices)
    if algorithm.step.scale == "auto":
        ridge = chosen.get("regularization", getattr(algorithm, "regularization", 0.0))
        scale = significant(_step_scale(algorithm, setting, stale, catch_up, ridge))
        chosen["step"] = algorithm.step.model_copy(update={"scale": scale})
        choices.append(f"step scale {scale:g} (from the agents' objectives)")
    return algorithm.model_copy(update=chosen)


def _epsilon(setting: Setting, stale: Staleness, choices: list[str]) -> float:
    fresh = setting.spectrum()
    usual = fresh.safe(fresh.best)
    epsilon = setting.spectrum(stale).safe(usual)
    if epsilon < usual:
        reason = f"safe{for_age(stale.mean)}"
    else:
        reason = "the fastest mixing" if usual == fresh.best else "safely below the limit"
    choices.append(f"ε = {epsilon:g} ({reason})")
    return epsilon


def matching_ridge(setting: Setting) -> float | None:
    """The λ for which Σ (f_i + λ‖x‖²) has the constrained optimum, if there is one."""
    constraint, optimum = setting.objective.problem.constraint, setting.optimum
    if isinstance(constraint, Ball):
        return optimum.multiplier / (2 * setting.objective.agents * constraint.radius)
    # Any other set can be ignored only if x* lies inside it.
    nudges = 1e-5 * np.random.default_rng(0).standard_normal((32, len(optimum.x)))
    nearby = optimum.x + np.vstack([nudges, -nudges])
    return 0.0 if np.allclose(constraint.project(nearby), nearby, rtol=0, atol=1e-12) else None


def _first_weight(setting: Setting, choices: list[str]) -> float:
    """Follows u = w d from w = 1, since it can gather at one agent on the way to balance."""
    graph = setting.network.graph
    degree = graph.out_degree.clip(min=1)
    spread = graph.on_links(0.5 / degree[graph.senders])
    u = peak = 1.0 * degree
    for _ in range(2000):
        u = u / 2 + spread @ u
        peak = np.maximum(peak, u)
    weight = significant(0.9 / peak.max())
    choices.append(f"first weight {weight:g} (keeps every w d below 1)")
    return weight


def _step_scale(
    algorithm: Algorithm, setting: Setting, stale: Staleness, catch_up: float, ridge: float
) -> float:
    """No step should overshoot an agent's own curvature, nor the whole way to the optimum."""
    objective = setting.objective
    curvature = setting.smoothness + 2 * (ridge + objective.problem.l2 / objective.agents)
    if algorithm.tracks_gradient:
        # Linearised, gradient tracking has the spectrum of M, with step × curvature for ε.
        damping = getattr(algorithm, "relaxation", 1.0)
        return min(1, _epsilon(setting, stale, []) / damping) / (curvature or 1)
    if isinstance(algorithm, SubgradientPush):  # it divides each step by the agent's weight y
        piled_up = stationary(setting.network.graph.push_weights().T)
        curvature *= max(1, 0.5 * piled_up.mean() / piled_up.min())
    if not objective.problem.constraint.bounded or isinstance(algorithm, Unconstrained):
        curvature *= max(1, catch_up / 2)  # no projection would catch an overshoot
    distance = np.linalg.norm(objective.start - setting.optimum.x)
    pull = np.linalg.norm(objective.gradients(objective.start))
    bounds = [1 / curvature] if curvature else []
    if pull:
        reach = np.sqrt(objective.agents) if setting.optimum.at_start else distance
        bounds.append(reach / pull * (2 if objective.smooth else 1))
    return float(min(bounds, default=1.0))
