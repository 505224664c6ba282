"""The loop that plays a tape. The tape is data, so the loop is compiled once for all rules.

It mixes, takes gradients and projects by calling the very loops that the Python path calls.
"""

from typing import Any, NamedTuple

import numpy as np

from ddps_sim.core.addresses import address_of, call_at
from ddps_sim.core.compiled import exact, inlined, never_by_address
from ddps_sim.problems import kernels as of_problems
from ddps_sim.solver.kernels import RUNNING_SUMS, Store, keep_rows, mix, squared_distances
from ddps_sim.solver.recording import operations
from ddps_sim.solver.recording.tape import Tape

Array = np.ndarray


class Steps(NamedTuple):
    """What the loop reads and writes in each step of a chunk, besides the mixing."""

    sizes: Array  # [step, agent], or [step, 1] if all agents' are the same
    rounds: Array
    updating: Array  # [step, agent]
    senders: Array
    each_link: Array
    point: Array  # that distances are measured from
    squares: Array  # [step, agent]: those distances. Empty if they are not wanted
    least_weights: Array  # [agent, 1]


_addresses = np.zeros(operations.COUNT, np.int64)  # of the loop for each operation, once it is used


def addresses_for(tape: Tape) -> Array:
    """Compiles the loops that this tape needs. The examples must be as `play` calls them."""
    flat = np.empty(0)
    table = np.empty((0, 0))
    data = np.empty((0, 0, 0))
    called: dict[int, tuple] = {
        operations.BALL: (of_problems.onto_ball, table, 0.0, table),
        operations.SIMPLEX: (of_problems.onto_simplex, table, 0.0, table),
        operations.PRODUCTS: (of_problems.products, data, table, table),
        operations.WEIGHTED_SUMS: (of_problems.weighted_sums, data, table, table),
        operations.LOGISTIC: (of_problems.logistic_gradients, data, table, table, table, table),
        operations.SOFTMAX: (of_problems.softmax_gradients, data, table, table, table, table),
        **dict.fromkeys(operations.BY_ENTRY, (operations.by_entry, 0, *[flat] * 5)),
        **dict.fromkeys(operations.BY_ROW, (operations.by_row, 0, *[table] * 4)),
    }
    for operation in called.keys() & set(tape.instructions["operation"].tolist()):
        if not _addresses[operation]:
            _addresses[operation] = address_of(*called[operation])
    return _addresses


@never_by_address
@exact
def play(
    first: int,
    end: int,
    addresses: Array,
    plain_tape: tuple,
    plain_steps: tuple,
    tables: tuple,
    stores: tuple,
) -> None:
    """Play the tape once for each of these steps. As for `mix`, the tuples come without names."""
    tape = Tape(*plain_tape)
    steps = Steps(*plain_steps)
    for step in range(first, end):
        for instruction in tape.instructions:
            operation = instruction.operation
            address = addresses[operation]
            if operation < operations.SPREAD:
                _by_entry(address, tape, instruction)
                continue
            x = _table(tape, instruction.x)
            y = _table(tape, instruction.y)
            result = _table(tape, instruction.result)
            if operation == operations.MIX:
                store = stores[instruction.mixer]
                held = Store(*store)
                wire = held.totals if held.way == RUNNING_SUMS else x
                origins = steps.each_link if held.way == RUNNING_SUMS else steps.senders
                mix(step, tables, store, x, wire, origins, result)
            elif operation >= operations.STEP:
                _for_the_solver(operation, step, steps, x, y)
                if operation == operations.RENEW:
                    old = tape.registers[instruction.x]
                    new = tape.registers[instruction.y]
                    old.start, new.start = new.start, old.start
            elif operation >= operations.BALL:
                call_at(address, (x, y[0, 0], result))
            elif operation >= operations.LOGISTIC:
                call_at(address, (tape.matrices, y, x, _table(tape, instruction.a), result))
            elif operation >= operations.PRODUCTS:
                call_at(address, (tape.matrices, x, result))
            else:
                call_at(address, (operation, x, y, _table(tape, instruction.a), result))


@inlined
def _by_entry(address: int, tape: Tape, instruction: Any) -> None:
    x = _flat(tape, instruction.x)
    y = _flat(tape, instruction.y)
    a = _flat(tape, instruction.a)
    b = _flat(tape, instruction.b)
    call_at(address, (instruction.operation, x, y, a, b, _flat(tape, instruction.result)))


@exact
def _for_the_solver(operation: int, step: int, steps: Steps, x: Array, y: Array) -> None:
    if operation == operations.STEP:
        for row in range(len(x)):
            x[row, 0] = steps.sizes[step, row]
    elif operation == operations.ROUND:
        x[0, 0] = steps.rounds[step]
    elif operation == operations.RENEW:
        keep_rows(steps.updating[step], x, y)
    elif operation == operations.LOWEST:
        for row in range(len(x)):
            if x[row, 0] < steps.least_weights[row, 0]:
                steps.least_weights[row, 0] = x[row, 0]
    elif len(steps.squares):
        squared_distances(x, steps.point, steps.squares[step])


@inlined
def _flat(tape: Tape, number: int) -> Array:
    register = tape.registers[number]
    return tape.memory[register.start : register.start + register.rows * register.width]


@inlined
def _table(tape: Tape, number: int) -> Array:
    register = tape.registers[number]
    return _flat(tape, number).reshape(register.rows, register.width)
