"""What happens to a message on its link. See `channel.py` and `reliable.py`."""

from typing import Any

import numpy as np

from ddps_sim.core.compiled import exact
from ddps_sim.faults.aiming import NEVER
from ddps_sim.faults.compiled_fates import ON_TAPE, SPARES, decide
from ddps_sim.network.array_engine.calendar import (
    ALONE,
    LANDING,
    NORMAL,
    STARTING,
    URGENT,
    new_event,
    release,
    schedule,
)
from ddps_sim.network.array_engine.inboxes import receive, stop_waiting_for
from ddps_sim.network.array_engine.tapes import ABSENT, DUPLICATE, LOST, draw, read
from ddps_sim.network.array_engine.world import (
    DELIVERED,
    DROPPED,
    LAND,
    LATE,
    PACKET,
    REDUNDANT,
    RETRY,
    START,
    World,
)
from ddps_sim.network.timeline import NONE, STEADY_TRIES


@exact
def transmit(world: World, trial: int, number: int, original: int) -> None:
    """Put a message on a link. `original` is the event that sends it: a SEND or a RETRY."""
    run = world.run[0]
    link = world.links[number]
    counts = world.trials[trial]
    sent = world.events[original]
    now = counts.now
    lost, delay, duplicates, absent = fate_of(world, counts, number, sent.round, sent.attempt)
    due = now + duration_of(world, counts, link.latency, link.latency_tape) + delay
    if absent and sent.attempt == 1:
        world.tables.absent[sent.step - run.first_step, number] = True
        stop_waiting_for(world, trial, number, sent.round)
        return
    if duplicates:
        counts.duplicates += duplicates
        _count_repeats(world, trial, link, duplicates)
    packet = original if sent.kind == RETRY else NONE
    if run.retry and packet == NONE:
        packet = _copy(world, original, START, number)
        tracked = world.events[packet]
        tracked.received = False
        tracked.acknowledged_at = NEVER
        tracked.copies = 0
        schedule(world, trial, packet, now, URGENT, STARTING)
    copies = 1 + duplicates
    if lost:
        counts.dropped += copies
        if link.watched:
            for _ in range(copies):
                add_note(world, DROPPED, number, (sent.step, sent.round), now, due)
        return
    index = _copy(world, original, LAND, number)
    message = world.events[index]
    message.left_at = now
    message.copies = copies
    message.packet = packet
    if packet != NONE:
        world.events[packet].copies += copies
    schedule(world, trial, index, due, NORMAL, LANDING)


@exact
def land(world: World, trial: int, index: int) -> None:
    counts = world.trials[trial]
    message = world.events[index]
    if message.copies > 1:  # one at a time, since each may need numbers and room
        rest = message
        rest.copies -= 1
        counts.current = index
        index = _copy(world, index, LAND, rest.who)
        message = world.events[index]
        message.left_at = rest.left_at
        message.packet = rest.packet
    number = message.who
    link = world.links[number]
    place = (message.step, message.round)
    left_at = message.left_at
    latency = counts.now - message.sent_at
    outcome = DROPPED if world.agents[link.receiver].down else DELIVERED
    if message.packet != NONE:
        outcome = _acknowledge(world, counts, link, message.packet, outcome)
    if outcome != DELIVERED:
        counts.dropped += outcome == DROPPED
        counts.redundant += outcome == REDUNDANT
        release(world, index)
    else:
        outcome = DELIVERED if receive(world, trial, index) else LATE
        counts.delivered += outcome == DELIVERED
        counts.late += outcome == LATE
        counts.total_latency += latency
        counts.longest_latency = max(counts.longest_latency, latency)
    if link.watched:
        add_note(world, outcome, number, place, left_at, counts.now)


@exact
def wants_repeat(world: World, trial: int, index: int) -> bool:
    """A packet's retry timer has run out. Say whether it is to be sent again now."""
    counts = world.trials[trial]
    packet = world.events[index]
    link = world.links[packet.who]
    if packet.kind == START:
        packet.kind = RETRY
        return False
    packet.attempt += 1
    if packet.acknowledged_at <= counts.now:
        packet.attempt = world.run[0].retries + 1
        return False
    if world.agents[link.sender].down:
        return False
    counts.retransmissions += 1
    _count_repeats(world, trial, link, 1)
    return True


