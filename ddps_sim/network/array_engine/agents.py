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
    moment = now if run.mode == SLOTTED else max(now - 1, 0)
    return moment // run.period + 1


@exact
def sending_round(run: Any, agent: Any) -> int:
    """The round in which its present computing ends. A slot includes its end."""
    last_moment = agent.ready_at
    if run.mode == SLOTTED and agent.ready_at > agent.began:
        last_moment -= 1
    return coming_round(run, agent, last_moment)


@exact
def begin_round(world: World, trial: int, who: int) -> None:
    run = world.run[0]
    counts = world.trials[trial]
    agent = world.agents[who]
    now = counts.now
    agent.began = now
    if coming_round(run, agent, now) > run.rounds:
        agent.finished = True
        return
    agent.slowdown_known = False
    least = 1 if run.mode == ASYNC else 0  # or time might never pass
    duration = agent.compute
    if agent.compute_tape != NONE:
        duration = np.int64(draw(world, counts, agent.compute_tape))
    duration = max(duration, least)
    link_faults = world.link_strikes.shape[1]
    for at in range(world.agent_strikes.shape[1]):
        fault = world.faults[link_faults + at]
        strike = world.agent_strikes[who, at]
        if strike.struck and fault.start <= now < fault.end:
            seconds = duration / 1e9 * draw(world, counts, strike.tape)
            duration = np.int64(np.rint(min(seconds, LONGEST_DURATION) * 1e9))
    agent.ready_at = now + max(duration, least)
    if agent.stops_at <= agent.ready_at:  # a crash cuts computing short, but not an update
        _after(world, trial, CRASH, who, max(0, agent.stops_at - now))
        return
    if run.asks_fates:
        agent.asked_round = sending_round(run, agent)
        agent.asked_time = agent.ready_at
        agent.fates_wanted = agent.asked_round <= run.rounds
    schedule(world, trial, new_event(world, SEND, who), agent.ready_at, NORMAL, MOMENT)


@exact
def prepare_to_send(world: World, trial: int, index: int) -> bool:
    """Give a SEND event its round and step, unless the run ended while its agent was computing."""
    run = world.run[0]
    sent = world.events[index]
    agent = world.agents[sent.who]
    round = sending_round(run, agent)
    if round > run.rounds:
        agent.finished = coming_round(run, agent, agent.ready_at) > run.rounds
        return False
    agent.step = _first_step_of(world, trial, agent, round)
    agent.round = round
    sent.round = round
    sent.step = agent.step
    sent.sent_at = agent.ready_at
    sent.attempt = 1
    sent.padding = world.trials[trial].padding
    row = agent.step - run.first_step
    world.tables.began[row, sent.who] = agent.began
    world.tables.sent[row, sent.who] = agent.ready_at
    return True


@exact
def wait(world: World, trial: int, who: int) -> None:
    run = world.run[0]
    agent = world.agents[who]
    if run.mode == SYNC:
        if agent.evictions:
            for number in range(agent.first_in, agent.last_in):
                if world.links[number].evicted:
                    hear(world, trial, number)
        if agent.heard < agent.last_in - agent.first_in:
            agent.asleep = True
            if run.timeout != NONE:
                timer = _after(world, trial, TIME_OUT, who, run.timeout)
                world.events[timer].round = agent.round
            return
    due = agent.round * run.period if run.mode == SLOTTED else agent.ready_at
    schedule(world, trial, new_event(world, UPDATE, who), due, NORMAL + agent.round, DEADLINE)


@exact
def update(world: World, trial: int, who: int) -> None:
    run = world.run[0]
    agent = world.agents[who]
    use_inbox(world, agent)
    row = agent.step - run.first_step
    world.tables.updated[row, who] = world.trials[trial].now
    if agent.evictions:
        for number in range(agent.first_in, agent.last_in):
            world.tables.evicted[row, number] = world.links[number].evicted
    if run.mode == SYNC:
        complete(world, who, agent.round)


@exact
def crash(world: World, trial: int, who: int) -> None:
    run = world.run[0]
    agent = world.agents[who]
    now = world.trials[trial].now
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
    run = world.run[0]
    agent = world.agents[who]
    now = world.trials[trial].now
    if agent.evicted and run.mode == SYNC:
        _rejoin(world, trial, who)
    _set_alive(world, trial, who, True)
    idle = -now % run.period if run.mode == SLOTTED else 0  # until the next slot begins
    _after(world, trial, RESUME, who, idle)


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
    run = world.run[0]
    counts = world.trials[trial]
    reached = 1
    for who in range(trial * run.agents, (trial + 1) * run.agents):
        agent = world.agents[who]
        reached = max(reached, agent.round + 1 if agent.down else agent.round)
        if not agent.asleep:
            continue
        for number in range(agent.first_in, agent.last_in):
            if world.links[number].heard_round != agent.round:
                note = _new_note(run, world.notes, WAIT, number)
                note.round = agent.round
    counts.over = True
    counts.last_round = min(reached, run.rounds) if run.mode == SYNC else run.rounds


@exact
def _rejoin(world: World, trial: int, who: int) -> None:
    """It skips to the first round that no neighbour has sent, and nobody waits for the rest."""
    agent = world.agents[who]
    links = world.links
    out_links = world.by_sender[agent.first_out : agent.last_out]
    round = agent.completed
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
    run = world.run[0]
    agent = world.agents[who]
    now = world.trials[trial].now
    agent.down = not alive
    round = coming_round(run, agent, now)
    if round <= run.rounds:
        note = _new_note(run, world.notes, CHANGE, who)
        note.step = _first_step_of(world, trial, agent, round)
        note.time = now
        note.alive = alive
        note.forgets = alive and agent.forgets


@exact
def _first_step_of(world: World, trial: int, agent: Any, round: int) -> int:
    run = world.run[0]
    counts = world.trials[trial]
    step = round - 1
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
    note = notes[run.notes]
    run.notes += 1
    note.kind = kind
    note.who = who
    return note
