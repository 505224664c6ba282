"""Gives the event loop's world more room when it asks, since the loop allocates nothing."""

import numpy as np

from ddps_sim.network.array_engine.world import ENTRY, SPARE_STEPS, Tables, World
from ddps_sim.network.timeline import NONE

Array = np.ndarray

SPARE_ONE_IN = 4  # a list that grows takes one spare row for every so many that it needs
LEAST_GROWTH = 1.5  # the factor on its length


def with_room(world: World, steps: int) -> World:
    """The same world, with space in whatever was nearly full, and for so many steps."""
    run = world.run[0]
    events = _events_with_room(world)
    return world._replace(
        events=events,
        heaps=_heaps_with_room(world),
        tables=_tables_with_room(world, steps),
        uses=_longer(world.uses, run["uses"] + len(events)),
        notes=_longer(world.notes, run["notes"] + run["room_for_notes"]),
    )


def empty_tables(steps: int, agents: int, links: int, trials: int) -> Tables:
    began, sent, updated = np.full((3, steps, agents), NONE)
    absent, evicted = np.zeros((2, steps, links), bool)
    repeats, padding = np.zeros((2, steps, trials), np.int64)
    prompt = np.zeros((steps, links), np.int16)
    rounds = np.zeros(steps, np.int64)
    return Tables(began, sent, updated, prompt, absent, evicted, repeats, rounds, padding)


def _events_with_room(world: World) -> Array:
    """New events go to the front of the run's list of free ones."""
    run = world.run[0]
    if run["free"] >= run["room"]:
        return world.events
    old = len(world.events)
    events = _longer(world.events, old + len(world.links) + run["room"])
    events["next"][old:] = np.arange(old + 1, len(events) + 1)
    events["next"][-1] = run["first_free"]
    run["first_free"] = old
    run["free"] += len(events) - old
    return events


def _heaps_with_room(world: World) -> Array:
    needed = world.sizes.max() + world.run[0]["room"]
    places = world.heaps.shape[2]
    if needed <= places:
        return world.heaps
    heaps = np.zeros((*world.sizes.shape, 2 * needed), ENTRY)
    heaps[..., :places] = world.heaps
    return heaps


def _tables_with_room(world: World, steps: int) -> Tables:
    run = world.run[0]
    needed = max(steps, run["highest_step"] + SPARE_STEPS - run["first_step"])
    old = len(world.tables.rounds)
    if needed <= old:
        return world.tables
    rows = max(needed, 2 * old)
    tables = empty_tables(rows, len(world.agents), len(world.links), len(world.trials))
    for new, held in zip(tables, world.tables, strict=True):
        new[:old] = held
    return tables


def _longer(rows: Array, least: int) -> Array:
    if least <= len(rows):
        return rows
    length = max(least + least // SPARE_ONE_IN, int(len(rows) * LEAST_GROWTH))
    longer = np.zeros(length, rows.dtype)
    longer[: len(rows)] = rows
    return longer
