"""The built-in link faults that have a memory or watch the clock, for the compiled event loop.

Each does for one message just what its class's `fate` does, and the soak checks that. It gives
whether the message is lost, its delay, whether the link is absent, and the fault's new memory.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ddps_sim.core.compiled import exact

ON_TAPE, BURSTS, DROPS, FLAPS, CHANCE, TURNS, PHASES, QUEUE, TRACE, GOSSIP = range(10)


class CompiledFate(NamedTuple):
    rule: int
    draws: int  # the uniform numbers that it takes for each message
    settings: Sequence[float]


@exact
def decide(rule: int, settings: Any, memory: int, message: tuple, luck: float, more: float) -> Any:
    """The memory is negative at first."""
    link, now, round, attempt, lost, delay = message
    if rule == BURSTS:
        p, r, loss_bad, loss_good = settings[0], settings[1], settings[2], settings[3]
        was_bad = p / (p + r) if memory < 0 else 1.0 * memory
        bad = luck < was_bad * (1 - r) + (1 - was_bad) * p
        return more < (loss_bad if bad else loss_good), 0.0, False, int(bad)
    if rule == DROPS:
        every = int(settings[0])
        chosen = _is_among(settings[1:], (round - 1) % every + 1 if every else round)
        return chosen and attempt == 1, 0.0, False, memory
    if rule == FLAPS:
        start, down, cycle = int(settings[0]), int(settings[1]), int(settings[2])
        return (now - start) % cycle < down, 0.0, False, memory
    if rule == QUEUE:
        service, joins = int(settings[0]), now + int(np.rint(delay * 1e9))
        backlog = max(0, memory - joins)
        if lost or backlog > settings[1] * service:
            return True, 0.0, False, memory
        return False, (backlog + service) / 1e9, False, joins + backlog + service
    if rule == TRACE:
        delays = settings[1:]
        probe = int(luck * len(delays) * settings[0]) if memory < 0 else memory
        return delays[probe] < 0, max(0.0, delays[probe]), False, (probe + 1) % len(delays)
    spell = (round - 1) // int(settings[0])
    if rule == TURNS:
        turns = settings[1 + 4 * link :]
        up = spell % int(turns[1]) == turns[0] or spell % int(turns[3]) == turns[2]
        return False, 0.0, not up, memory
    if rule == PHASES:
        phases = int(settings[1])
        return False, 0.0, not settings[2 + link * phases + spell % phases], memory
    if memory < 0 or memory // 2 < spell:
        down = (
            int(luck * settings[1]) != settings[2 + link] if rule == GOSSIP else luck >= settings[1]
        )
        memory = 2 * spell + down
    return False, 0.0, memory % 2 == 1, memory


@exact
def _is_among(ordered: Any, value: int) -> bool:
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ordered[middle] < value else (low, middle)
    return low < len(ordered) and ordered[low] == value
