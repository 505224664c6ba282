"""The built-in link faults that have a memory or watch the clock, for the compiled event loop.

Each does for one message just what its class's `fate` does, and the soak checks that. It gives
whether the message is lost, its delay, whether the link is absent, and the fault's new memory.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ddps_sim.core.compiled import exact

# The rules, each with the settings that it takes.
ON_TAPE = 0  # none: the fault's own Python code gives the answers
BURSTS = 1  # p, r, and the loss rates of the bad state and of the good
DROPS = 2  # the period or 0, then the rounds in order
FLAPS = 3  # the start, the length of an outage, and that of a cycle
CHANCE = 4  # the rounds in a spell, and the chance that a link is up
TURNS = 5  # the rounds in a spell, then for each link a turn and a cycle in both directions
PHASES = 6  # the rounds in a spell, the number of phases, then whether each link is up in each
QUEUE = 7  # the time that a message takes, and how many can wait
TRACE = 8  # whether links start at random, then the delays, with -1 for a loss
GOSSIP = 9  # the rounds in a spell, the number of edges, then each link's edge
SPARES = 10  # as DROPS. A message that it calls lost is one that it saves


class CompiledFate(NamedTuple):
    """A fault as `decide` takes it."""

    rule: int
    draws: int  # the uniform numbers that it takes for each message
    settings: Sequence[float]


@exact
def decide(rule: int, settings: Any, memory: int, message: tuple, luck: float, more: float) -> Any:
    """`luck` and `more` are the message's uniform numbers. The memory is negative at first."""
    link, now, round, attempt, lost, delay = message
    if rule == BURSTS:
        p = settings[0]
        r = settings[1]
        was_bad = p / (p + r) if memory < 0 else 1.0 * memory
        bad = luck < was_bad * (1 - r) + (1 - was_bad) * p
        loss_rate = settings[2] if bad else settings[3]
        return more < loss_rate, 0.0, False, int(bad)

    if rule in (DROPS, SPARES):
        every = int(settings[0])
        round_of_period = (round - 1) % every + 1 if every else round
        chosen = _is_among(settings[1:], round_of_period)
        return chosen and attempt == 1, 0.0, False, memory

    if rule == FLAPS:
        start = int(settings[0])
        outage = int(settings[1])
        cycle = int(settings[2])
        return (now - start) % cycle < outage, 0.0, False, memory

    if rule == QUEUE:
        service = int(settings[0])
        joins = now + int(np.rint(delay * 1e9))
        backlog = max(0, memory - joins)
        if lost or backlog > settings[1] * service:
            return True, 0.0, False, memory
        return False, (backlog + service) / 1e9, False, joins + backlog + service

    if rule == TRACE:
        delays = settings[1:]
        probe = int(luck * len(delays) * settings[0]) if memory < 0 else memory
        next_probe = (probe + 1) % len(delays)
        return delays[probe] < 0, max(0.0, delays[probe]), False, next_probe

    absent, memory = _switch(rule, settings, memory, link, round, luck)
    return False, 0.0, absent, memory


@exact
def _switch(rule: int, settings: Any, memory: int, link: int, round: int, luck: float) -> Any:
    """Whether a link of a switching graph is down, and the new memory. It changes once a spell."""
    spell = (round - 1) // int(settings[0])
    if rule == TURNS:
        turns = settings[1 + 4 * link :]
        own_turn = spell % int(turns[1]) == turns[0]
        up = own_turn or spell % int(turns[3]) == turns[2]
        return not up, memory

    if rule == PHASES:
        phases = int(settings[1])
        up = settings[2 + link * phases + spell % phases] != 0
        return not up, memory

    # The memory is twice the number of the spell, plus one if the link is down in it.
    if memory < 0 or memory // 2 < spell:
        if rule == GOSSIP:
            chosen_edge = int(luck * settings[1])
            down = chosen_edge != settings[2 + link]
        else:
            down = luck >= settings[1]
        memory = 2 * spell + down
    return memory % 2 == 1, memory


@exact
def _is_among(ordered: Any, value: int) -> bool:
    """A binary search."""
    low = 0
    high = len(ordered)
    while low < high:
        middle = (low + high) // 2
        if ordered[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low < len(ordered) and ordered[low] == value
