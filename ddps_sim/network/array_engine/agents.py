"""An agent's round, cut into the pieces that lie between its waits. See `agent.py`."""

from typing import Any

import numpy as np

from ddps_sim.core.compiled import exact
from ddps_sim.core.units import LONGEST_DURATION
from ddps_sim.faults.aiming import NEVER
from ddps_sim.network.array_engine.calendar import (
    ALONE,
    DEADLINE,
    MOMENT,
    NORMAL,
    new_event,
    schedule,
)
from ddps_sim.network.array_engine.inboxes import (
    clear_inbox,
    complete,
    hear,
    stop_waiting_for,
    use_inbox,
)
from ddps_sim.network.array_engine.tapes import draw
from ddps_sim.network.array_engine.world import (
    ASYNC,
    CHANGE,
    CRASH,
    EVICT,
    GONE,
    RESTART,
    RESUME,
    SEND,
    SLOTTED,
    SYNC,
    TIME_OUT,
    UPDATE,
    WAIT,
    World,
)
from ddps_sim.network.timeline import NONE


@exact
def coming_round(run: Any, agent: Any, now: int) -> int:
    """The round of work that would begin now."""
    if run.mode == SYNC:
        return agent.completed + 1
    return (now if run.mode == SLOTTED else max(now - 1, 0)) // run.period + 1


@exact
def sending_round(run: Any, agent: Any) -> int:
    """The round in which its present computing ends. A slot includes its end."""
    ends_slot = run.mode == SLOTTED and agent.ready_at > agent.began
    return coming_round(run, agent, agent.ready_at - ends_slot)


@exact
def begin_round(world: World, trial: int, who: int) -> None:
    run, counts, agent = world.run[0], world.trials[trial], world.agents[who]
    now = agent.began = counts.now
    if coming_round(run, agent, now) > run.rounds:
        agent.finished = True
        return
    least, agent.slowdown_known = int(run.mode == ASYNC), False
    duration = agent.compute
    if agent.compute_tape != NONE:
        duration = np.int64(draw(world, counts, agent.compute_tape))
    duration = max(duration, least)
    for at in range(world.agent_strikes.shape[1]):
        fault, strike = world.faults[world.link_strikes.shape[1] + at], world.agent_strikes[who, at]
        if strike.struck and fault.start <= now < fault.end:
            seconds = duration / 1e9 * draw(world, counts, strike.tape)
            duration = np.int64(np.rint(min(seconds, LONGEST_DURATION) * 1e9))
    agent.ready_at = now + max(duration, least)
    if agent.stops_at <= agent.ready_at:  # a crash cuts computing short, but not an update
        _after(world, trial, CRASH, who, max(0, agent.stops_at - now))
        return
    if run.asks_fates:
        agent.asked_round, agent.asked_time = sending_round(run, agent), agent.ready_at
        agent.fates_wanted = agent.asked_round <= run.rounds
    schedule(world, trial, new_event(world, SEND, who), agent.ready_at, NORMAL, MOMENT)


@exact
def prepare_to_send(world: World, trial: int, index: int) -> bool:
    """Give a SEND event its round and step, unless the run ended while its agent was computing."""
    run, sent = world.run[0], world.events[index]
    agent = world.agents[sent.who]
    round = sending_round(run, agent)
    if round > run.rounds:
        agent.finished = coming_round(run, agent, agent.ready_at) > run.rounds
        return False
    agent.round, agent.step = round, _first_step_of(world, trial, agent, round)
    sent.round, sent.step, sent.sent_at, sent.attempt = round, agent.step, agent.ready_at, 1
    sent.padding = world.trials[trial].padding
    world.tables.began[agent.step - run.first_step, sent.who] = agent.began
    world.tables.sent[agent.step - run.first_step, sent.who] = agent.ready_at
    return True


@exact
def wait(world: World, trial: int, who: int) -> None:
    run, agent = world.run[0], world.agents[who]
    if run.mode == SYNC:
        for number in range(agent.first_in, agent.last_in if agent.evictions else 0):
            if world.links[number].evicted:
                hear(world, trial, number)
        if agent.heard < agent.last_in - agent.first_in:
            agent.asleep = True
            if run.timeout != NONE:
                world.events[_after(world, trial, TIME_OUT, who, run.timeout)].round = agent.round
            return
    due = agent.round * run.period if run.mode == SLOTTED else agent.ready_at
    schedule(world, trial, new_event(world, UPDATE, who), due, NORMAL + agent.round, DEADLINE)


@exact
def update(world: World, trial: int, who: int) -> None:
    run, agent = world.run[0], world.agents[who]
    use_inbox(world, agent)
    world.tables.updated[agent.step - run.first_step, who] = world.trials[trial].now
    for number in range(agent.first_in, agent.last_in if agent.evictions else 0):
        world.tables.evicted[agent.step - run.first_step, number] = world.links[number].evicted
    if run.mode == SYNC:
        complete(world, who, agent.round)


