"""Sets the event loop's world up from a run's conditions."""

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
from ddps_sim.faults.compiled_fates import ON_TAPE, CompiledFate
from ddps_sim.network.array_engine import world as records
from ddps_sim.network.array_engine.batched_faults import BatchFault
from ddps_sim.network.array_engine.calendar import ALONE
from ddps_sim.network.array_engine.room import empty_tables, with_room
from ddps_sim.network.array_engine.tapes import Tapes
from ddps_sim.network.array_engine.world import World
from ddps_sim.network.timeline import NONE
from ddps_sim.spec.conditions import Conditions

Array = np.ndarray

# The room that is kept for the events that one event may make.
EVENTS_FOR_EACH_LINK = 2  # a message, and the packet that is kept to send it again
SPARE_EVENTS = 4
SPARE_NOTES = 2  # beyond those about links

# The numbers on an agent's tape of downtimes, of which each downtime takes three.
DOWNTIME_NUMBERS = 42  # expected in all
MOST_DOWNTIME_NUMBERS = 48  # in half the tape


class WorldBuilder:
    """Makes the world of a batch, and keeps the tapes and faults that Python must attend to."""

    def __init__(self, conditions: Conditions, trials: Sequence[Key], watched: int) -> None:
        """`watched` is the number of links whose messages are noted for a replay."""
        self._conditions = conditions
        self._trials = trials
        self._watched = watched
        self._trial_graph = conditions.topology.graph
        self._batch_graph = self._trial_graph.side_by_side(len(trials))
        self.tapes = Tapes()
        placed = conditions.placements or [conditions.faults] * len(trials)
        self._placed = list(zip(placed, trials, strict=True))
        self.link_faults = self._batched(LinkFault)
        self.slowdowns = [each for each in self._batched(AgentFault) if hooks(each.fault).slows]
        self._faults: list[Array] = []
        self._settings: list[float] = []

    def _batched(self, family: type) -> list[BatchFault]:
        conditions = self._conditions
        graph = self._trial_graph
        retransmits = conditions.rules.retry is not None
        by_trial = []
        for faults, trial in self._placed:
            asked = []
            for aimed in aim(faults, family, graph, trial):
                asked += as_asked(aimed, retransmits)
            by_trial.append(asked)
        return [
            BatchFault(each, graph, conditions.message_size, conditions.rounds)
            for each in zip(*by_trial, strict=True)
        ]

    def build(self) -> World:
        graph = self._batch_graph
        trials = len(self._trials)
        agents = self._agents()
        links = self._links()
        link_strikes = self._link_strikes()
        agent_strikes = self._agent_strikes()
        self.tapes.lay_out()
        run = self._run()

        # Each trial starts with one entry, in which all its agents begin.
        first_agents = self._trial_graph.agents * np.arange(trials)
        events = np.zeros(graph.agents, records.EVENT)
        events["kind"] = records.BEGIN
        events["who"] = np.arange(graph.agents)
        events["next"] = events["who"] + 1
        events["next"][first_agents - 1] = NONE
        counts = np.zeros(trials, records.TRIAL)
        counts["current"] = first_agents
        shared = np.zeros((trials, ALONE), records.ENTRY)  # one for each of the other sorts
        shared["first"] = NONE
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
            tables=empty_tables(0, graph.agents, graph.links, trials),
        )
        return with_room(world, 0)

    def _run(self) -> Array:
        conditions = self._conditions
        rules = conditions.rules
        graph = self._trial_graph
        copies = 1 + MOST_DUPLICATES * len(self.link_faults)  # of a message on a watched link
        watched = self._watched  # the most such links that one event sends on
        if conditions.lists_fates:
            watched = max(watched, graph.out_degree.max())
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
            "room": EVENTS_FOR_EACH_LINK * graph.out_degree.max() + SPARE_EVENTS,
            "room_for_notes": graph.links + SPARE_NOTES + watched * copies,
            "asks_by_round": any(each.by_round for each in self.link_faults),
            "asks_fates": conditions.asks_fates,
            "asks_slowdowns": any(not hooks(each.fault).memoryless for each in self.slowdowns),
        }
        return _one_record(records.RUN, values)

    def _agents(self) -> Array:
        graph = self._batch_graph
        agents = np.zeros(graph.agents, records.AGENT)
        agents["step"] = NONE
        agents["inbox"] = NONE
        agents["first_in"] = graph.first_in_link[:-1]
        agents["last_in"] = graph.first_in_link[1:]
        agents["last_out"] = graph.out_degree.cumsum()
        agents["first_out"] = agents["last_out"] - graph.out_degree
        laws = self._conditions.topology.compute
        targets = [(agent,) for agent in range(self._trial_graph.agents)]
        agents["compute"], agents["compute_tape"] = self._durations("compute", laws, targets)
        agents["downtime_tape"] = self._downtimes()
        return agents

    def _links(self) -> Array:
        graph = self._batch_graph
        pairs = self._trial_graph.pairs
        laws = self._conditions.topology.latency
        rules = self._conditions.rules
        links = np.zeros(graph.links, records.LINK)
        links["sender"] = graph.senders
        links["receiver"] = graph.receivers
        links["first_early"] = NONE
        links["last_early"] = NONE
        links["luck_tape"] = NONE
        links["latency"], links["latency_tape"] = self._durations("latency", laws, pairs)
        if rules.retry:
            _, links["ack_tape"] = self._durations("ack latency", laws, pairs)
        if rules.ack_loss:
            luck = Generators([trial.child("ack loss") for trial in self._trials], pairs)

            def fill(rows: Array, count: int) -> Array:
                return luck.draw(rows, count, uniform)

            links["luck_tape"] = self._add_tapes(np.ones(graph.links, bool), fill)
        return links

    def _add_tapes(self, wanted: Array, fill: Any, numbers_a_round: int = 1) -> Array:
        return self.tapes.add(wanted, numbers_a_round * self._conditions.rounds, fill)

    def _durations(
        self, purpose: str, laws: list[Distribution], targets: Sequence[tuple[int, ...]]
    ) -> tuple[Array, Array]:
        """Each one's fixed duration, and its tape if it is random."""
        seconds = [vars(law)["value"] if type(law) is Constant else np.nan for law in laws]
        fixed = np.tile(np.array(seconds, float), len(self._trials))
        generators = Generators([trial.child(purpose) for trial in self._trials], targets)

        def fill(rows: Array, count: int) -> list[Array]:
            return [laws[row % len(laws)].nanoseconds(generators[row], count) for row in rows]

        tapes = self._add_tapes(np.isnan(fixed), fill)
        return np.rint(np.nan_to_num(fixed) * 1e9), tapes

    def _downtimes(self) -> Array:
        """The tape has three numbers for each: the stop, the restart, and whether it forgets."""
        agents = self._trial_graph.agents
        streams = {}
        for number, (faults, trial) in enumerate(self._placed):
            aimed = aim(faults, AgentFault, self._trial_graph, trial)
            stopping = [each for each in aimed if each.fault.silences]
            if not stopping:
                continue
            for agent in range(agents):
                own = [each for each in stopping if each.struck[agent]]
                if own:
                    times = chain(downtimes(own, agent), repeat((NEVER, NEVER, False)))
                    streams[number * agents + agent] = chain.from_iterable(times)

        def fill(rows: Array, count: int) -> list[list[int]]:
            return [list(islice(streams[row], count)) for row in rows.tolist()]

        wanted = np.isin(np.arange(self._batch_graph.agents), list(streams))
        return self.tapes.add(wanted, DOWNTIME_NUMBERS, fill, MOST_DOWNTIME_NUMBERS)

    def _link_strikes(self) -> Array:
        links = self._batch_graph.links
        if self._conditions.asks_fates:  # all are asked then, as each may see the ones before it
            self._add_fault(start=0, end=NEVER, rule=ON_TAPE, first_attempt=1)
            everywhere = np.ones(links, bool)
            return _strikes([(everywhere, self._add_tapes(everywhere, None))], links)
        columns = []
        for each in self.link_faults:
            if hooks(each.fault).memoryless:
                fate = CompiledFate(ON_TAPE, draws=1, settings=())
                fill = each.ahead
            else:
                fate = hooks(each.fault).compiled(self._conditions.message_size)
                fill = each.uniforms
            self._add_fault(
                start=each.start,
                end=each.end,
                rule=fate.rule,
                draws=fate.draws,
                first_setting=len(self._settings),
                last_setting=len(self._settings) + len(fate.settings),
                first_attempt=each.first_attempt,
                by_round=each.by_round,
            )
            self._settings.extend(fate.settings)
            drawing = each.struck & (fate.draws > 0)
            columns.append((each.struck, self._add_tapes(drawing, fill, fate.draws)))
        return _strikes(columns, links)

    def _agent_strikes(self) -> Array:
        columns = []
        for each in self.slowdowns:
            self._add_fault(start=each.start, end=each.end, rule=ON_TAPE, draws=1, first_attempt=1)
            fill = each.ahead if hooks(each.fault).memoryless else None
            columns.append((each.struck, self._add_tapes(each.struck, fill)))
        return _strikes(columns, self._batch_graph.agents)

    def _add_fault(self, **fields: int) -> None:
        self._faults.append(_one_record(records.FAULT, fields)[0])


def _one_record(kind: np.dtype, fields: dict[str, Any]) -> Array:
    """An array of one record. The fields that are not given are zero."""
    record = np.zeros(1, kind)
    for name, value in fields.items():
        record[name] = value
    return record


def _strikes(columns: list[tuple[Array, Array]], rows: int) -> Array:
    """Each column is one fault's: which links or agents it strikes, and their tapes."""
    strikes = np.zeros((rows, len(columns)), records.STRIKE)
    for at, (struck, tapes) in enumerate(columns):
        strikes["struck"][:, at] = struck
        strikes["tape"][:, at] = tapes
    strikes["memory"] = NONE
    return strikes
