"""How much each agent's data counts in the end: by a formula, or else by a test run."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddps_sim.core.distributions import Distribution
from ddps_sim.core.hooks import hooks
from ddps_sim.core.parts import PluginError
from ddps_sim.core.randomness import Key
from ddps_sim.faults.aiming import Aimed, aim
from ddps_sim.faults.asking import sample_delays
from ddps_sim.faults.base import LinkFault
from ddps_sim.planning.stand_in import Parabolas, run_on_parabolas
from ddps_sim.scenario.plugin_checks import blaming_plugins
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.task import Task

Array = np.ndarray
SAMPLE_TIMES = 20_000  # of one kind of link

TOTAL_COLUMN = -2  # the last two columns of a test run
MEMORY_COLUMN = -1
STRONGEST_PULL = 0.01  # on the memory column, in one round
PULL_OVER_THE_RUN = 20
FORGOTTEN = 0.02  # what may be left of the memory, beyond what the pull explains
LINEAR = 1e-6  # how nearly the drifts must add up to the total
BLOCKS = 8  # of rounds. The first eighth of the run is left out too
DRIFTING_APART = 0.3  # of the distance moved, past which the agents are not moving together
STILL_SETTLING = 0.02  # a steady fall of the unfairness by this share is not yet its end
SIGNIFICANT = 2.5  # standard errors
LEAST_UNFAIRNESS = 1e-4


class AgentWeights(NamedTuple):
    """The agents minimise Σ weights_i f_i. A fair weight is 1, and so is their mean."""

    weights: Array
    relative_error: float | None = None  # of their differences from 1, if they were measured


def by_formula(task: Task, conditions: Conditions, trial: Key) -> AgentWeights | None:
    """From the mean A and B. It needs faults that are steady.

    Changed payloads are left out: they add an error of their own to whatever this gives.
    """
    rates = _link_rates(conditions, trial)
    if rates is None:
        return None
    graph = task.graph
    ever_heard = rates.heard > 0
    # A link that is silent for ever pins whoever holds its last value.
    if not (ever_heard.all() or graph.connected(ever_heard)):
        return None
    A = graph.pull_weights(1.0 * ever_heard if task.rules.hold else rates.heard)
    B = graph.push_weights(1.0 * ever_heard if task.rules.running_sums else rates.copies)
    weights = hooks(task.algorithm).agent_weights(A, B)
    return None if weights is None else AgentWeights(weights / weights.mean())


@dataclass
class _LinkRates:
    """What becomes of the messages on each link, on average."""

    heard: Array  # the chance that one is used
    copies: Array  # how many copies of it are used


def _link_rates(conditions: Conditions, trial: Key) -> _LinkRates | None:
    graph = conditions.topology.graph
    rules = conditions.rules
    rates = _LinkRates(np.ones(graph.links), np.ones(graph.links))
    if conditions.on_time:
        return rates
    if rules.retry or not (rules.mode == "slotted" or rules.waits_for_all):
        return None
    faults = conditions.faults.on_the_timeline
    steady = faults.with_a_known_rate if rules.hold else faults.with_a_known_rate.memoryless
    if faults.timed or faults.without(steady):
        return None
    aimed = aim(faults, LinkFault, graph, trial)
    for each in aimed:
        rate = hooks(each.fault).delivery_rate()
        rates.heard *= np.where(each.struck, np.minimum(rate, 1), 1)
        rates.copies *= np.where(each.struck, rate, 1)
    if rules.mode != "slotted":
        return None if (rates.heard < 1).any() else rates  # a loss would stall it
    in_time = _share_in_time(conditions, aimed)
    if in_time is None:
        return None
    if rules.use_late:
        return None if not rules.hold and (in_time < 1).any() else rates
    return _LinkRates(rates.heard * in_time, rates.copies * in_time)


def _share_in_time(conditions: Conditions, faults: list[Aimed[LinkFault]]) -> Array | None:
    """For each link, from draws of its times. None if agents can miss their slots."""
    topology = conditions.topology
    period = conditions.rules.period
    if topology.longest_compute > period:
        return None
    delays = [aimed for aimed in faults if aimed.fault.longest_delay(1)]
    longest_delay = sum(aimed.fault.longest_delay(1) for aimed in delays)
    if topology.healthy_round + longest_delay * 1e9 <= period:
        return np.ones(topology.graph.links)

    def share(compute: Distribution, latency: Distribution, struck: tuple[bool, ...]) -> float:
        generator = np.random.default_rng(0)
        times = compute.nanoseconds(generator, SAMPLE_TIMES)
        times += latency.nanoseconds(generator, SAMPLE_TIMES)
        for aimed, strikes in zip(delays, struck, strict=True):
            if strikes:
                seconds = sample_delays(aimed.fault, generator, SAMPLE_TIMES)
                times += np.rint(1e9 * seconds).astype(int)
        return float(np.mean(times <= period))

    kinds = [
        (topology.compute[sender], topology.latency[link], tuple(d.struck[link] for d in delays))
        for link, sender in enumerate(topology.graph.senders.tolist())
    ]
    shares = {kind: share(*kind) for kind in dict.fromkeys(kinds)}
    return np.array([shares[kind] for kind in kinds])


def by_test_run(task: Task, conditions: Conditions, trial: Key) -> AgentWeights | None:
    """None if they are equal as far as can be told, or if the rule does not act by such weights.

    The run's algorithm meets one trial's own timeline, with these columns in place of the problem:

        drift    one for each agent, which alone feels a constant force. All then move at a speed
                 that is in proportion to that agent's weight
        total    every agent feels it. A linear rule gives the sum of the drifts
        memory   starts at 1 and is drawn to 0. A rule that minimises a weighted sum forgets it
    """
    agents = task.graph.agents
    forces = np.column_stack([np.eye(agents), np.ones(agents), np.zeros(agents)])
    start = np.zeros_like(forces)
    start[:, MEMORY_COLUMN] = 1
    curvature = np.zeros(agents + 2)
    pull = min(STRONGEST_PULL, PULL_OVER_THE_RUN / conditions.rounds)
    curvature[MEMORY_COLUMN] = pull / task.step_scale
    try:
        with blaming_plugins():
            seen = run_on_parabolas(task, Parabolas(start, forces, curvature), conditions, [trial])
    except PluginError:  # it may work on its real problem alone
        return None
    late = seen.rounds > conditions.rounds / BLOCKS
    if late.sum() < BLOCKS:
        return None
    means = seen.means[late, 0]
    spreads = seen.spreads[late, 0, :TOTAL_COLUMN]
    firsts = seen.firsts[late, 0]
    # In one agent's row, since a rule that compresses is not linear though it keeps the mean.
    sizes = np.abs(firsts[:, :TOTAL_COLUMN]).sum(axis=1) + spreads.sum(axis=1)
    is_linear = (
        abs(firsts[:, :TOTAL_COLUMN].sum(axis=1) - firsts[:, TOTAL_COLUMN]) <= LINEAR * sizes
    ).all()
    expected_memory = np.exp(-curvature[MEMORY_COLUMN] * means[-1, TOTAL_COLUMN] / 2)
    forgets = abs(means[-1, MEMORY_COLUMN]) < FORGOTTEN + expected_memory
    return _from_drifts(means[:, :TOTAL_COLUMN], spreads) if is_linear and forgets else None


def _from_drifts(means: Array, spreads: Array) -> AgentWeights | None:
    """From the moves between the means of some blocks of rounds, which also give the error."""
    moves = np.diff(_by_block(means), axis=0)  # [move, agent]
    speeds = moves.sum(axis=1)
    half = len(moves) // 2
    speed_up = speeds[-half:].sum() / speeds[:half].sum()
    keeps_moving = 0.5 < speed_up < 2 and speeds.sum() > 0

    apart = _by_block(spreads)
    widening = (apart[-2:].mean(axis=0) - apart[:2].mean(axis=0)).sum()
    together = widening < DRIFTING_APART * speeds.sum()

    shares = moves.sum(axis=0) / speeds.sum()
    unfair = len(shares) * shares - 1
    noise = (moves - speeds[:, None] * shares) / speeds.mean() * len(shares)
    # While mixing is still settling, the unfairness shrinks smoothly from block to block.
    fading = noise @ unfair / (unfair @ unfair or 1)
    settling = (np.diff(fading) < 0).all() and fading[0] - fading[-1] > STILL_SETTLING

    error = np.sqrt(np.mean(noise**2) / (len(moves) - 1))
    unfairness = np.sqrt(np.mean(unfair**2))
    is_clear = unfairness > max(SIGNIFICANT * error, LEAST_UNFAIRNESS)
    if keeps_moving and together and is_clear and not settling:
        return AgentWeights(1 + unfair, float(error / unfairness))
    return None


def _by_block(samples: Array) -> Array:
    size = len(samples) // BLOCKS
    return samples[-size * BLOCKS :].reshape(BLOCKS, size, -1).mean(axis=1)
