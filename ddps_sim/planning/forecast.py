"""How old the messages of a run will be, from asking its faults about sample messages.

A plugin needs to declare nothing.
"""

import math
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ddps_sim.core.hooks import hooks
from ddps_sim.core.randomness import Key
from ddps_sim.core.units import nanoseconds, significant
from ddps_sim.faults.aiming import Aimed, aim
from ddps_sim.faults.asking import Slowdown, ask_link
from ddps_sim.faults.base import AgentFault, Fault, LinkFault, PayloadFault
from ddps_sim.spec.conditions import Conditions
from ddps_sim.topology.spectrum import Staleness

LINKS, MESSAGES = 24, 120  # the size of the sample


class Forecast(NamedTuple):
    staleness: Staleness = Staleness()
    late_share: float = 0.0  # on the worst link of the sample
    slowest_message: float = 0.0  # seconds from the start of a round to its arrival
    erratic: bool = False  # whether there are long gaps, duplicates, or links or agents that rest

    @property
    def irregular(self) -> bool:
        """Whether the spectrum at this staleness is less than exact, and could be far off."""
        return self.erratic or self.staleness.mean_extra_lag > 1


def forecast(conditions: Conditions, trial: Key) -> Forecast:
    graph, rules = conditions.topology.graph, conditions.rules
    faults = in_the_long_run(conditions).faults
    # The staleness of independent loss and delay is geometric enough. That of the rest is not.
    erratic = any(
        hooks(fault).broken_assumption(rules) and not _only_loses(fault) for fault in faults
    )
    if rules.waits_for_all or not graph.links:
        return Forecast(erratic=erratic and bool(graph.links))
    link_faults, agent_faults = (aim(faults, f, graph, trial) for f in (LinkFault, AgentFault))
    chosen = trial.child("forecast").generator().permutation(graph.links)[:LINKS].tolist()
    ages, late, slowest = [], [], 0.0
    for link in chosen:
        computes = [_compute(conditions, agent, agent_faults) for agent in graph.pairs[link]]
        sender, receiver = (_cycle(conditions, compute) for compute in computes)
        transit = _transits(conditions, link, link_faults, sender, trial)
        slowest = max(slowest, computes[0] + transit[np.isfinite(transit)].max(initial=0))
        overdue = transit - (sender - computes[0])  # past the end of the sender's round
        late.append(np.mean(np.isfinite(overdue) & (overdue > 0)))
        if not rules.use_late:
            overdue[overdue > 0] = np.inf
        if len(age := _ages(overdue, sender, receiver)):
            ages.append((age.mean(), age.var()))
    if not ages:
        return Forecast(Staleness(), float(max(late)), slowest / 1e9, erratic)
    mean, variance = np.mean(ages, axis=0)
    mean_extra_lag = min(
        mean, math.sqrt(0.25 + variance) - 0.5
    )  # a geometric law has variance s(1 + s)
    lag = math.floor(mean - mean_extra_lag + 0.5)
    staleness = Staleness(lag, significant(max(0.0, mean - lag)) if mean - lag > 0.02 else 0.0)
    return Forecast(staleness, float(max(late)), slowest / 1e9, erratic)


def _only_loses(fault: Fault) -> bool:
    rate = (
        hooks(fault).delivery_rate()
        if isinstance(fault, LinkFault) and hooks(fault).memoryless
        else None
    )
    return rate is not None and np.max(rate) <= 1


def in_the_long_run(conditions: Conditions) -> Conditions:
    """With just the faults that set its stability, always on: those for good, and the long ones."""
    rules = conditions.rules
    length = (
        conditions.rounds
        * (rules.period or rules.timeout or conditions.topology.healthy_round)
        / 1e9
    )
    lasting = [
        fault.model_copy(update={"start": 0.0, "end": None})
        for fault in conditions.faults
        if fault.end is None or min(fault.end, length) - fault.start > length / 4
    ]
    return replace(conditions, faults=tuple(f for f in lasting if not isinstance(f, PayloadFault)))


def _compute(conditions: Conditions, agent: int, faults: list[Aimed[AgentFault]]) -> float:
    topology = conditions.topology
    time = nanoseconds(topology.compute[agent].quantile(0.5))
    slowdown = Slowdown([aimed for aimed in faults if aimed.struck[agent]], topology.graph, agent)
    return round(np.mean([slowdown(time, 0, 1) for _ in range(20)])) if faults else time


def _cycle(conditions: Conditions, compute: float) -> float:
    """The time from one of an agent's updates to its next."""
    rules = conditions.rules
    if rules.mode == "slotted":
        return rules.period * max(1, math.ceil(compute / rules.period))
    return max(1, compute + (rules.timeout or 0))


def _transits(
    conditions: Conditions, link: int, faults: list[Aimed[LinkFault]], spacing: float, trial: Key
) -> np.ndarray:
    """How long each of a series of messages takes, or infinity."""
    topology, rules = conditions.topology, conditions.rules
    ask = ask_link(faults, topology.graph, link, conditions.message_size)
    latencies = topology.latency[link].durations(trial.child("forecast", link))
    transits = np.full(MESSAGES, np.inf)
    for number, latency in enumerate(islice(latencies, MESSAGES)):
        for attempt in range(1 + min(rules.retries, 10)):
            waited = attempt * (rules.retry or 0)
            lost, delay, _, absent = ask(round(number * spacing) + waited, number + 1, attempt + 1)
            if not (lost or absent):
                transits[number] = waited + latency + delay
            if absent or not lost:
                break
    return transits


def _ages(overdue: np.ndarray, sender: float, receiver: float) -> np.ndarray:
    """The age of the newest message at each of the receiver's updates, in its own rounds."""
    due = sender * np.arange(len(overdue))
    usable = np.minimum.accumulate((due + overdue.clip(min=0))[::-1])[::-1]  # it or a newer one
    if not np.isfinite(usable[0]):
        return np.empty(0)
    first = math.ceil(usable[0] / receiver)
    span = math.ceil(0.8 * len(overdue) * sender / receiver)
    updates = receiver * np.linspace(first, first + span, min(span + 1, 500)).round()
    return (updates - due[np.searchsorted(usable, updates, side="right") - 1]) / receiver
