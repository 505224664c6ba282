"""The events to come, in SimPy's order: by time, then by priority, then as they were scheduled."""

from typing import Any

from ddps_sim.core.compiled import exact
from ddps_sim.network.array_engine.world import FREE, World
from ddps_sim.network.timeline import NONE

# The priorities. A deadline has NORMAL + its round.
URGENT = 0
NORMAL = 1
# As in SimPy's model, an event joins the latest entry of its sort if that is for the same instant.
MOMENT, DEADLINE, STARTING, LANDING, ALONE = range(5)
# The two heaps of a trial.
OTHERS = 0
LANDINGS = 1


@exact
def new_event(world: World, kind: int, who: int) -> int:
    run = world.run[0]
    index = run.first_free
    event = world.events[index]
    run.first_free = event.next
    run.free -= 1
    event.kind = kind
    event.who = who
    event.next = NONE
    return index


@exact
def release(world: World, index: int) -> None:
    run = world.run[0]
    event = world.events[index]
    event.kind = FREE
    event.next = run.first_free
    run.first_free = index
    run.free += 1


@exact
def schedule(world: World, trial: int, index: int, time: int, priority: int, sort: int) -> None:
    world.events[index].next = NONE
    if sort != ALONE:
        shared = world.shared[trial, sort]
        if shared.first != NONE and shared.time == time and shared.priority == priority:
            world.events[shared.last].next = index
            shared.last = index
            return
        shared.time = time
        shared.priority = priority
        shared.first = index
        shared.last = index
    world.trials[trial].scheduled += 1
    order = world.trials[trial].scheduled
    heap = LANDINGS if sort == LANDING else OTHERS
    size = world.sizes[trial, heap]
    world.sizes[trial, heap] = size + 1
    _push(world.heaps[trial, heap], size, time, priority, order, index)


@exact
def next_heap(world: World, trial: int) -> int:
    """Which of a trial's two heaps has its next entry, or NONE if both are empty."""
    if not world.sizes[trial, LANDINGS]:
        return OTHERS if world.sizes[trial, OTHERS] else NONE
    other = world.heaps[trial, OTHERS, 0]
    landing = world.heaps[trial, LANDINGS, 0]
    if world.sizes[trial, OTHERS] and _before(other, landing):
        return OTHERS
    return LANDINGS


@exact
def take_next(world: World, trial: int, heap: int) -> int:
    """Move the clock to the next entry, and give its first event.

    All the messages that land at one instant do so together, in the place of the first.
    """
    entries = world.heaps[trial, heap]
    now = entries[0].time
    world.trials[trial].now = now
    first = entries[0].first
    last = first
    while True:
        for sort in range(ALONE):
            if world.shared[trial, sort].first == entries[0].first:
                world.shared[trial, sort].first = NONE
        size = world.sizes[trial, heap] - 1
        world.sizes[trial, heap] = size
        _pop(entries, size)
        if heap != LANDINGS or size == 0 or entries[0].time != now:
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
        entries[at] = parent
        at = (at - 1) // 2
    entry = entries[at]
    entry.time = time
    entry.priority = priority
    entry.order = order
    entry.first = first


@exact
def _pop(entries: Any, size: int) -> None:
    """`size` is that of the heap without its first entry."""
    moved = entries[size]
    at = 0
    child = 1
    while child < size:
        sibling_is_earlier = child + 1 < size and _before(entries[child + 1], entries[child])
        child += sibling_is_earlier
        if not _before(entries[child], moved):
            break
        entries[at] = entries[child]
        at = child
        child = 2 * child + 1
    entries[at] = moved