@exact
def crash(world: World, trial: int, who: int) -> None:
    run, agent, now = world.run[0], world.agents[who], world.trials[trial].now
    _set_alive(world, trial, who, False)
    agent.evicted = run.evict != NONE and now + run.evict < agent.restarts_at
    if agent.evicted:
        _after(world, trial, EVICT, who, run.evict)
    if agent.restarts_at != NEVER:
        _after(world, trial, RESTART, who, max(0, agent.restarts_at - now))
        return
    if coming_round(run, agent, now) <= run.rounds:
        _new_note(run, world.notes, GONE, who)
    clear_inbox(world, agent)
    agent.finished = True


@exact
def set_evicted(world: World, trial: int, who: int, evicted: bool) -> None:
    agent = world.agents[who]
    for number in range(agent.first_in, agent.last_in):
        world.links[number].off = evicted
    for number in world.by_sender[agent.first_out : agent.last_out]:
        receiver = world.agents[world.links[number].receiver]
        world.links[number].evicted = evicted
        receiver.evictions += 1 if evicted else -1
        if evicted:
            stop_waiting_for(world, trial, number, receiver.round)


@exact
def restart(world: World, trial: int, who: int) -> None:
    run, agent, now = world.run[0], world.agents[who], world.trials[trial].now
    if agent.evicted and run.mode == SYNC:
        _rejoin(world, trial, who)
    _set_alive(world, trial, who, True)
    _after(world, trial, RESUME, who, -now % run.period if run.mode == SLOTTED else 0)


@exact
def plan_next_crash(world: World, counts: Any, agent: Any) -> None:
    agent.stops_at = NEVER
    if agent.downtime_tape != NONE:
        agent.stops_at = np.int64(draw(world, counts, agent.downtime_tape))
        agent.restarts_at = np.int64(draw(world, counts, agent.downtime_tape))
        agent.forgets = draw(world, counts, agent.downtime_tape) > 0


@exact
def wind_up(world: World, trial: int) -> None:
    """No event is left. Note who waits for ever, and how many rounds the timeline has."""
    run, counts, reached = world.run[0], world.trials[trial], 1
    for who in range(trial * run.agents, (trial + 1) * run.agents):
        agent = world.agents[who]
        reached = max(reached, agent.round + agent.down)
        for number in range(agent.first_in, agent.last_in if agent.asleep else 0):
            if world.links[number].heard_round != agent.round:
                _new_note(run, world.notes, WAIT, number).round = agent.round
    counts.over = True
    counts.last_round = min(reached, run.rounds) if run.mode == SYNC else run.rounds


@exact
def _rejoin(world: World, trial: int, who: int) -> None:
    """It skips to the first round that no neighbour has sent, and nobody waits for the rest."""
    agent, links = world.agents[who], world.links
    round, out_links = agent.completed, world.by_sender[agent.first_out : agent.last_out]
    for number in range(agent.first_in, agent.last_in):
        round = max(round, world.agents[links[number].sender].round)
    for number in out_links:
        round = max(round, world.agents[links[number].receiver].round)
    complete(world, who, round)
    for number in out_links:
        links[number].excused = round
        if world.agents[links[number].receiver].completed < round:
            hear(world, trial, number)


@exact
def _set_alive(world: World, trial: int, who: int, alive: bool) -> None:
    run, agent, now = world.run[0], world.agents[who], world.trials[trial].now
    agent.down, round = not alive, coming_round(run, agent, now)
    if round <= run.rounds:
        note = _new_note(run, world.notes, CHANGE, who)
        note.step, note.time = _first_step_of(world, trial, agent, round), now
        note.alive, note.forgets = alive, alive and agent.forgets


@exact
def _first_step_of(world: World, trial: int, agent: Any, round: int) -> int:
    run, counts, step = world.run[0], world.trials[trial], round - 1
    if run.mode == ASYNC:  # as early as cause and effect allow
        step = max(agent.step + 1, agent.newest, run.opening)
    counts.highest_step = max(counts.highest_step, step)
    run.highest_step = max(run.highest_step, step)
    return step


@exact
def _after(world: World, trial: int, kind: int, who: int, delay: int) -> int:
    index = new_event(world, kind, who)
    schedule(world, trial, index, world.trials[trial].now + delay, NORMAL, ALONE)
    return index


@exact
def _new_note(run: Any, notes: Any, kind: int, who: int) -> Any:
    note, run.notes = notes[run.notes], run.notes + 1
    note.kind, note.who = kind, who
    return note
