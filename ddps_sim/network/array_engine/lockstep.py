"""A short cut for the commonest runs, in which no message outlives its round.

Every agent then sends once in each round and updates once, so the order of events cannot matter,
and a round is one pass over the agents and one over the links.
"""

from ddps_sim.core.compiled import exact
from ddps_sim.core.distributions import Constant, Uniform
from ddps_sim.faults.base import AgentFault, LinkFault
from ddps_sim.network.array_engine.links import add_note, duration_of, fate_of
from ddps_sim.network.array_engine.world import DELIVERED, DROPPED, LATE, NUMBERS, ROOM, SYNC, World
from ddps_sim.spec.conditions import Conditions


def in_lockstep(conditions: Conditions) -> bool:
    rules, faults = conditions.rules, conditions.faults
    if rules.retry or conditions.asks_fates or conditions.lists_fates:
        return False
    if any(isinstance(fault, AgentFault) for fault in faults):
        return False
    if rules.mode == "sync":
        return rules.waits_for_all and not any(isinstance(f, LinkFault) for f in faults)
    laws = {id(law): law for law in conditions.topology.compute}.values()
    keeps_up = (
        isinstance(x, Constant | Uniform) and x.quantile(1) * 1e9 < rules.period for x in laws
    )
    return rules.mode == "slotted" and not rules.use_late and all(keeps_up)


@exact
def advance(world: World, last_round: int) -> int:
    """As `loop.advance`."""
    run, tables = world.run[0], world.tables
    while run.open_round <= last_round:
        for counts in world.trials:
            if counts.short_of_numbers:
                return NUMBERS
        if run.notes + run.room_for_notes > len(world.notes):
            return ROOM
        round, row = run.open_round, run.open_round - 1 - run.first_step
        began, sent, updated = tables.began[row], tables.sent[row], tables.updated[row]
        for trial, counts in enumerate(world.trials):
            agents = range(trial * run.agents, (trial + 1) * run.agents)
            for who in agents:
                agent = world.agents[who]
                began[who] = agent.began
                sent[who] = began[who] + duration_of(
                    world, counts, agent.compute, agent.compute_tape
                )
            for who in agents:
                agent = world.agents[who]
                deadline = sent[who] if run.mode == SYNC else round * run.period
                for number in range(agent.first_in, agent.last_in):
                    link = world.links[number]
                    now = counts.now = sent[link.sender]
                    lost, delay, duplicates, absent = fate_of(world, counts, number, round, 1)
                    transit = delay + duration_of(world, counts, link.latency, link.latency_tape)
                    if absent:
                        tables.absent[row, number] = True
                        continue
                    if run.mode == SYNC:
                        deadline = max(deadline, now + transit)
                    copies, late = 1 + duplicates, now + transit > deadline
                    arrived = 0 if lost else copies
                    tables.prompt[row, number] = 0 if late else arrived
                    counts.delivered += 0 if late else arrived
                    counts.late += arrived if late else 0
                    counts.dropped += copies - arrived
                    counts.total_latency += 1.0 * arrived * transit
                    counts.longest_latency = max(counts.longest_latency, 0 if lost else transit)
                    if duplicates:
                        counts.duplicates += duplicates
                        tables.repeats[row, trial] += duplicates
                    for _ in range(copies if link.watched else 0):
                        outcome = DROPPED if lost else LATE if late else DELIVERED
                        add_note(world, outcome, number, (round - 1, round), now, now + transit)
                updated[who] = agent.began = deadline
        run.open_round += 1
    return 0
