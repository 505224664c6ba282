"""What the network tells the solver: who updated when, and with which messages. All integers.

The timeline is cut into *steps*. In one step a set of agents each send once and then update once,
and every message that they use was sent in that step or an earlier one. Under sync and slotted a
step is a round. Under async a round is a tick of the clock, and may take several steps.

A message is named by one number: the step in which it was sent × the number of links + its link.
"""

import hashlib
from dataclasses import dataclass, field

import numpy as np

from ddps_sim.core.graph import Graph

NONE = -1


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

    @property
    def steps(self) -> int:
        return len(self.rounds)

    @property
    def ends_round(self) -> np.ndarray:
        """[step]: whether it is the last of its round. Only an async round has several."""
        return np.r_[self.rounds[1:] > self.rounds[:-1], True]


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


class Fingerprints:
    """A hash of each trial's timeline, whatever the chunks and whichever engine made them."""

    def __init__(self, graph: Graph, trials: int) -> None:
        self._graph, self._parts = graph, 7  # a run with no eviction keeps its released hash
        self._hashes = [[hashlib.sha256() for _ in range(8)] for _ in range(trials)]

    def add(self, chunk: Chunk) -> None:
        agents, links = self._graph.agents, self._graph.links
        use_trials = chunk.delayed[:, 1] // max(links, 1)
        order = np.argsort(use_trials, kind="stable")
        ends = np.searchsorted(use_trials[order], np.arange(len(self._hashes) + 1))
        evictions = np.flatnonzero(chunk.evicted) + chunk.first_step * links  # only in SimPy
        self._parts = 8 if len(evictions) else self._parts
        all_busy = chunk.sent.min() != NONE
        for trial, hashes in enumerate(self._hashes):
            own = slice(trial * agents, (trial + 1) * agents)
            # A stalled trial idles in its batch.
            busy = slice(None) if all_busy else (chunk.sent[:, own] != NONE).any(axis=1)
            own_links = slice(trial * links, (trial + 1) * links)
            columns = (
                *(times[busy, own] for times in (chunk.began, chunk.sent, chunk.updated)),
                chunk.delayed[order[ends[trial] : ends[trial + 1]]] - (0, trial * links, 0),
                chunk.prompt[busy, own_links],
                chunk.absent[busy, own_links],
                chunk.changes,
                evictions,
            )
            for running, column in zip(hashes, columns, strict=True):
                if column.size:
                    running.update(column.astype(column.dtype.newbyteorder("<"), "C").data)

    def digests(self) -> list[str]:
        joined = (
            b"".join(running.digest() for running in hashes[: self._parts])
            for hashes in self._hashes
        )
        return [hashlib.sha256(parts).hexdigest()[:32] for parts in joined]
