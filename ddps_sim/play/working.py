"""The arithmetic of one agent's last update, as the lines of a worked example."""

from fractions import Fraction
from typing import Any

import numpy as np

from ddps_sim.algorithms.base import State
from ddps_sim.core.hooks import hooks
from ddps_sim.core.progress import Progress
from ddps_sim.core.randomness import trial_key
from ddps_sim.faults.base import PayloadFault
from ddps_sim.network.engines import open_engine
from ddps_sim.network.timeline import NONE
from ddps_sim.planning.plan import Plan
from ddps_sim.solver.mixing import Term
from ddps_sim.solver.solver import Solver

Array = np.ndarray
Line = tuple[str, str, str]  # a name, its value, and how that came about
SHOWN = 3  # numbers of a vector


def last_update(plan: Plan, agent: int, round: int, progress: Progress) -> dict[str, Any]:
    """The run is made again up to that round, since a scene keeps only the estimates."""
    task, trials = plan.task, [trial_key(plan.instance.keys.seed, 0)]
    local, gradients = task.local(trials), list[Array]()

    def noted(x: Array, gradient: Any = local.gradient) -> Array:
        gradients[:] = [gradient(x)]
        return gradients[0]

    local.gradient = noted
    solver = Solver(task, trials, plan.conditions.faults, local)
    lines = [(name, _vector(row), "at the start") for name, row in _rows(solver.state, agent, plan)]
    found = {"round": 0, "lines": lines}
    if not round:
        return found
    for chunk in open_engine(
        plan.engine, plan.conditions, trials, sum(task.widths.values())
    ).chunks():
        progress.advance(0)
        updates = np.flatnonzero((chunk.updated[:, agent] != NONE) & (chunk.rounds <= round))
        for step in solver.follow(chunk):
            if step in updates[-1:]:
                lines = _lines(plan, solver, agent, step, gradients)
                found = {"round": int(chunk.rounds[step]), "lines": lines}
        if chunk.rounds[-1] >= round:
            break
    return found


def _lines(plan: Plan, solver: Solver, agent: int, step: int, gradients: list[Array]) -> list[Line]:
    algorithm, names, before = plan.task.algorithm, plan.task.graph.names, solver.before
    lines = [(name, _vector(row), "before") for name, row in _rows(before, agent, plan)]
    for name, mixer in solver.mixers.items():
        terms = mixer.terms(solver.sent[name], agent, step)
        words = [_term(term, names, agent) for term in terms if term.weight]
        if name not in hooks(algorithm).per_link:
            total = solver.mixed[name][agent]
            rest = total - sum(term.weight * term.value for term in terms)
            if np.abs(rest).max() > 1e-9 * (1 + np.abs(total).max()):
                words.append(f"{_vector(rest)} ({_reason_for_the_rest(plan, name)})")
            letter = "A" if name in algorithm.pulled else "B" if name in algorithm.pushed else "Σ"
            missing = [names[term.sender] for term in terms[1:] if not term.weight]
            note = f"; nothing new from {', '.join(missing)}" * bool(missing)
            lines.append((letter + name, _vector(total), f"= {' + '.join(words) or 0}{note}"))
        else:
            lines.append((f"{name} heard", "", ", ".join(words) or "nothing"))
    gain = hooks(algorithm).surplus_gain
    if gain and (surplus := algorithm.surplus(before)) is not None:
        own = surplus[agent]
        lines.append(("εy", _vector(gain * own), f"= {_weight(gain)} × {_vector(own)}"))
    if gradients and gradients[0][agent].any():
        size = np.broadcast_to(solver.local.step, (len(names), 1))[agent, 0]
        slope = gradients[0][agent]
        lines.append(("α∇f", _vector(size * slope), f"= {size:.3g} × {_vector(slope)}"))
    for name, row in _rows(solver.state, agent, plan):
        formula = hooks(algorithm).update_formulas.get(name)
        lines.append((f"new {name}", _vector(row), f"= {formula}" if formula else ""))
    return lines


def _reason_for_the_rest(plan: Plan, name: str) -> str:
    reasons = ["a fault's change"] * any(
        isinstance(f, PayloadFault) for f in plan.conditions.faults
    )
    if name in plan.task.algorithm.pushed:
        rules = plan.task.rules
        reasons += ["won back by running sums"] * rules.running_sums
        reasons += ["shares that came late"] * (rules.use_late and not rules.running_sums)
    return ", or ".join(reasons) or "rounding"


def _rows(state: State, agent: int, plan: Plan) -> list[tuple[str, Array]]:
    agents = plan.task.graph.agents
    return [(k, v[agent]) for k, v in state.items() if np.ndim(v) == 2 and len(v) == agents]


def _term(term: Term, names: tuple[str, ...], agent: int) -> str:
    whose = "own" if term.sender == agent else f"from {names[term.sender]}{', old' * term.old}"
    return f"{_weight(term.weight)} × {_vector(term.value)} [{whose}]"


def _weight(weight: float) -> str:
    """As a fraction, if it is a simple one."""
    simple = Fraction(weight).limit_denominator(31)
    return str(simple) if abs(simple - weight) < 1e-12 and simple.numerator < 3 else f"{weight:.3g}"


def _vector(row: Array) -> str:
    numbers = [f"{0 if abs(v) < 1e-13 else v:.3g}".replace("-", "−") for v in row[:SHOWN].tolist()]
    return numbers[0] if len(row) == 1 else f"({', '.join(numbers + ['…'] * (len(row) > SHOWN))})"
