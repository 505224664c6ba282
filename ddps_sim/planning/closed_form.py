"""How much each agent's data will count, from the mean weights. It needs steady faults."""

import numpy as np

from ddps_sim.core.distributions import Distribution
from ddps_sim.core.hooks import hooks
from ddps_sim.core.randomness import Key
from ddps_sim.faults.aiming import aim
from ddps_sim.faults.asking import sample_delays
from ddps_sim.faults.base import LinkFault, PayloadFault
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.task import Task

SAMPLES = 20_000  # of the times of one kind of link


def closed_form_weights(task: Task, conditions: Conditions, trial: Key) -> np.ndarray | None:
    """Changed payloads are left out: they add an error of their own to whatever this gives."""
    graph, rules = task.graph, task.rules
    faults = [fault for fault in conditions.faults if not isinstance(fault, PayloadFault)]
    aimed = aim(faults, LinkFault, graph, trial)
    steady = all(
        isinstance(fault, LinkFault) and not fault.timed and (hooks(fault).memoryless or rules.hold)
        for fault in faults
    )
    if rules.waits_for_all and not any(hooks(fault).broken_assumption(rules) for fault in faults):
        steady, aimed = True, []
    elif rules.retry or not (rules.mode == "slotted" or rules.waits_for_all):
        return None
    heard, copies = np.ones((2, graph.links))
    for each in aimed:
        if (rate := hooks(each.fault).delivery_rate()) is None or not steady:
            return None
        heard *= np.where(each.struck, np.minimum(rate, 1), 1)
        copies *= np.where(each.struck, rate, 1)
    if rules.mode == "slotted":
        in_time = _share_in_time(conditions, aimed)
        if in_time is None or (rules.use_late and not rules.hold and (in_time < 1).any()):
            return None
        if not rules.use_late:
            heard, copies = heard * in_time, copies * in_time
    elif (heard < 1).any():
        return None
    # A link that is silent for ever pins whoever holds its last value.
    if not steady or not (heard.all() or graph.connected(heard > 0)):
        return None
    return hooks(task.algorithm).agent_weights(
        graph.pull_weights(1.0 * (heard > 0) if rules.hold else heard),
        graph.push_weights(1.0 * (heard > 0) if rules.running_sums else copies),
    )


def _share_in_time(conditions: Conditions, faults: list) -> np.ndarray | None:
    """For each link, from draws of its times. None if agents can miss their slots."""
    topology, period = conditions.topology, conditions.rules.period
    graph, delays = topology.graph, [a for a in faults if a.fault.longest_delay(1)]
    if topology.longest_compute > period:
        return None
    if topology.healthy_round + sum(a.fault.longest_delay(1) for a in delays) * 1e9 <= period:
        return np.ones(graph.links)
    shares: dict[tuple[Distribution | bool, ...], float] = {}
    kinds = [
        (topology.compute[sender], topology.latency[link], *(a.struck[link] for a in delays))
        for link, sender in enumerate(graph.senders.tolist())
    ]
    for kind in dict.fromkeys(kinds):
        generator, (compute, latency, *struck) = np.random.default_rng(0), kind
        times = compute.nanoseconds(generator, SAMPLES) + latency.nanoseconds(generator, SAMPLES)
        for aimed in (aimed for aimed, hit in zip(delays, struck, strict=True) if hit):
            times += np.rint(1e9 * sample_delays(aimed.fault, generator, SAMPLES)).astype(int)
        shares[kind] = float(np.mean(times <= period))
    return np.array([shares[kind] for kind in kinds])
