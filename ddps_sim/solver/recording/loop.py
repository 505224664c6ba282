"""The loop that plays a tape. The tape is data, so the loop is compiled once for all rules.

Its arithmetic is that of the Python path: the same mixing, gradients and projections.
"""

from typing import Any, NamedTuple

import numpy as np

from ddps_sim.core.compiled import exact
from ddps_sim.problems.kernels import (
    logistic_gradients,
    onto_ball,
    onto_simplex,
    products,
    softmax_gradients,
    weighted_sums,
)
from ddps_sim.solver.kernels import (
    RUNNING_SUMS,
    Store,
    add_to_totals,
    keep_rows,
    mix,
    squared_distances,
)
from ddps_sim.solver.recording import operations
from ddps_sim.solver.recording.operations import by_entry, by_row
from ddps_sim.solver.recording.tape import Tape
from ddps_sim.solver.routes import MixingTables

Array = np.ndarray


class Steps(NamedTuple):
    """What the loop reads and writes in each step of a chunk, besides the mixing."""

    sizes: Array  # [step, agent], or [step, 1] if all agents' are the same
    rounds: Array
    updating: Array  # [step, agent]
    each_link: Array
    point: Array  # that distances are measured from
    squares: Array  # [step, agent]: those distances. Empty if they are not wanted
    least_weights: Array  # [agent, 1]


@exact
def play(
    first: int, end: int, plain_tape: tuple, plain_steps: tuple, tables: tuple, stores: tuple
) -> None:
    """Play the tape once for each of these steps. As for `mix`, the tuples come without names."""
    tape = Tape(*plain_tape)
    steps = Steps(*plain_steps)
    for step in range(first, end):
        for instruction in tape.instructions:
            operation = instruction.operation
            if operation < operations.SPREAD:
                x = _flat(tape, instruction.x)
                y = _flat(tape, instruction.y)
                a = _flat(tape, instruction.a)
                b = _flat(tape, instruction.b)
                by_entry(operation, x, y, a, b, _flat(tape, instruction.result))
            elif operation < operations.STEP:
                _with_rows(tape, instruction)
            elif operation == operations.MIX:
                _mix(step, tape, instruction, steps.each_link, tables, stores[instruction.mixer])
            else:
                _for_the_solver(step, tape, instruction, steps)


@exact
def _with_rows(tape: Tape, instruction: Any) -> None:
    operation = instruction.operation
    matrices = tape.matrices
    x = _table(tape, instruction.x)
    y = _table(tape, instruction.y)
    a = _table(tape, instruction.a)
    result = _table(tape, instruction.result)
    if operation == operations.BALL:
        onto_ball(x, y[0, 0], result)
    elif operation == operations.LOGISTIC:
        logistic_gradients(matrices, y, x, a, result)
    elif operation == operations.PRODUCTS:
        products(matrices, x, result)
    elif operation == operations.WEIGHTED_SUMS:
        weighted_sums(matrices, x, result)
    elif operation == operations.SOFTMAX:
        softmax_gradients(matrices, y, x, a, result)
    elif operation == operations.SIMPLEX:
        onto_simplex(x, y[0, 0], result)
    else:
        by_row(operation, x, y, a, result)


@exact
def _mix(
    step: int, tape: Tape, instruction: Any, each_link: Array, tables: tuple, store: tuple
) -> None:
    routes = MixingTables(*tables)
    held = Store(*store)
    values = _table(tape, instruction.x)
    wire = values
    origins = routes.senders
    if held.way == RUNNING_SUMS:
        add_to_totals(routes.push[routes.weights_of[step]], origins, values, held.totals)
        wire = held.totals
        origins = each_link
    mix(step, tables, store, values, wire, origins, _table(tape, instruction.result))


@exact
def _for_the_solver(step: int, tape: Tape, instruction: Any, steps: Steps) -> None:
    operation = instruction.operation
    x = _table(tape, instruction.x)
    if operation == operations.STEP:
        for row in range(len(x)):
            x[row, 0] = steps.sizes[step, row]
    elif operation == operations.ROUND:
        x[0, 0] = steps.rounds[step]
    elif operation == operations.RENEW:
        keep_rows(steps.updating[step], x, _table(tape, instruction.y))
        old = tape.registers[instruction.x]
        new = tape.registers[instruction.y]
        old.start, new.start = new.start, old.start
    elif operation == operations.LOWEST:
        for row in range(len(x)):
            if x[row, 0] < steps.least_weights[row, 0]:
                steps.least_weights[row, 0] = x[row, 0]
    elif len(steps.squares):
        squared_distances(x, steps.point, steps.squares[step])


@exact
def _flat(tape: Tape, number: int) -> Array:
    register = tape.registers[number]
    return tape.memory[register.start : register.start + register.rows * register.width]


@exact
def _table(tape: Tape, number: int) -> Array:
    register = tape.registers[number]
    return _flat(tape, number).reshape(register.rows, register.width)
