"""How many trials go in a batch, how many rounds in a chunk, and their memory and time."""

from ddps_sim.core.distributions import Constant
from ddps_sim.core.hooks import hooks, writes
from ddps_sim.core.limits import within_limit
from ddps_sim.core.randomness import NUMBERS_AHEAD
from ddps_sim.faults.base import LinkFault, PayloadFault
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.task import Task

BATCH_NUMBERS, BATCH_LINKS = 16_000, 8000


def batch_size(task: Task, engine: str, stops: bool) -> int:
    """As many trials as keep their vectors in the processor's cache, and their links in bounds."""
    fitting = min(BATCH_NUMBERS // task.objective.start.size, BATCH_LINKS // (task.graph.links + 1))
    return max(1, min(fitting, 64)) if engine == "array" and not stops else 1


def chunk_rounds(links: int, numbers: int) -> int:
    """Long enough to spread the cost of setting a chunk up, short enough to stay in the cache.

    The last bound is on memory, should every message have to be buffered.
    """
    links = max(links, 1)
    return max(2, min(500, 100_000 // links, 20_000_000 // links // numbers))


def instance_bytes(agents: int, links: int, data_bytes: int) -> float:
    """The data is there twice while it is dealt out, and the graph's spectrum needs some too."""
    return 2 * data_bytes + 500 * (agents + links)


def batch_bytes(task: Task, conditions: Conditions, engine: str, trials: int, lag: float) -> float:
    """`lag` is about how many rounds a message is on its way."""
    agents = task.graph.agents * trials
    links = task.graph.links * trials
    numbers = sum(task.widths.values())
    rounds = min(chunk_rounds(links, numbers), conditions.rounds)
    slow = (rounds + lag) * 1.25 * (lag > 0.05 and task.rules.use_late)
    on_links = 1 + 0.5 * task.rules.running_sums + 3 * bool(hooks(task.algorithm).per_link) + slow
    vectors = 8 * (
        agents * (10 * task.objective.features + 2 * numbers) + links * numbers * on_links
    )
    vectors += (agents * conditions.rounds + 200 * rounds * links) * task.falls_silent
    streams = sum(isinstance(fault, LinkFault) for fault in conditions.faults)
    streams += any(type(law) is not Constant for law in conditions.topology.latency[:1])
    if engine == "array":
        ahead = min(conditions.rounds * links, max(NUMBERS_AHEAD, 50 * links))
        return vectors + streams * (1000 * links + 8 * ahead) + 120 * rounds * (agents + links)
    ahead = 24 * min(conditions.rounds + 32, 500)
    return (
        vectors
        + 3000 * agents
        + links * (800 + streams * (3000 + ahead))
        + 200 * rounds * (agents + links)
    )


def seconds_a_round(task: Task, conditions: Conditions, trials: int) -> float:
    """A rough model of processor time. Budgets use it, so that no clock decides a result."""
    objective, graph, rules = task.objective, task.graph, conditions.rules
    numbers, payloads = sum(task.widths.values()), 0.0
    for fault in conditions.faults:
        if isinstance(fault, PayloadFault):
            one_by_one = not writes(fault, "distort_all")
            payloads += len(task.widths) * (30 + 4 * one_by_one * trials * graph.links)
            payloads += len(task.widths) * 80 * trials * (not one_by_one and not fault.vectorised)
            payloads += 0.008 * trials * graph.links * numbers
    gradient = 8 + trials * (objective.data_bytes / 15_000 + 8 * objective.python_calls)
    gradient += (25 + 10 * trials) * bool(hooks(task.algorithm).batch)  # for drawing the rows
    mixing = 0.001 * graph.links * numbers * (1 + 5 * bool(hooks(task.algorithm).per_link))
    step = 20 + task.passes * gradient + trials * (0.003 * objective.start.size + mixing)
    step += 40 * task.falls_silent + 10 * (len(hooks(objective.problem.constraint).parts) - 1)
    steps = sends = 1.0
    if rules.mode == "async":
        sends = max(1, rules.period / 1e9 / conditions.topology.quickest_compute)
        steps = sends * (1 if conditions.certain else 2)
    message = 0.2 if conditions.suits_arrays else 5
    timeline = sends * trials * graph.links * message + 100 * conditions.asks_fates
    return 1e-6 * (steps * step + sends * payloads + timeline)


def check_memory(size: float) -> None:
    within_limit(size / 1e9, "GB of estimated memory", "Use fewer agents, links or features.")
