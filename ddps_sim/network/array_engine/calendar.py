"""The events to come, in SimPy's order: by time, then by priority, then as they were scheduled."""

from typing import Any

from ddps_sim.core.compiled import exact
from ddps_sim.network.array_engine.world import FREE, World
from ddps_sim.network.timeline import NONE

URGENT, NORMAL = 0, 1  # a deadline has NORMAL + its round
# As in SimPy's model, an event joins the latest entry of its sort if that is for the same instant.
MOMENT, DEADLINE, STARTING, LANDING, ALONE = range(5)


@exact
def new_event(world: World, kind: int, who: int) -> int:
    run = world.run[0]
    index = run.first_free
    event = world.events[index]
    run.first_free, run.free = event.next, run.free - 1
    event.kind, event.who, event.next = kind, who, NONE
    return index


@exact
def release(world: World, index: int) -> None:
    run, event = world.run[0], world.events[index]
    event.kind, event.next = FREE, run.first_free
    run.first_free, run.free = index, run.free + 1


@exact
def schedule(world: World, trial: int, index: int, time: int, priority: int, sort: int) -> None:
    world.events[index].next = NONE
    if sort != ALONE:
        shared = world.shared[trial, sort]
        if shared.first != NONE and shared.time == time and shared.priority == priority:
            world.events[shared.last].next = shared.last = index
            return
        shared.time, shared.priority, shared.first, shared.last = time, priority, index, index
    world.trials[trial].scheduled += 1
    heap = int(sort == LANDING)
    size, order = world.sizes[trial, heap], world.trials[trial].scheduled
    world.sizes[trial, heap] = size + 1
    _push(world.heaps[trial, heap], size, time, priority, order, index)


@exact
def next_heap(world: World, trial: int) -> int:
    """Which of a trial's two heaps has its next entry, or NONE if both are empty."""
    if not world.sizes[trial, 1]:
        return 0 if world.sizes[trial, 0] else NONE
    other, landing = world.heaps[trial, 0, 0], world.heaps[trial, 1, 0]
    return 0 if world.sizes[trial, 0] and _before(other, landing) else 1


@exact
def take_next(world: World, trial: int, heap: int) -> int:
    """Move the clock to the next entry, and give its first event.

    All the messages that land at one instant do so together, in the place of the first.
    """
    entries = world.heaps[trial, heap]
    now = world.trials[trial].now = entries[0].time
    first = last = entries[0].first
    while True:
        for sort in range(ALONE):
            if world.shared[trial, sort].first == entries[0].first:
                world.shared[trial, sort].first = NONE
        size = world.sizes[trial, heap] = world.sizes[trial, heap] - 1
        _pop(entries, size)
        if not (heap and size and entries[0].time == now):
            return first
        while world.events[last].next != NONE:
            last = world.events[last].next
        world.events[last].next = entries[0].first


@exact
def _before(one: Any, other: Any) -> bool:
    if one.time != other.time:
        return one.time < other.time
    if one.priority != other.priority:
        return one.priority < other.priority
    return one.order < other.order


@exact
def _push(entries: Any, size: int, time: int, priority: int, order: int, first: int) -> None:
    at = size
    while at:  # its order is the highest, so it never goes before an equal
        parent = entries[(at - 1) // 2]
        if parent.time < time or (parent.time == time and parent.priority <= priority):
            break
        entries[at], at = parent, (at - 1) // 2
    entry = entries[at]
    entry.time, entry.priority, entry.order, entry.first = time, priority, order, first


@exact
def _pop(entries: Any, size: int) -> None:
    """`size` is that of the heap without its first entry."""
    moved, at, child = entries[size], 0, 1
    while child < size:
        child += child + 1 < size and _before(entries[child + 1], entries[child])
        if not _before(entries[child], moved):
            break
        entries[at], at, child = entries[child], child, 2 * child + 1
    entries[at] = moved
