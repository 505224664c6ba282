"""Link faults that decide whether a message arrives."""

from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveInt, PrivateAttr, model_validator

from ddps_sim.core.errors import InputError
from ddps_sim.core.graph import Graph, Name
from ddps_sim.core.protocol import Rules
from ddps_sim.core.units import PositiveDuration, Rate, nanoseconds
from ddps_sim.faults.base import Fate, LinkFault, Message, Rescue
from ddps_sim.faults.compiled_fates import (
    BURSTS,
    CHANCE,
    DROPS,
    FLAPS,
    GOSSIP,
    PHASES,
    SPARES,
    TURNS,
    CompiledFate,
)

USUAL_BURST_RATE = 0.1  # the share of messages lost in bursts, if the scenario gives none
USUAL_BURST = 5  # messages in a burst, likewise
ROUNDING = 1e-12  # by which a chance that is worked out may exceed 1
USUAL_UP = 0.5  # the chance that a switching link is up


class Loss(LinkFault):
    """Loses each message independently."""

    kind = "loss"
    vectorised = True
    memoryless = True
    rate: Rate = 0.1
    """The chance that a message is lost."""

    def fate(self, message: Message) -> Fate:
        return Fate(lost=message.random() < self.rate)

    def delivery_rate(self) -> float:
        return 1 - self.rate


class BurstLoss(LinkFault):
    """Loses messages in bursts (Gilbert–Elliott). Give rate and burst, or netem's p and r."""

    kind = "burst-loss"
    vectorised = True
    rate: Rate | None = None
    """The long-run share of messages lost. Unset: 10%."""
    burst: float | None = Field(None, ge=1)
    """The mean number of messages in a burst. Unset: 5."""
    p: Rate | None = None
    """The chance of going from the good state to the bad."""
    r: Rate | None = None
    """The chance of going from bad to good. Unset: 1 − p."""
    loss_bad: Rate = 1.0
    """The loss rate in the bad state: netem's 1 − h."""
    loss_good: Rate = 0.0
    """The loss rate in the good state: netem's 1 − k."""

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if self.p is None:
            mixed = self.r is not None or (self.loss_bad, self.loss_good) != (1, 0)
        else:
            mixed = self.rate is not None or self.burst is not None
        if mixed:
            raise InputError(
                "it mixes two descriptions", "Give rate and burst, or p, r, loss_bad and loss_good."
            )
        p, r = self.transitions
        if p > 1 + ROUNDING:
            raise InputError(
                "bursts this short cannot lose that much", f"Make burst at least {p / r:.4g}."
            )
        if p + r == 0:
            raise InputError("with p and r both zero the state never changes", "Raise one.")
        return self

    @cached_property
    def transitions(self) -> tuple[float, float]:
        """The chances p and r, whichever description was given."""
        if self.p is not None:
            r = 1 - self.p if self.r is None else self.r
            return self.p, r
        rate = USUAL_BURST_RATE if self.rate is None else self.rate
        if rate == 1:
            return 1.0, 0.0
        r = 1 / (self.burst or USUAL_BURST)
        return r * rate / (1 - rate), r

    def fate(self, message: Message) -> Fate:
        p, r = self.transitions
        # Starting from the stationary law makes the first message like any other.
        was_bad = p / (p + r) if message.memory is None else message.memory
        chance_of_bad = was_bad * (1 - r) + (1 - was_bad) * p
        bad = message.random() < chance_of_bad
        message.memory = bad
        rate = bad * self.loss_bad + (1 - bad) * self.loss_good
        return Fate(lost=message.random() < rate)

    def compiled(self, size: int) -> CompiledFate:
        return CompiledFate(BURSTS, 2, [*self.transitions, self.loss_bad, self.loss_good])

    def delivery_rate(self) -> float:
        p, r = self.transitions
        return 1 - (p * self.loss_bad + r * self.loss_good) / (p + r)


class InChosenRounds(LinkFault):
    """A fault that strikes the first try of the messages of some rounds."""

    by_chance = False
    rounds: list[PositiveInt]
    """The rounds, counted from 1."""
    every: PositiveInt | None = None
    """Repeat them with this period. With rounds = [2] and every = 5, it strikes 2, 7, 12 and so on.
    Unset: they do not repeat."""

    @model_validator(mode="after")
    def _within_the_period(self) -> Self:
        last = max(self.rounds, default=0)
        if self.every and last > self.every:
            mend = f"Give rounds from 1 to {self.every}, or raise every."
            raise InputError(f"round {last} lies outside the period of {self.every}", mend)
        return self

    @cached_property
    def _chosen(self) -> frozenset[int]:
        return frozenset(self.rounds)

    def _strikes(self, message: Message) -> bool:
        round = (message.round - 1) % self.every + 1 if self.every else message.round
        return round in self._chosen and message.attempt == 1

    def _compiled_as(self, rule: int) -> CompiledFate:
        return CompiledFate(rule, 0, [self.every or 0, *sorted(self._chosen)])

    def acts_within(self, rounds: int) -> bool:
        return any(round <= rounds for round in self.rounds)


