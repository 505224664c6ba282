"""A short cut for the commonest runs, in which no message outlives its round.

Every agent then sends once in each round and updates once, so the order of events cannot matter,
and a round is one pass over the agents and one over the links.
"""

from ddps_sim.core.compiled import exact, never_by_address
from ddps_sim.core.distributions import Constant, Distribution, Uniform
from ddps_sim.network.array_engine.links import add_note, duration_of, fate_of
from ddps_sim.network.array_engine.world import DELIVERED, DROPPED, LATE, NUMBERS, ROOM, SYNC, World
from ddps_sim.spec.conditions import Conditions


def in_lockstep(conditions: Conditions) -> bool:
    """Whether a run can take the short cut."""
    rules = conditions.rules
    faults = conditions.faults
    if rules.retry or conditions.asks_fates or conditions.lists_fates:
        return False
    if faults.on_agents:
        return False
    if rules.mode == "sync":
        return rules.waits_for_all and not faults.on_links
    if rules.mode != "slotted" or rules.use_late:
        return False
    distinct_laws = {id(law): law for law in conditions.topology.compute}.values()
    return all(_always_within(law, rules.period) for law in distinct_laws)


def _always_within(law: Distribution, period: int) -> bool:
    return isinstance(law, Constant | Uniform) and law.quantile(1) * 1e9 < period


@never_by_address
@exact
def advance(world: World, last_round: int) -> int:
    """As `loop.advance`."""
    run = world.run[0]
    while run.open_round <= last_round:
        for counts in world.trials:
            if counts.short_of_numbers:
                return NUMBERS
        if run.notes + run.room_for_notes > len(world.notes):
            return ROOM
        for trial in range(len(world.trials)):
            _play_round(world, trial, run.open_round)
        run.open_round += 1
    return 0


@exact
def _play_round(world: World, trial: int, round: int) -> None:
    run = world.run[0]
    counts = world.trials[trial]
    tables = world.tables
    row = round - 1 - run.first_step
    sent = tables.sent[row]
    agents = range(trial * run.agents, (trial + 1) * run.agents)

    # Every agent computes, and sends.
    for who in agents:
        agent = world.agents[who]
        tables.began[row, who] = agent.began
        sent[who] = agent.began + duration_of(world, counts, agent.compute, agent.compute_tape)

    # Every agent takes what its in-links bring, and updates. Local tallies are quicker to add to.
    copies_sent = arrivals = deliveries = longest_latency = 0
    total_latency = 0.0
    for who in agents:
        agent = world.agents[who]
        deadline = sent[who] if run.mode == SYNC else round * run.period
        for number in range(agent.first_in, agent.last_in):
            link = world.links[number]
            now = sent[link.sender]
            counts.now = now
            lost, delay, duplicates, absent = fate_of(world, counts, number, round, 1)
            transit = delay + duration_of(world, counts, link.latency, link.latency_tape)
            if absent:
                tables.absent[row, number] = True
                continue
            due = now + transit
            if run.mode == SYNC:
                deadline = max(deadline, due)
            late = due > deadline
            copies = 1 + duplicates
            arrived = 0 if lost else copies
            in_time = 0 if late else arrived
            tables.prompt[row, number] = in_time
            copies_sent += copies
            arrivals += arrived
            deliveries += in_time
            total_latency += 1.0 * arrived * transit
            longest_latency = max(longest_latency, 0 if lost else transit)
            if duplicates:
                counts.duplicates += duplicates
                tables.repeats[row, trial] += duplicates
            if link.watched:
                outcome = LATE if late else DELIVERED
                if lost:
                    outcome = DROPPED
                for _ in range(copies):
                    add_note(world, outcome, number, (round - 1, round), now, due)
        tables.updated[row, who] = deadline
        agent.began = deadline
    counts.delivered += deliveries
    counts.late += arrivals - deliveries
    counts.dropped += copies_sent - arrivals
    counts.total_latency += total_latency
    counts.longest_latency = max(counts.longest_latency, longest_latency)
