"""How many trials go in a batch, and how many rounds in a chunk."""

from ddps_sim.planning.conditions import Task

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
