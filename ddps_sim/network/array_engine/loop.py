"""The event loop. It allocates nothing and calls no Python: it stops when it needs either."""

from typing import Any

from ddps_sim.core.compiled import exact, never_by_address
from ddps_sim.faults.aiming import NEVER
from ddps_sim.network.array_engine.agents import (
    begin_round,
    coming_round,
    crash,
    plan_next_crash,
    prepare_to_send,
    restart,
    sending_round,
    set_evicted,
    update,
    wait,
    wind_up,
)
from ddps_sim.network.array_engine.calendar import next_heap, release, take_next
from ddps_sim.network.array_engine.inboxes import wake
from ddps_sim.network.array_engine.links import (
    catches_up,
    land,
    set_retry_timer,
    transmit,
    wants_repeat,
)
from ddps_sim.network.array_engine.world import (
    ASYNC,
    BEGIN,
    CRASH,
    EVICT,
    FATES,
    LAND,
    NUMBERS,
    RESTART,
    RESUME,
    RETRY,
    ROOM,
    SEND,
    SLOWDOWNS,
    SPARE_STEPS,
    SYNC,
    TIME_OUT,
    UPDATE,
    World,
)
from ddps_sim.network.timeline import NONE


@never_by_address
@exact
def advance(world: World, last_round: int) -> int:
    """Run every trial past a round. Gives what it needs before it can go on, or 0 when done."""
    run = world.run[0]
    run.needs = 0
    while True:
        # Async trials go a round at a time, since they share the numbers of the steps.
        round = run.open_round if run.mode == ASYNC else last_round
        for trial in range(len(world.trials)):
            run.needs |= _play(world, trial, round)
        if run.needs or run.mode != ASYNC:
            return run.needs
        _close_round(world)
        if round == last_round:
            return 0


@exact
def _play(world: World, trial: int, round: int) -> int:
    """As `advance`, for one trial."""
    run = world.run[0]
    counts = world.trials[trial]
    until = NEVER if run.mode == SYNC or round == run.rounds else round * run.period
    while True:
        if counts.short_of_numbers:
            return NUMBERS
        if not _has_room(world, trial):
            return ROOM
        if counts.current == NONE:
            heap = next_heap(world, trial)
            if heap == NONE:
                if not counts.over:
                    wind_up(world, trial)
                return 0
            if world.heaps[trial, heap, 0].time > until or _all_completed(world, trial, round):
                return 0
            counts.current = take_next(world, trial, heap)
        index = counts.current
        if run.asks_fates or run.asks_slowdowns:
            question = _question(world, counts)
            if question:
                return question
        if run.asks_by_round and world.events[index].kind == SEND:
            agent = world.agents[world.events[index].who]
            sends_in = min(sending_round(run, agent), run.rounds)
            if catches_up(world, counts, agent, sends_in):
                continue  # a round at a time, since each may use up a tape
        counts.current = world.events[index].next
        if world.events[index].kind == LAND:
            land(world, trial, index)
        else:
            _handle(world, trial, index)


@exact
def _handle(world: World, trial: int, index: int) -> None:
    """Any event but a landing. Each function is called in one place, as every call is inlined."""
    kind = world.events[index].kind
    who = world.events[index].who
    if kind <= RETRY or kind == SEND:
        if kind == SEND:
            first = world.agents[who].first_out
            last = world.agents[who].last_out
            sends = prepare_to_send(world, trial, index)
        else:  # a retry is for one link
            first = who
            last = who + 1
            sends = wants_repeat(world, trial, index)
        if sends:
            for at in range(first, last):
                link = world.by_sender[at] if kind == SEND else at
                transmit(world, trial, link, index)
        if kind != SEND:
            set_retry_timer(world, trial, index)
            return
        if sends:
            wait(world, trial, who)
    elif kind == UPDATE:
        update(world, trial, who)
    elif kind == TIME_OUT and world.events[index].round == world.agents[who].round:
        wake(world, trial, who)
    elif kind == CRASH:
        crash(world, trial, who)
    elif kind == EVICT or (kind == RESTART and world.agents[who].evicted):
        set_evicted(world, trial, who, kind == EVICT)
    if kind == RESTART:
        restart(world, trial, who)
    if kind == BEGIN or kind == RESUME:  # noqa: SIM109 (quicker to compile)
        plan_next_crash(world, world.trials[trial], world.agents[who])
    release(world, index)
    if kind == BEGIN or kind == RESUME or kind == UPDATE:  # noqa: SIM109
        begin_round(world, trial, who)


@exact
def _has_room(world: World, trial: int) -> bool:
    """Whether every list and table can take all that one event may add to it."""
    run = world.run[0]
    fuller_heap = max(world.sizes[trial, 0], world.sizes[trial, 1])
    events_in_use = len(world.events) - run.free
    return (
        (run.free >= run.room)
        & (fuller_heap + run.room <= world.heaps.shape[2])
        & (run.uses + events_in_use <= len(world.uses))
        & (run.notes + run.room_for_notes <= len(world.notes))
        & (run.highest_step + SPARE_STEPS <= run.first_step + len(world.tables.rounds))
    )


@exact
def _all_completed(world: World, trial: int, round: int) -> bool:
    """Sync has no clock, so its round is over when no agent is behind. The last runs to its end."""
    run = world.run[0]
    counts = world.trials[trial]
    if run.mode != SYNC or round == run.rounds:
        return False
    while counts.behind:
        agent = world.agents[trial * run.agents + counts.behind - 1]
        if not agent.finished and agent.completed < round:
            return False
        counts.behind -= 1
    return True


@exact
def _question(world: World, counts: Any) -> int:
    """What plugins must be asked before the next event, if anything."""
    run = world.run[0]
    index = counts.current
    event = world.events[index]
    if event.kind == SEND:
        return FATES if world.agents[event.who].fates_wanted else 0
    if not (run.asks_slowdowns and _begins(event)) or world.agents[event.who].slowdown_known:
        return 0
    while index != NONE:  # all that begin at this instant are asked about together
        event = world.events[index]
        agent = world.agents[event.who]
        agent.slowdown_wanted = True
        agent.asked_time = counts.now
        agent.asked_round = coming_round(run, agent, counts.now)
        if run.mode == SYNC and event.kind == UPDATE:  # it has yet to complete the round before
            agent.asked_round += 1
        index = event.next
    return SLOWDOWNS


@exact
def _begins(event: Any) -> bool:
    return event.kind == BEGIN or event.kind == RESUME or event.kind == UPDATE


@exact
def _close_round(world: World) -> None:
    """A trial that needed fewer steps for an async round than another is padded with idle ones."""
    run = world.run[0]
    for step in range(run.opening, run.highest_step + 1):
        world.tables.rounds[step - run.first_step] = run.open_round
        for trial, counts in enumerate(world.trials):
            idle = max(0, step - counts.highest_step)
            world.tables.padding[step - run.first_step, trial] = counts.padding + idle
    for counts in world.trials:
        counts.padding += run.highest_step - counts.highest_step
        counts.highest_step = run.highest_step + 1
    run.highest_step += 1
    run.opening = run.highest_step
    run.open_round += 1
