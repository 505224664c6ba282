"""Sets the event loop's world up from a run's conditions, and gives it more room when it asks."""

from collections.abc import Sequence
from itertools import chain, islice, repeat
from typing import Any

import numpy as np

from ddps_sim.core.distributions import Constant, Distribution
from ddps_sim.core.hooks import hooks
from ddps_sim.core.randomness import Generators, Key, uniform
from ddps_sim.faults.aiming import NEVER, aim, as_asked, downtimes
from ddps_sim.faults.base import AgentFault, LinkFault
from ddps_sim.faults.checks import MOST_DUPLICATES
from ddps_sim.faults.compiled_fates import ON_TAPE
from ddps_sim.network.array_engine import world as records
from ddps_sim.network.array_engine.batched_faults import BatchFault
from ddps_sim.network.array_engine.tapes import Tapes
from ddps_sim.network.array_engine.world import Tables, World
from ddps_sim.network.timeline import NONE
from ddps_sim.spec.conditions import Conditions

Array = np.ndarray


class Builder:
    def __init__(self, conditions: Conditions, trials: Sequence[Key], watched: int) -> None:
        """`watched` is the number of links whose messages are noted for a replay."""
        self._watched = watched
        self._conditions, self._trials, self._one = conditions, trials, conditions.topology.graph
        self._graph, self.tapes = self._one.side_by_side(len(trials)), Tapes()
        placed = conditions.placements or [conditions.faults] * len(trials)
        self._placed = list(zip(placed, trials, strict=True))
        self.link_faults = self._batched(LinkFault)
        self.slowdowns = [each for each in self._batched(AgentFault) if hooks(each.fault).slows]
        self._faults, self._settings = list[tuple[int, ...]](), list[float]()

    def _batched(self, family: type) -> list[BatchFault]:
        conditions, graph = self._conditions, self._one
        retries = conditions.rules.retry is not None
        aimed = (
            [each for one in aim(faults, family, graph, trial) for each in as_asked(one, retries)]
            for faults, trial in self._placed
        )
        size, rounds = conditions.message_size, conditions.rounds
        return [BatchFault(each, graph, size, rounds) for each in zip(*aimed, strict=True)]

    def build(self) -> World:
        graph, trials = self._graph, len(self._trials)
        agents, links = self._agents(), self._links()
        link_strikes, agent_strikes = self._link_strikes(), self._agent_strikes()
        self.tapes.lay_out()
        run = self._run()

        # Each trial starts with one entry, in which all its agents begin.
        events, starts = np.zeros(graph.agents, records.EVENT), self._one.agents * np.arange(trials)
        events["kind"], events["who"] = records.BEGIN, np.arange(graph.agents)
        events["next"] = events["who"] + 1
        events["next"][starts - 1] = NONE
        counts, shared = np.zeros(trials, records.TRIAL), np.zeros((trials, 4), records.ENTRY)
        counts["current"], shared["first"] = starts, NONE
        world = World(
            run=run,
            trials=counts,
            agents=agents,
            links=links,
            by_sender=graph.senders.argsort(kind="stable"),
            events=events,
            heaps=np.zeros((trials, 2, 0), records.ENTRY),
            sizes=np.zeros((trials, 2), np.int64),
            shared=shared,
            faults=np.array(self._faults, records.FAULT),
            settings=np.array(self._settings, float),
            link_strikes=link_strikes,
            agent_strikes=agent_strikes,
            tapes=self.tapes.records,
            numbers=self.tapes.numbers,
            marks=self.tapes.marks,
            uses=np.zeros(0, records.USE),
            notes=np.zeros(0, records.NOTE),
            tables=_empty_tables(0, graph.agents, graph.links, trials),
        )
        return with_room(world, 0)

    def _run(self) -> Array:
        conditions, rules, graph = self._conditions, self._conditions.rules, self._one
        copies = 1 + MOST_DUPLICATES * len(self.link_faults)  # of a message on a watched link
        watched = max(
            self._watched, graph.out_degree.max() * conditions.lists_fates
        )  # by one event
        values = {
            "mode": ("sync", "slotted", "async").index(rules.mode),
            "period": rules.period,
            "timeout": NONE if rules.timeout is None else rules.timeout,
            "retry": rules.retry or 0,
            "retries": rules.retries,
            "evict": NONE if rules.evict is None else rules.evict,
            "ack_loss": rules.ack_loss,
            "use_late": rules.use_late,
            "rounds": conditions.rounds,
            "agents": graph.agents,
            "links": graph.links,
            "open_round": 1,
            "first_free": NONE,
            "room": 2 * graph.out_degree.max() + 4,
            "room_for_notes": graph.links + 2 + watched * copies,
            "asks_by_round": any(each.by_round for each in self.link_faults),
            "asks_fates": conditions.asks_fates,
            "asks_slowdowns": any(not hooks(each.fault).memoryless for each in self.slowdowns),
        }
        run = np.zeros(1, records.RUN)
        for name, value in values.items():
            run[name] = value
        return run

    def _agents(self) -> Array:
        graph, agents = self._graph, np.zeros(self._graph.agents, records.AGENT)
        agents["step"] = agents["inbox"] = NONE
        agents["first_in"], agents["last_in"] = graph.first_in_link[:-1], graph.first_in_link[1:]
        agents["last_out"] = graph.out_degree.cumsum()
        agents["first_out"] = agents["last_out"] - graph.out_degree
        targets, laws = [(n,) for n in range(self._one.agents)], self._conditions.topology.compute
        agents["compute"], agents["compute_tape"] = self._durations("compute", laws, targets)
        agents["downtime_tape"] = self._downtimes()
        return agents

    def _links(self) -> Array:
        graph, links = self._graph, np.zeros(self._graph.links, records.LINK)
        laws, rules = self._conditions.topology.latency, self._conditions.rules
        links["sender"], links["receiver"] = graph.senders, graph.receivers
        links["first_early"] = links["last_early"] = links["luck_tape"] = NONE
        links["latency"], links["latency_tape"] = self._durations("latency", laws, self._one.pairs)
        if rules.retry:
            links["ack_tape"] = self._durations("ack latency", laws, self._one.pairs)[1]
        if rules.ack_loss:
            luck = Generators([trial.child("ack loss") for trial in self._trials], self._one.pairs)
            links["luck_tape"] = self._add(
                np.ones(graph.links, bool), lambda rows, count: luck.draw(rows, count, uniform)
            )
        return links

    def _add(self, wanted: Array, fill: Any, each: int = 1) -> Array:
        return self.tapes.add(wanted, each * self._conditions.rounds, fill)

    def _durations(
        self, purpose: str, laws: list[Distribution], targets: Sequence[tuple[int, ...]]
    ) -> tuple[Array, Array]:
        """Each one's fixed duration, and its tape if it is random."""
        seconds = [vars(law)["value"] if type(law) is Constant else np.nan for law in laws]
        fixed = np.tile(np.array(seconds, float), len(self._trials))
        generators = Generators([trial.child(purpose) for trial in self._trials], targets)

        def fill(rows: Array, count: int) -> list[Array]:
            return [laws[row % len(laws)].nanoseconds(generators[row], count) for row in rows]

        return np.rint(np.nan_to_num(fixed) * 1e9), self._add(np.isnan(fixed), fill)

    def _downtimes(self) -> Array:
        """The tape has three numbers for each: the stop, the restart, and whether it forgets."""
        streams, agents = {}, self._one.agents
        for number, (faults, trial) in enumerate(self._placed):
            aimed = aim(faults, AgentFault, self._one, trial)
            aimed = [each for each in aimed if each.fault.silences]
            for agent in range(agents if aimed else 0):
                if own := [each for each in aimed if each.struck[agent]]:
                    times = chain(downtimes(own, agent), repeat((NEVER, NEVER, False)))
                    streams[number * agents + agent] = chain.from_iterable(times)

        def fill(rows: Array, count: int) -> list[list[int]]:
            return [list(islice(streams[row], count)) for row in rows.tolist()]

        return self.tapes.add(np.isin(np.arange(self._graph.agents), [*streams]), 42, fill, 48)

    def _link_strikes(self) -> Array:
        everywhere = np.ones(self._graph.links, bool)
        if self._conditions.asks_fates:  # all are asked then, as each may see the ones before it
            self._faults.append((0, NEVER, ON_TAPE, 0, 0, 0, 1, False))
            return _strikes([(everywhere, self._add(everywhere, None))], self._graph.links)
        columns = []
        for each in self.link_faults:
            rule, draws, settings, fill = ON_TAPE, 1, (), each.ahead
            if not hooks(each.fault).memoryless:
                rule, draws, settings = hooks(each.fault).compiled(self._conditions.message_size)
                fill = each.uniforms
            first, self._settings = len(self._settings), [*self._settings, *settings]
            asked = rule, draws, first, len(self._settings), each.first_attempt, each.by_round
            self._faults.append((each.start, each.end, *asked))
            columns.append((each.struck, self._add(each.struck & bool(draws), fill, draws)))
        return _strikes(columns, self._graph.links)

    def _agent_strikes(self) -> Array:
        columns = []
        for each in self.slowdowns:
            self._faults.append((each.start, each.end, ON_TAPE, 1, 0, 0, 1, False))
            fill = each.ahead if hooks(each.fault).memoryless else None
            columns.append((each.struck, self._add(each.struck, fill)))
        return _strikes(columns, self._graph.agents)