class Drop(InChosenRounds):
    """Loses the messages of chosen rounds. A retransmission of one gets through."""

    kind = "drop"
    vectorised = True

    def fate(self, message: Message) -> Fate:
        return Fate(lost=self._strikes(message))

    def compiled(self, size: int) -> CompiledFate:
        return self._compiled_as(DROPS)


class Spare(InChosenRounds):
    """Saves the messages of chosen rounds from the faults before it in the list. Every other
    message has the same luck as without it."""

    kind = "spare"
    loses = False

    def fate(self, message: Message) -> Fate | None:
        return Rescue() if self._strikes(message) else None

    def compiled(self, size: int) -> CompiledFate:
        return self._compiled_as(SPARES)


class Outage(LinkFault):
    """Loses everything from start to end, or flaps. The senders do not know."""

    kind = "outage"
    vectorised = True
    by_chance = False
    down: PositiveDuration | None = None
    """To flap: how long each outage lasts."""
    up: PositiveDuration | None = None
    """To flap: how long the link works between outages."""

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.down is None) != (self.up is None):
            raise InputError("a flapping link needs both down and up", "Give both, or neither.")
        return self

    def fate(self, message: Message) -> Fate:
        if self.down is None or self.up is None:
            return Fate(lost=True)
        elapsed = message.nanoseconds - nanoseconds(self.start)
        cycle = nanoseconds(self.down + self.up)
        return Fate(lost=elapsed % cycle < nanoseconds(self.down))

    def compiled(self, size: int) -> CompiledFate:
        # An outage that does not flap is one whose link is up for no time.
        down = self.down or 1.0
        up = self.up or 0.0
        settings = [nanoseconds(self.start), nanoseconds(down), nanoseconds(down + up)]
        return CompiledFate(FLAPS, 0, settings)


class Partition(LinkFault):
    """Cuts the links between groups of agents, and heals at end."""

    kind = "partition"
    vectorised = True
    memoryless = True
    by_chance = False
    groups: list[list[Name]] | None = None
    """The sides. Agents left out form one more. For two sides, agents will do instead."""
    one_way: bool = False
    """Cut only what a group sends to a later one."""

    @model_validator(mode="after")
    def _has_sides(self) -> Self:
        if sum(aim is not None for aim in (self.groups, self.agents, self.links)) != 1:
            raise InputError("it needs exactly one of groups, agents and links", "Give one.")
        if self.one_way and self.both_ways:
            raise InputError("it is both one_way and both_ways", "Keep one.")
        names = [str(name) for group in self.groups or [] for name in group]
        if len(set(names)) < len(names):
            raise InputError("an agent is listed twice in groups", "Put it on one side.")
        return self

    def struck_links(self, graph: Graph, generator: np.random.Generator) -> np.ndarray:
        if self.links is not None:
            return super().struck_links(graph, generator)
        if self.groups is None:
            side = 1 - self.struck_agents(graph, generator)
        else:
            side = np.full(graph.agents, len(self.groups))
            for number, group in enumerate(self.groups):
                side[[graph.agent(name) for name in group]] = number
        sending = side[graph.senders]
        receiving = side[graph.receivers]
        return sending < receiving if self.one_way else sending != receiving

    def fate(self, message: Message) -> Fate:
        return Fate(lost=True)