@exact
def set_retry_timer(world: World, trial: int, index: int) -> None:
    run = world.run[0]
    packet = world.events[index]
    now = world.trials[trial].now
    if packet.attempt <= run.retries:
        wait = max(run.retry, (now - packet.sent_at) // STEADY_TRIES)
        schedule(world, trial, index, now + wait, NORMAL + 1, ALONE)
    elif packet.copies:
        packet.kind = PACKET
    else:
        release(world, index)


@exact
def _acknowledge(world: World, counts: Any, link: Any, index: int, outcome: int) -> int:
    """A copy of a packet has landed. Give its outcome, which is REDUNDANT if another came first."""
    packet = world.events[index]
    if outcome == DELIVERED:
        counts.acks += 1
        back_at = counts.now + duration_of(world, counts, link.latency, link.ack_tape)
        if link.luck_tape == NONE or draw(world, counts, link.luck_tape) >= world.run[0].ack_loss:
            packet.acknowledged_at = min(packet.acknowledged_at, back_at)
        if packet.received:
            outcome = REDUNDANT
        packet.received = True
    packet.copies -= 1
    if packet.kind == PACKET and not packet.copies:
        release(world, index)
    return outcome


@exact
def fate_of(world: World, counts: Any, number: int, round: int, attempt: int) -> tuple:
    """Whether a message is lost, its delay, its duplicates, and whether its link is absent.

    Attempt 0 stands for a round in which nothing was sent. Only faults that go by round see it.
    """
    link = world.links[number]
    if link.off and attempt:
        return False, 0, 0, True
    lost = False
    delay = 0.0
    duplicates = 0
    absent = False
    for at in range(world.link_strikes.shape[1]):
        fault = world.faults[at]
        strike = world.link_strikes[number, at]
        acts = strike.struck and fault.start <= counts.now < fault.end
        if fault.by_round:
            acts = acts and attempt == 1
            asked = strike.struck and link.asked_round < round
        else:
            acts = acts and attempt >= fault.first_attempt
            asked = acts
        if asked and fault.rule == ON_TAPE:
            place = read(world, counts, strike.tape)
            strike.marks = world.marks[place]
            strike.delay = world.numbers[place]
        elif asked:
            first = draw(world, counts, strike.tape) if fault.draws else 0.0
            second = draw(world, counts, strike.tape) if fault.draws > 1 else 0.0
            settings = world.settings[fault.first_setting : fault.last_setting]
            link_of_trial = number % world.run[0].links
            message = (link_of_trial, counts.now, round, attempt, lost, delay)
            loses, strike.delay, removes, strike.memory = decide(
                fault.rule, settings, strike.memory, message, first, second
            )
            strike.marks = LOST * loses + ABSENT * removes
        if acts:
            if strike.marks & LOST:
                lost = fault.rule != SPARES
            absent = absent or bool(strike.marks & ABSENT)
            delay += strike.delay
            duplicates += strike.marks // DUPLICATE
    link.asked_round = max(link.asked_round, round)
    return lost, np.int64(np.rint(delay * 1e9)) if delay else 0, duplicates, absent


@exact
def catches_up(world: World, counts: Any, agent: Any, round: int) -> bool:
    """Ask about one more round that the agent's links have missed, if there is any before this."""
    behind = False
    for at in range(agent.first_out, agent.last_out):
        number = world.by_sender[at]
        missed = world.links[number].asked_round + 1
        if missed < round:
            behind = True
            fate_of(world, counts, number, missed, 0)
    return behind


@exact
def duration_of(world: World, counts: Any, fixed: int, tape: int) -> int:
    return fixed if tape == NONE else int(draw(world, counts, tape))


@exact
def _copy(world: World, original: int, kind: int, number: int) -> int:
    index = new_event(world, kind, number)
    old = world.events[original]
    new = world.events[index]
    new.step = old.step
    new.round = old.round
    new.sent_at = old.sent_at
    new.padding = old.padding
    new.attempt = 1
    return index


@exact
def _count_repeats(world: World, trial: int, link: Any, count: int) -> None:
    row = max(0, world.agents[link.sender].step - world.run[0].first_step)
    world.tables.repeats[row, trial] += count


@exact
def add_note(world: World, outcome: int, number: int, place: tuple, left_at: int, due: int) -> None:
    """`place` is the step and the round in which the message was sent."""
    run = world.run[0]
    if left_at >= run.watch_from:
        note = world.notes[run.notes]
        run.notes += 1
        note.kind = outcome
        note.who = number
        note.time = left_at
        note.due = due
        note.step, note.round = place