def _strikes(columns: list[tuple[Array, Array]], rows: int) -> Array:
    strikes = np.zeros((rows, len(columns)), records.STRIKE)
    for at, (struck, tapes) in enumerate(columns):
        strikes["struck"][:, at], strikes["tape"][:, at] = struck, tapes
    strikes["memory"] = NONE
    return strikes


def with_room(world: World, steps: int) -> World:
    """The same world, with space in whatever was nearly full, and for so many steps."""
    run = world.run[0]
    events, heaps, tables = world.events, world.heaps, world.tables
    if run["free"] < run["room"]:
        old, events = len(events), _longer(events, len(events) + len(world.links) + run["room"])
        events["next"][old:] = np.arange(old + 1, len(events) + 1)
        events["next"][-1], run["first_free"] = run["first_free"], old
        run["free"] += len(events) - old
    if (most := world.sizes.max() + run["room"]) > heaps.shape[2]:
        heaps = np.zeros((*heaps.shape[:2], 2 * most), records.ENTRY)
        heaps[..., : world.heaps.shape[2]] = world.heaps
    steps, filled = max(steps, run["highest_step"] + 3 - run["first_step"]), len(tables.rounds)
    if steps > filled:
        sizes = len(world.agents), len(world.links), len(world.trials)
        tables = _empty_tables(max(steps, 2 * filled), *sizes)
        for new, held in zip(tables, world.tables, strict=True):
            new[:filled] = held
    uses = _longer(world.uses, run["uses"] + len(events))
    notes = _longer(world.notes, run["notes"] + run["room_for_notes"])
    return world._replace(events=events, heaps=heaps, uses=uses, notes=notes, tables=tables)


def _longer(rows: Array, least: int) -> Array:
    if least <= len(rows):
        return rows
    longer = np.zeros(max(least + least // 4, len(rows) * 3 // 2), rows.dtype)
    longer[: len(rows)] = rows
    return longer


def _empty_tables(steps: int, agents: int, links: int, trials: int) -> Tables:
    began, sent, updated = np.full((3, steps, agents), NONE)
    absent, evicted = np.zeros((2, steps, links), bool)
    repeats, padding = np.zeros((2, steps, trials), np.int64)
    prompt, rounds = np.zeros((steps, links), np.int16), np.zeros(steps, np.int64)
    return Tables(began, sent, updated, prompt, absent, evicted, repeats, rounds, padding)
