"""How old the messages of a run will be, from asking its faults about sample messages.

A plugin needs to declare nothing. Times are in nanoseconds, unless they are said to be seconds.
"""

import math
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ddps_sim.core.randomness import Key
from ddps_sim.core.units import nanoseconds, significant
from ddps_sim.faults.aiming import aim
from ddps_sim.faults.asking import Slowdown, ask_link
from ddps_sim.faults.base import AgentFault, LinkFault
from ddps_sim.planning.instance import Instance
from ddps_sim.spec.conditions import Conditions
from ddps_sim.topology.spectrum import Staleness

Array = np.ndarray
LINKS = 24  # in the sample
MESSAGES = 120  # on each of them
COMPUTE_TIMES = 20  # of each of their agents
MOST_RETRIES = 10  # of one sample message
MOST_UPDATES = 500  # of a receiver, at which the age of its newest message is looked at
USABLE_SHARE = 0.8  # of the sample, since its last messages have no newer ones to stand in for them
NOTICEABLE_LAG = 0.02  # rounds


class Forecast(NamedTuple):
    """What a run's messages will be like in the long run."""

    staleness: Staleness = Staleness()
    late_share: float = 0.0  # on the worst link of the sample
    slowest_message: float = 0.0  # seconds from the start of a round to its arrival
    is_steady: bool = True  # whether every message is used once, and all have the same age


def lasting(instance: Instance, conditions: Conditions) -> Conditions:
    """Which faults last goes by the run's own length, however far it is run on."""
    rounds = conditions.own_rounds or instance.keys.rounds
    return replace(conditions, rounds=rounds).in_the_long_run()


def forecast(instance: Instance, conditions: Conditions) -> Forecast:
    return instance.once(
        lambda: _forecast(lasting(instance, conditions), instance.first_trial_key),
        "forecast",
        conditions.own_rounds,
        conditions.faults,
        conditions.rules,
        conditions.message_size,
    )


def _forecast(conditions: Conditions, trial: Key) -> Forecast:
    graph = conditions.topology.graph
    if not graph.links:
        return Forecast()
    if conditions.rules.waits_for_all:
        return Forecast(is_steady=conditions.on_time)
    sampler = _Sampler(conditions, trial)
    chosen = trial.child("forecast").generator().permutation(graph.links)[:LINKS]
    links = [sampler.sample(link) for link in chosen.tolist()]
    return Forecast(
        staleness=_staleness([link.ages for link in links if len(link.ages)]),
        late_share=max(link.late_share for link in links),
        slowest_message=max(link.slowest for link in links) / 1e9,
        is_steady=_is_steady(conditions, links),
    )


def _is_steady(conditions: Conditions, links: list["_LinkSample"]) -> bool:
    faults = conditions.faults
    rules = conditions.rules
    if faults.silencing or faults.slowing_agents or faults.breaking_assumptions(rules):
        return False
    has_seen_all = len(links) == conditions.topology.graph.links
    is_aimed = faults.which(lambda fault: fault.links is not None or fault.agents is not None)
    if rules.mode == "async" or (is_aimed and not has_seen_all):
        return False
    ages = np.concatenate([link.ages if len(link.ages) else [np.nan] for link in links])
    return bool((ages == ages[0]).all())


def _staleness(ages: list[Array]) -> Staleness:
    """The fixed lag and the geometric one that together have the mean and variance of the ages."""
    if not ages:
        return Staleness()
    mean, variance = np.mean([(own.mean(), own.var()) for own in ages], axis=0)
    geometric = min(mean, math.sqrt(0.25 + variance) - 0.5)  # with mean s, the variance is s(1 + s)
    lag = math.floor(mean - geometric + 0.5)
    extra = mean - lag
    return Staleness(lag, significant(extra) if extra > NOTICEABLE_LAG else 0.0)


class _LinkSample(NamedTuple):
    """What became of the sample messages on one link."""

    ages: Array  # of the newest message at each of the receiver's updates, in its own rounds
    late_share: float
    slowest: float


class _Sampler:
    """Sends sample messages past the faults of one trial."""

    def __init__(self, conditions: Conditions, trial: Key) -> None:
        self._conditions = conditions
        self._trial = trial
        self._graph = conditions.topology.graph
        self._link_faults = aim(conditions.faults, LinkFault, self._graph, trial)
        self._agent_faults = aim(conditions.faults, AgentFault, self._graph, trial)

    def sample(self, link: int) -> _LinkSample:
        sender, receiver = self._graph.pairs[link]
        compute = self._compute_time(sender)
        senders_round = self._round_length(compute)
        receivers_round = self._round_length(self._compute_time(receiver))
        transits = self._transits(link, senders_round)
        arrives = np.isfinite(transits)
        overdue = transits - (senders_round - compute)  # past the end of the sender's round
        is_late = arrives & (overdue > 0)
        if not self._conditions.rules.use_late:
            overdue[is_late] = np.inf
        return _LinkSample(
            ages=_ages(overdue, senders_round, receivers_round),
            late_share=float(is_late.mean()),
            slowest=compute + transits[arrives].max(initial=0),
        )

    def _compute_time(self, agent: int) -> float:
        time = nanoseconds(self._conditions.topology.compute[agent].quantile(0.5))
        faults = [aimed for aimed in self._agent_faults if aimed.struck[agent]]
        if not faults:
            return time
        slowdown = Slowdown(faults, self._graph, agent)
        return round(np.mean([slowdown(time, 0, 1) for _ in range(COMPUTE_TIMES)]))

    def _round_length(self, compute: float) -> float:
        """The time from one of an agent's updates to its next."""
        rules = self._conditions.rules
        if rules.mode == "slotted":
            return rules.period * max(1, math.ceil(compute / rules.period))
        return max(1, compute + (rules.timeout or 0))

    def _transits(self, link: int, spacing: float) -> Array:
        """How long each of a series of messages takes, or infinity."""
        conditions = self._conditions
        rules = conditions.rules
        ask = ask_link(self._link_faults, self._graph, link, conditions.message_size)
        latencies = conditions.topology.latency[link].durations(self._trial.child("forecast", link))
        transits = np.full(MESSAGES, np.inf)
        for number, latency in enumerate(islice(latencies, MESSAGES)):
            for retry in range(1 + min(rules.retries, MOST_RETRIES)):
                waited = retry * (rules.retry or 0)
                now = round(number * spacing) + waited
                lost, delay, _, absent = ask(now, number + 1, retry + 1)
                if absent:
                    break
                if not lost:
                    transits[number] = waited + latency + delay
                    break
        return transits


def _ages(overdue: Array, senders_round: float, receivers_round: float) -> Array:
    due = senders_round * np.arange(len(overdue))
    arrivals = due + overdue.clip(min=0)
    usable_from = np.minimum.accumulate(arrivals[::-1])[::-1]  # when it or a newer one has come
    if not np.isfinite(usable_from[0]):
        return np.empty(0)
    first = math.ceil(usable_from[0] / receivers_round)
    span = math.ceil(USABLE_SHARE * len(overdue) * senders_round / receivers_round)
    updates = (
        receivers_round * np.linspace(first, first + span, min(span + 1, MOST_UPDATES)).round()
    )
    newest = np.searchsorted(usable_from, updates, side="right") - 1
    return (updates - due[newest]) / receivers_round
