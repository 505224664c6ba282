"""How many trials go in a batch and how many rounds in a chunk, and the memory that they take.

The sizes in bytes are rough. They serve to refuse a study before it runs out of memory.
"""

from ddps_sim.core.distributions import Constant
from ddps_sim.core.hooks import hooks
from ddps_sim.core.limits import within_limit
from ddps_sim.core.randomness import NUMBERS_AHEAD
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.task import BYTES_A_NUMBER, Task

BATCH_NUMBERS = 16_000  # of all its estimates, so that they stay in the processor's cache
BATCH_LINKS = 8000
BATCH_TRIALS = 64
CHUNK_ROUNDS = 500
LONG_CHUNK_ROUNDS = 4000
CHUNK_DATA = 40_000_000  # numbers that the gradients of a long chunk may read
CHUNK_MESSAGES = 100_000  # enough to spread the cost of setting a chunk up, and fits the cache
CHUNK_NUMBERS = 20_000_000  # should every message have to be buffered

SPECTRUM_BYTES = 500  # for each agent and each link
ESTIMATE_COPIES = 10  # how many arrays of the estimates' size a round holds at once
TABLE_COPIES = 4  # of a table in the state: its first, its old and its new form, and a spare
BUFFER_SLACK = 1.25
NOTICEABLE_LAG = 0.05  # rounds
FATE_BYTES = 200  # for each message of a chunk, if agents can be silent
ARRAY_STREAM_BYTES = 1000  # for the random numbers of one fault on one link
ARRAY_LEAST_AHEAD = 50  # numbers that are drawn ahead for each link
ARRAY_TIMELINE_BYTES = 120  # for each agent and each link, in each round of a chunk
SIMPY_AGENT_BYTES = 3000
SIMPY_LINK_BYTES = 800
SIMPY_STREAM_BYTES = 3000
SIMPY_NUMBER_BYTES = 24  # as a Python float
SIMPY_FIRST_BLOCK = 32  # numbers that are drawn at once, at first
SIMPY_LARGEST_BLOCK = 500
SIMPY_TIMELINE_BYTES = 200


def batch_size(task: Task, engine: str, stops: bool) -> int:
    """How many trials run side by side. One that `stops` at the tolerance runs alone."""
    if engine != "array" or stops:
        return 1
    by_numbers = BATCH_NUMBERS // (task.start.size + task.table_numbers // ESTIMATE_COPIES)
    by_links = BATCH_LINKS // (task.graph.links + 1)
    return max(1, min(by_numbers, by_links, BATCH_TRIALS))


def chunk_rounds(task: Task, engine: str, trials: int) -> int:
    """Progress is shown between chunks, so only a run with quick rounds gets long ones."""
    links = max(task.graph.links * trials, 1)
    most = CHUNK_ROUNDS
    if engine == "array":
        quick = CHUNK_DATA // max(trials * task.data_numbers, 1)
        most = max(most, min(quick, LONG_CHUNK_ROUNDS))
    fitting = min(CHUNK_MESSAGES // links, CHUNK_NUMBERS // links // task.numbers_in_a_message)
    return max(2, min(most, fitting))


def instance_bytes(agents: int, links: int, data_bytes: int) -> float:
    """The data is there twice while it is dealt out."""
    return 2 * data_bytes + SPECTRUM_BYTES * (agents + links)


def batch_bytes(task: Task, conditions: Conditions, engine: str, trials: int, lag: float) -> float:
    """`lag` is about how many rounds a message is on its way."""
    agents = task.graph.agents * trials
    links = task.graph.links * trials
    numbers = task.numbers_in_a_message
    rounds = min(chunk_rounds(task, engine, trials), conditions.rounds)
    on_agents = ESTIMATE_COPIES * task.objective.features + 2 * numbers
    on_links = numbers * _messages_kept(task, rounds, lag)
    size = BYTES_A_NUMBER * (agents * on_agents + links * on_links)
    size += BYTES_A_NUMBER * TABLE_COPIES * trials * task.table_numbers
    if task.falls_silent:
        size += agents * conditions.rounds + FATE_BYTES * rounds * links
    streams = len(conditions.faults.on_links)
    if any(type(law) is not Constant for law in conditions.topology.latency[:1]):
        streams += 1
    if engine == "array":
        ahead = min(conditions.rounds * links, max(NUMBERS_AHEAD, ARRAY_LEAST_AHEAD * links))
        size += streams * (ARRAY_STREAM_BYTES * links + BYTES_A_NUMBER * ahead)
        return size + ARRAY_TIMELINE_BYTES * rounds * (agents + links)
    ahead = min(conditions.rounds + SIMPY_FIRST_BLOCK, SIMPY_LARGEST_BLOCK)
    stream = SIMPY_STREAM_BYTES + SIMPY_NUMBER_BYTES * ahead
    size += SIMPY_AGENT_BYTES * agents + links * (SIMPY_LINK_BYTES + streams * stream)
    return size + SIMPY_TIMELINE_BYTES * rounds * (agents + links)


def _messages_kept(task: Task, rounds: int, lag: float) -> float:
    """For each link."""
    kept = 1.0  # in its mailbox
    if task.rules.running_sums:
        kept += 0.5  # the totals of the values that are pushed
    if hooks(task.algorithm).per_link:
        kept += 3  # the rule's own arrays
    if task.rules.use_late and lag > NOTICEABLE_LAG:
        kept += (rounds + lag) * BUFFER_SLACK
    return kept


def check_memory(size: float) -> None:
    within_limit(size / 1e9, "GB of estimated memory", "Use fewer agents, links or features.")