class Switching(LinkFault):
    """A time-varying graph. Agents know which links are up, so no mass is lost."""

    kind = "switching"
    vectorised = True
    loses = False
    up: Rate = USUAL_UP
    """The chance that a link is up."""
    every: PositiveInt = 1
    """The number of rounds between changes."""
    schedule: Literal["one-peer", "gossip"] | list[list[tuple[Name, Name]]] | None = None
    """In place of up: the links that are up in each phase of a cycle. With one-peer, each agent
    uses one out-link at a time, the next agent round the circle first. With gossip, one edge is up
    at a time, in both directions, and it is chosen at random."""

    # [phase, link]; or rows of what one-peer or gossip needs to know of each link
    _phases: np.ndarray = PrivateAttr()

    @property
    def by_chance(self) -> bool:  # type: ignore[override]
        return self.schedule in (None, "gossip")

    @property
    def by_round(self) -> bool:
        return self.schedule == "gossip" or super().by_round

    def shared_with(self, pair: tuple[int, int]) -> tuple[int, ...]:
        return () if self.schedule == "gossip" else super().shared_with(pair)

    def placed(self, graph: Graph) -> Self:
        if self.schedule is None:
            return self
        if self.up != USUAL_UP or not self.schedule:
            raise InputError("it needs up or a schedule with a phase, and not both", "Keep one.")
        placed = self.model_copy()
        if self.schedule == "gossip":
            edges, edge_of = np.unique(graph.leading, return_inverse=True)
            placed._phases = np.array([edge_of, np.full(graph.links, len(edges))])
        elif self.schedule == "one-peer":
            placed._phases = _one_peer_turns(graph, self.both_ways)
        else:
            phases = np.zeros((len(self.schedule), graph.links), dtype=bool)
            for phase, links in zip(phases, self.schedule, strict=True):
                phase[[graph.link(*pair) for pair in links]] = True
            placed._phases = graph.both_ways(phases) if self.both_ways else phases
        return placed

    def fate(self, message: Message) -> Fate:
        spell = (message.round - 1) // self.every
        if self.schedule == "one-peer":
            turn, cycle, other_turn, other_cycle = self._phases[:, message.link]
            return Fate(absent=(spell % cycle != turn) & (spell % other_cycle != other_turn))
        if isinstance(self.schedule, list):
            return Fate(absent=~self._phases[spell % len(self._phases), message.link])
        if self.schedule == "gossip":
            edge, edges = self._phases[:, message.link]
            down = np.floor(message.random() * edges) != edge
        else:
            down = message.random() >= self.up
        # The memory is twice the number of the spell, plus one if the link is down in it.
        fresh = 2 * spell + down
        known = fresh if message.memory is None else message.memory
        outdated = known // 2 < spell  # a truth, or an array of them
        message.memory = known + outdated * (fresh - known)
        return Fate(absent=message.memory % 2 == 1)

    def compiled(self, size: int) -> CompiledFate:
        if self.schedule is None:
            return CompiledFate(CHANCE, 1, [self.every, self.up])
        if self.schedule == "gossip":
            edge_of, edges = self._phases
            return CompiledFate(GOSSIP, 1, [self.every, *edges[:1], *edge_of])
        by_link = self._phases.T.ravel().tolist()
        if self.schedule == "one-peer":
            return CompiledFate(TURNS, 0, [self.every, *by_link])
        return CompiledFate(PHASES, 0, [self.every, len(self._phases), *by_link])

    def mend_for_symmetry(self, graph: Graph, rules: Rules, struck: np.ndarray) -> str | None:
        if self.schedule == "gossip":
            return None
        mends = []
        if self.schedule and (self._phases == self._phases[:, graph.reverse]).all():
            mends.append(super().mend_for_symmetry(graph, rules, struck))
        elif not self.both_ways:
            mends.append("both_ways = true on the fault")
        # Uniform weights are shared out again among the links that are up, and so differ by agent.
        if graph.uniform:
            mends.append('network.weights = "metropolis"')
        return " and ".join(filter(None, mends)) or None

    def broken_assumption(self, rules: Rules) -> str:
        return "the graph is fixed"


def _one_peer_turns(graph: Graph, both_ways: bool) -> np.ndarray:
    """Four rows: each link's turn among its sender's out-links, and how many those are; then the
    same for the link whose turn it shares. It is up in either's turn."""
    distance = (graph.receivers - graph.senders) % graph.agents  # round the circle
    order = np.lexsort((distance, graph.senders))
    first_out = graph.out_degree.cumsum() - graph.out_degree
    turn = order.argsort() - first_out[graph.senders]
    cycle = graph.out_degree[graph.senders]
    other = np.arange(graph.links)
    if both_ways:
        other = np.where(graph.reverse >= 0, graph.reverse, other)
    return np.array([turn, cycle, turn[other], cycle[other]])


class Duplicate(LinkFault):
    """Delivers some messages twice."""

    kind = "duplicate"
    vectorised = True
    memoryless = True
    loses = False
    rate: Rate = 0.1
    """The chance that a message is doubled."""

    def fate(self, message: Message) -> Fate:
        return Fate(duplicates=message.random() < self.rate)

    def delivery_rate(self) -> float:
        return 1 + self.rate

    def broken_assumption(self, rules: Rules) -> str | None:
        return "no message arrives twice" if rules.retry is None else None
