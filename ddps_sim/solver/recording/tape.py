"""A rule's arithmetic as data: its values, and the tape of instructions that works them out."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddps_sim.solver.recording.operations import GIVEN

Array = np.ndarray
MOST_OPERANDS = 4
ALIGNMENT = 8  # numbers. A register that starts a line of the processor's cache is read sooner
INSTRUCTION = np.dtype(
    [(name, np.int64) for name in ("operation", "result", "x", "y", "a", "b", "mixer")],
    align=True,
)
REGISTER = np.dtype([(name, np.int64) for name in ("start", "rows", "width")], align=True)


@dataclass(eq=False)
class Value:
    """A table of numbers, and how it is worked out. A single number has one row and one column."""

    operation: int
    rows: int
    width: int
    operands: tuple["Value", ...] = ()
    constant: Array | None = None  # what is in it from the start, if it is GIVEN
    mixer: int = 0  # the number of the one that carries it, if it is mixed


def constant(table: Array) -> Value:
    rows, width = table.shape
    return Value(GIVEN, rows, width, constant=table.astype(float))


class Tape(NamedTuple):
    """What the loop plays. Each value has a register, which is a stretch of the memory."""

    instructions: Array
    registers: Array
    memory: Array
    matrices: Array  # [agent, row, column]: the problem's data, which is not copied


def lay_out(
    wanted: Iterable[Value], matrices: Array | None = None
) -> tuple[Tape, dict[Value, int]]:
    """A tape that works these out in this order, and each value's register.

    A value that none of them needs is left out.
    """
    numbers: dict[Value, int] = {}
    for value in wanted:
        _number(value, numbers)
    registers = np.zeros(len(numbers), REGISTER)
    instructions = []
    size = 0
    for value, number in numbers.items():
        registers[number] = (size, value.rows, value.width)
        size += -(-value.rows * value.width // ALIGNMENT) * ALIGNMENT
        if value.operation != GIVEN:
            operands = [numbers[operand] for operand in value.operands] or [number]
            operands += operands[:1] * (MOST_OPERANDS - len(operands))
            instructions.append((value.operation, number, *operands, value.mixer))
    matrices = np.zeros((0, 0, 0)) if matrices is None else np.require(matrices, float, ["C", "W"])
    tape = Tape(np.array(instructions, INSTRUCTION), registers, _aligned_zeros(size), matrices)
    for value, number in numbers.items():
        if value.constant is not None:
            contents(tape, number)[:] = value.constant
    return tape, numbers


def _number(value: Value, numbers: dict[Value, int]) -> None:
    """Its operands come before it."""
    waiting = [value]
    while waiting:
        missing = [each for each in waiting[-1].operands if each not in numbers]
        if missing:
            waiting.append(missing[0])
        else:
            numbers.setdefault(waiting.pop(), len(numbers))


def _aligned_zeros(size: int) -> Array:
    memory = np.zeros(size + ALIGNMENT)
    skipped = -memory.ctypes.data // memory.itemsize % ALIGNMENT
    return memory[skipped : skipped + size]


def contents(tape: Tape, register: int) -> Array:
    """A view, which the next step may write over."""
    start, rows, width = tape.registers[register].item()
    return tape.memory[start : start + rows * width].reshape(rows, width)
