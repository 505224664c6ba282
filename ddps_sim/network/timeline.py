"""What the network tells the solver: who updated when, and with which messages. All integers.

The timeline is cut into *steps*. In one step a set of agents each send once and then update once,
and every message that they use was sent in that step or an earlier one. Under sync and slotted a
step is a round. Under async a round is a tick of the clock, and may take several steps.

A message is named by one number: the step in which it was sent × the number of links + its link.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

NONE = -1  # stands for no time, no step or no index
OUTCOMES = ("deliver", "late", "drop", "redundant")  # of a copy of a message
MOST_CHANGES = 2000  # crashes and restarts whose times are kept for the charts
# A message is retransmitted so many times at an even pace. Each later wait is the time since the
# first try divided by this number, so that few tries outlast a long outage.
STEADY_TRIES = 20


class Padding(NamedTuple):
    """In a batch of async trials, one that needs fewer steps for a round is given idle ones."""

    idle: np.ndarray  # [step, trial]
    so_far: np.ndarray  # [step, trial]: how many it has had
    when_sent: np.ndarray  # the same, at the sending of each delayed message


@dataclass
class Chunk:
    """Some whole rounds. In a batch, the trials' agents and links lie side by side."""

    first_step: int
    rounds: np.ndarray  # [step]: the round that it belongs to
    began: np.ndarray  # [step, agent]: when it began to compute, in nanoseconds, or NONE
    sent: np.ndarray  # [step, agent]
    updated: np.ndarray  # [step, agent]
    absent: np.ndarray  # [step, link]: known to be down, so its sender left it out
    evicted: np.ndarray  # [step, link]: its receiver has given up on its sender
    prompt: np.ndarray  # [step, link]: how many copies were used in the step that sent them
    delayed: np.ndarray  # sorted rows of (step, link, step sent), one for each copy used later
    pending: np.ndarray  # the messages that a later chunk may use
    changes: np.ndarray  # rows of (step, agent, alive, forgets), each due before its step
    repeats: np.ndarray  # [step, trial]: duplicates and retransmissions sent
    padding: Padding | None = None
    # If they are asked for: rows of (step sent, link, outcome, latency), one for each copy that has
    # landed or been lost since the last chunk.
    fates: np.ndarray | None = None

    @property
    def steps(self) -> int:
        return len(self.rounds)

    @cached_property
    def ends_round(self) -> np.ndarray:
        """[step]: whether it is the last of its round. Only an async round has several."""
        return np.append(self.rounds[1:] > self.rounds[:-1], True)


@dataclass(slots=True)
class MessageCounts:
    """What became of one trial's messages. Each copy sent ends in one of the first four counts."""

    delivered: int = 0
    dropped: int = 0
    late: int = 0
    redundant: int = 0  # discarded by the link layer, which had it already
    duplicates: int = 0
    retransmissions: int = 0
    acks: int = 0
    total_latency: float = 0  # nanoseconds, over the delivered and the late
    longest_latency: int = 0
    gone: list[int] = field(default_factory=list)  # the agents that have crashed for good
    waits: list[tuple[int, int]] = field(default_factory=list)  # (round, link), if it stalled
    changes: list[tuple[int, int, bool]] = field(default_factory=list)  # (agent, time, alive)

    @property
    def sent(self) -> int:
        return self.delivered + self.dropped + self.late + self.redundant
