"""The arithmetic of one agent's last update, as the lines of a worked example."""

from fractions import Fraction
from typing import Any

import numpy as np

from ddps_sim.algorithms.base import State
from ddps_sim.core.hooks import hooks
from ddps_sim.core.progress import Progress
from ddps_sim.network.timeline import NONE
from ddps_sim.planning.plan import Plan
from ddps_sim.solver.in_python import InPython
from ddps_sim.solver.mixing import Term
from ddps_sim.solver.simulation import Simulation
from ddps_sim.solver.solver import Solver

Array = np.ndarray
Line = tuple[str, str, str]  # a name, its value, and how that came about
SHOWN = 3  # numbers of a vector
ROUNDING = 1e-13  # a number below this is shown as 0
UNEXPLAINED = 1e-9  # a sum that its terms miss by more has a further term
LARGEST_NUMERATOR = 2
LARGEST_DENOMINATOR = 31
SAME_FRACTION = 1e-12


def last_update(plan: Plan, agent: int, round: int, progress: Progress) -> dict[str, Any]:
    """The run is made again up to that round, since a scene keeps only the estimates."""
    simulation = Simulation(
        plan.task, plan.conditions, [plan.instance.first_trial_key], plan.engine, in_python=True
    )
    solver = simulation.solver
    gradients: list[Array] = []  # the latest
    gradient = solver.local.gradient

    def noted(points: Array, rows: Array | None = None) -> Array:
        gradients[:] = [gradient(points, rows)]
        return gradients[0]

    solver.local.gradient = noted
    lines = [(name, _vector(row), "at the start") for name, row in _rows(solver.state, agent, plan)]
    found = {"round": 0, "lines": lines}
    if not round:
        return found
    for chunk in simulation.engine.chunks():
        progress.advance(0)
        updates = np.flatnonzero((chunk.updated[:, agent] != NONE) & (chunk.rounds <= round))
        for step in solver.follow(chunk, updates[-1:].tolist()):
            lines = _lines(plan, solver, agent, step, gradients)
            found = {"round": int(chunk.rounds[step]), "lines": lines}
        if chunk.rounds[-1] >= round:
            break
    return found


def _latest(solver: Solver) -> InPython:
    """Only that path keeps what went into its latest step."""
    assert isinstance(solver.path, InPython)
    return solver.path


def _lines(plan: Plan, solver: Solver, agent: int, step: int, gradients: list[Array]) -> list[Line]:
    algorithm = plan.task.algorithm
    lines = [
        (name, _vector(row), "before") for name, row in _rows(_latest(solver).before, agent, plan)
    ]
    lines += [_mixing(plan, solver, name, agent, step) for name in solver.mixers]
    surplus = algorithm.surplus(_latest(solver).before)
    if plan.gain and surplus is not None:
        working = f"= {_weight(plan.gain)} × {_vector(surplus[agent])}"
        lines.append(("εy", _vector(plan.gain * surplus[agent]), working))
    if gradients and gradients[0][agent].any():
        size = np.broadcast_to(solver.local.step, (plan.task.graph.agents, 1))[agent, 0]
        slope = gradients[0][agent]
        lines.append(("α∇f", _vector(size * slope), f"= {size:.3g} × {_vector(slope)}"))
    for name, row in _rows(solver.state, agent, plan):
        formula = hooks(algorithm).update_formulas.get(name)
        lines.append((f"new {name}", _vector(row), f"= {formula}" if formula else ""))
    return lines


def _mixing(plan: Plan, solver: Solver, name: str, agent: int, step: int) -> Line:
    algorithm = plan.task.algorithm
    names = plan.task.graph.names
    terms = solver.mixers[name].terms(_latest(solver).sent[name], agent, step)
    words = [_term(term, names, agent) for term in terms if term.weight]
    if name in hooks(algorithm).per_link:
        return f"{name} heard", "", ", ".join(words) or "nothing"
    total = _latest(solver).mixed[name][agent]
    rest = total - sum(term.weight * term.value for term in terms)
    if np.abs(rest).max() > UNEXPLAINED * (1 + np.abs(total).max()):
        words.append(f"{_vector(rest)} ({_reason_for_the_rest(plan, name)})")
    working = f"= {' + '.join(words) or 0}"
    if missing := [names[term.sender] for term in terms[1:] if not term.weight]:
        working += f"; nothing new from {', '.join(missing)}"
    letter = "Σ"
    if name in algorithm.pulled:
        letter = "A"
    elif name in algorithm.pushed:
        letter = "B"
    return letter + name, _vector(total), working


def _reason_for_the_rest(plan: Plan, name: str) -> str:
    rules = plan.task.rules
    is_pushed = name in plan.task.algorithm.pushed
    reasons = []
    if plan.conditions.faults.on_payloads:
        reasons.append("a fault's change")
    if is_pushed and rules.running_sums:
        reasons.append("won back by running sums")
    elif is_pushed and rules.use_late:
        reasons.append("shares that came late")
    return ", or ".join(reasons) or "rounding"


def _rows(state: State, agent: int, plan: Plan) -> list[tuple[str, Array]]:
    agents = plan.task.graph.agents
    return [(k, v[agent]) for k, v in state.items() if np.ndim(v) == 2 and len(v) == agents]


def _term(term: Term, names: tuple[str, ...], agent: int) -> str:
    whose = "own" if term.sender == agent else f"from {names[term.sender]}"
    if term.old:
        whose += ", old"
    return f"{_weight(term.weight)} × {_vector(term.value)} [{whose}]"


def _weight(weight: float) -> str:
    """As a fraction, if it is a simple one."""
    simple = Fraction(weight).limit_denominator(LARGEST_DENOMINATOR)
    is_simple = abs(simple - weight) < SAME_FRACTION and simple.numerator <= LARGEST_NUMERATOR
    return str(simple) if is_simple else f"{weight:.3g}"


def _vector(row: Array) -> str:
    values = [0 if abs(value) < ROUNDING else value for value in row[:SHOWN].tolist()]
    numbers = [f"{value:.3g}".replace("-", "−") for value in values]
    if len(row) > SHOWN:
        numbers.append("…")
    return numbers[0] if len(row) == 1 else f"({', '.join(numbers)})"
