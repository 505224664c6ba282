"""About how much work a run is. Budgets go by this, so that no clock decides a result.

It counts the problem's numbers, and not how they are stored. Each constant is in microseconds of a
typical processor.
"""

from ddps_sim.core.hooks import hooks, writes
from ddps_sim.faults.base import Fault
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.task import Task

STEP = 20.0  # to call the rule once, for any number of trials
RECORDED_STEP = 2.0  # to play its recording instead
ESTIMATE_NUMBER = 0.003  # for each number of the agents' estimates
TABLE_NUMBER = 0.0015  # for each number of a table in the rule's state
MIXED_NUMBER = 0.001  # for each number on a link
PER_LINK_FACTOR = 6  # on that, for a rule that handles each link's value itself
SILENCE = 40.0  # to work out who is silent
PRIVATE_SET = 10.0  # for each further set
GRADIENT = 8.0  # to ask for the gradients once
DATA_NUMBER = 8 / 15_000  # for each number of the data that is not zero
FUNCTION_CALL = 8.0  # for each agent whose function must be called by itself
BATCH = 25.0  # to draw the rows
BATCH_OF_A_TRIAL = 10.0
PAYLOAD = 30.0  # to ask a payload fault about one value
PAYLOAD_MESSAGE = 4.0  # if it must be asked about each message
PAYLOAD_TRIAL = 80.0  # if it must be asked about each trial
PAYLOAD_NUMBER = 0.008
ARRAY_MESSAGE = 0.2  # for the timeline of one message
SIMPY_MESSAGE = 5.0
ASKING_A_PLUGIN = 100.0  # about the messages of a round


def seconds_a_round(task: Task, conditions: Conditions, trials: int) -> float:
    """For so many trials side by side."""
    sends = 1.0  # of one agent in a round
    steps = 1.0
    if conditions.rules.mode == "async":
        sends = max(1, conditions.rules.period / 1e9 / conditions.topology.quickest_compute)
        steps = sends if conditions.certain else 2 * sends  # agents that drift apart need more
    payloads = sum(_payload(fault, task, trials) for fault in conditions.faults.on_payloads)
    timeline = sends * trials * task.graph.links * message_cost(conditions)
    if conditions.asks_fates:
        timeline += ASKING_A_PLUGIN
    step = _step(task, trials, is_recorded=not (task.needs_python or payloads))
    return 1e-6 * (steps * step + sends * payloads + timeline)


def message_cost(conditions: Conditions) -> float:
    return ARRAY_MESSAGE if conditions.suits_arrays else SIMPY_MESSAGE


def _step(task: Task, trials: int, is_recorded: bool) -> float:
    mixing = MIXED_NUMBER * task.graph.links * task.numbers_in_a_message
    if hooks(task.algorithm).per_link:
        mixing *= PER_LINK_FACTOR
    calls = RECORDED_STEP if is_recorded else STEP + max(1, task.passes) * GRADIENT
    cost = calls + task.passes * _gradient(task, trials)
    if hooks(task.algorithm).batch:
        cost += max(1, task.passes) * (BATCH + BATCH_OF_A_TRIAL * trials)
    cost += trials * (
        ESTIMATE_NUMBER * task.start.size + TABLE_NUMBER * task.table_numbers + mixing
    )
    if task.falls_silent:
        cost += SILENCE
    sets = hooks(task.objective.problem.constraint).parts
    return cost + PRIVATE_SET * (len(sets) - 1)


def _gradient(task: Task, trials: int) -> float:
    objective = task.objective
    each = DATA_NUMBER * task.data_numbers
    if any(part is objective.problem for part in task.parts_in_use):
        each += FUNCTION_CALL * objective.python_calls
    return trials * each


def _payload(fault: Fault, task: Task, trials: int) -> float:
    messages = trials * task.graph.links
    asking = PAYLOAD
    if not writes(fault, "distort_all"):
        asking += PAYLOAD_MESSAGE * messages
    elif not fault.vectorised:
        asking += PAYLOAD_TRIAL * trials
    return len(task.widths) * asking + PAYLOAD_NUMBER * messages * task.numbers_in_a_message
