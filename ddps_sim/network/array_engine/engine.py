"""Runs the event loop a chunk at a time, and gives it what it stops for."""

from collections.abc import Iterator, Sequence

import numpy as np

from ddps_sim.core.compiled import compiled
from ddps_sim.core.hooks import hooks
from ddps_sim.core.randomness import Key
from ddps_sim.faults.base import Fate
from ddps_sim.network.array_engine import lockstep, loop
from ddps_sim.network.array_engine import world as records
from ddps_sim.network.array_engine.batched_faults import marks_of
from ddps_sim.network.array_engine.building import WorldBuilder
from ddps_sim.network.array_engine.room import with_room
from ddps_sim.network.timeline import MOST_CHANGES, OUTCOMES, Chunk, MessageCounts, Padding
from ddps_sim.network.window import Window
from ddps_sim.spec.conditions import Conditions

Array = np.ndarray

ASYNC_STEPS = 2  # for each round, in the tables that a chunk starts with. They grow if need be
WATCHED_ROUNDS = 128  # the most in a chunk, while messages are noted for a replay
# What a trial's record and its `MessageCounts` both have.
COUNTS = (
    "delivered",
    "late",
    "dropped",
    "redundant",
    "duplicates",
    "retransmissions",
    "acks",
    "total_latency",
    "longest_latency",
)


class ArrayEngine:
    """Makes the timeline of a batch of trials."""

    def __init__(
        self, conditions: Conditions, trials: Sequence[Key], window: Window | None = None
    ) -> None:
        self._conditions = conditions
        self._graph = conditions.topology.graph
        self._window = window
        self._async = conditions.rules.mode == "async"
        self._builder = WorldBuilder(conditions, trials, len(window.links) if window else 0)
        self._world = self._builder.build()
        self._run = self._world.run[0]
        self._loop = lockstep if lockstep.in_lockstep(conditions) else loop
        self.counts = [MessageCounts() for _ in trials]
        if conditions.lists_fates:
            self._world.links["watched"] = True
        elif window:
            self._world.links["watched"][window.links] = True
            self._run["watch_from"] = window.start

    def chunks(self) -> Iterator[Chunk]:
        trials = self._world.trials
        done = 0
        total = self._conditions.rounds
        while done < total:
            last = min(done + self._chunk_rounds(), total)
            self._advance(done, last)
            if trials["over"].all():  # perhaps in a chunk that is already handed over
                total = max(trials["last_round"].max(), done + 1)
                last = min(last, total)
            chunk = self._hand_over(done, last)
            done = last
            if done == total:
                self._count()
            yield chunk

    def _chunk_rounds(self) -> int:
        """A link that a replay has seen enough of is watched until its chunk ends."""
        usual = self._conditions.chunk_rounds
        is_watching = self._window and self._world.links["watched"].any()
        return min(usual, WATCHED_ROUNDS) if is_watching else usual

    def _advance(self, done: int, last: int) -> None:
        steps = last - done
        if self._async:
            steps *= ASYNC_STEPS
        self._world = with_room(self._world, steps + records.SPARE_STEPS)
        self._world.trials["behind"] = self._graph.agents
        while needs := self._loop.advance(self._world, last):
            if needs & records.NUMBERS:
                self._builder.tapes.refill()
                self._world.trials["short_of_numbers"] = False
            if needs & records.ROOM:
                self._world = with_room(self._world, 0)
            if needs & records.FATES:
                self._ask_for_fates()
            if needs & records.SLOWDOWNS:
                self._ask_for_slowdowns()

    def _ask_for_fates(self) -> None:
        """An agent that is computing knows when it will send, so all of them are asked about."""
        agents = self._world.agents
        senders = self._world.links["sender"]
        rows = np.flatnonzero(agents["fates_wanted"][senders])
        rounds = agents["asked_round"][senders[rows]]
        times = agents["asked_time"][senders[rows]]
        total = Fate(
            lost=np.zeros(len(rows), bool),
            delay=np.zeros(len(rows)),
            duplicates=np.zeros(len(rows), np.int16),
            absent=np.zeros(len(rows), bool),
        )
        for fault in self._builder.link_faults:
            fault.add_fates(rows, rounds, times, total)
        marks = marks_of(total.lost, total.duplicates, total.absent)
        self._builder.tapes.write(self._world.link_strikes["tape"][rows, 0], total.delay, marks)
        agents["fates_wanted"] = False

    def _ask_for_slowdowns(self) -> None:
        agents = self._world.agents
        in_the_run = agents["asked_round"] <= self._conditions.rounds
        for at, fault in enumerate(self._builder.slowdowns):
            if not hooks(fault.fault).memoryless:
                rows = np.flatnonzero(agents["slowdown_wanted"] & in_the_run & fault.struck)
                rounds = agents["asked_round"][rows]
                times = agents["asked_time"][rows]
                factors = fault.slowdowns(rows, rounds, times)
                self._builder.tapes.write(self._world.agent_strikes["tape"][rows, at], factors)
        agents["slowdown_known"] |= agents["slowdown_wanted"]
        agents["slowdown_wanted"] = False

    def _hand_over(self, done: int, last: int) -> Chunk:
        """The rounds after `done`, up to `last`."""
        run = self._run
        links = len(self._world.links)
        first = int(run["first_step"])
        end = int(run["opening"] if self._async else last)
        tables = self._take_tables(end - first)
        run["first_step"] = end
        uses = np.empty((0, 4), np.int64)
        if run["uses"]:
            uses, run["uses"] = _in_order(self._world.uses, run["uses"], first, end, links)
        pending = self._waiting()

        notes = self._world.notes[: run["notes"]]
        seen = notes[notes["kind"] < records.CHANGE]  # their kinds are the OUTCOMES
        if self._window and len(seen):
            self._show(self._window, seen)
        fates = None
        if self._conditions.lists_fates:
            latencies = seen["due"] - seen["time"]
            fates = np.column_stack([seen["step"], seen["who"], seen["kind"], latencies])
        padding = None
        if self._async and len(self.counts) > 1:
            padding = self._padding(tables.padding, uses[:, 3])
        return Chunk(
            first_step=first,
            rounds=tables.rounds if self._async else np.arange(done, last) + 1,
            began=tables.began,
            sent=tables.sent,
            updated=tables.updated,
            absent=tables.absent,
            evicted=tables.evicted,
            prompt=tables.prompt,
            delayed=np.ascontiguousarray(uses[:, :3]),
            pending=pending[pending < end * links],
            changes=self._read_notes(end),
            repeats=tables.repeats,
            padding=padding,
            fates=fates,
        )

    def _take_tables(self, steps: int) -> records.Tables:
        """Cut the first steps off the world's tables."""
        taken = records.Tables(*(table[:steps] for table in self._world.tables))
        rest = records.Tables(*(table[steps:] for table in self._world.tables))
        self._world = self._world._replace(tables=rest)
        return taken

    def _waiting(self) -> Array:
        """The messages that are on their way, unused, or yet to be sent again."""
        world = self._world
        links = len(world.links)
        kinds = world.events["kind"]
        held = world.events[(kinds >= records.HELD) & (kinds <= records.RETRY)]
        ahead = world.uses[: self._run["uses"]]  # by sync agents that have run past this chunk
        return np.r_[held["step"] * links + held["who"], ahead["sent_in"] * links + ahead["link"]]

    def _padding(self, so_far: Array, when_sent: Array) -> Padding:
        idle = np.diff(so_far, axis=0, prepend=so_far[:1]) > 0  # a round's first step never is
        return Padding(idle, so_far, when_sent)

    def _read_notes(self, end: int) -> Array:
        """Pass the notes on to the counts, and give the chunk's changes."""
        graph = self._graph
        notes = self._world.notes[: self._run["notes"]]
        gone = notes[notes["kind"] == records.GONE]
        for who in gone["who"].tolist():
            trial, agent = divmod(who, graph.agents)
            self.counts[trial].gone.append(agent)
        waits = notes[notes["kind"] == records.WAIT]
        for who, round in waits[["who", "round"]].tolist():
            trial, link = divmod(who, graph.links)
            self.counts[trial].waits.append((round, link))

        changes = notes[notes["kind"] == records.CHANGE]
        due = changes[changes["step"] < end]
        later = changes[changes["step"] >= end]  # the only notes that are kept
        self._world.notes[: len(later)] = later
        self._run["notes"] = len(later)
        for who, time, alive in due[["who", "time", "alive"]].tolist():
            trial, agent = divmod(who, graph.agents)
            if len(self.counts[trial].changes) < MOST_CHANGES:
                self.counts[trial].changes.append((agent, time, alive))
        due = due[np.argsort(due["step"], kind="stable")]
        return np.column_stack([due[key] for key in ("step", "who", "alive", "forgets")])

    def _show(self, window: Window, seen: Array) -> None:
        seen = seen[np.isin(seen["who"], window.links) & (seen["time"] >= window.start)]
        if not len(seen):
            return
        first_round = window.first_round or seen["round"][0]
        inside = seen[seen["round"] <= first_round + window.rounds]
        rows = inside[["kind", "who", "time", "due", "round", "step"]].tolist()
        for kind, link, sent, due, round, step in rows:
            window.add(link, sent, due, OUTCOMES[kind], round, step)
        if not self._conditions.lists_fates:
            passed = seen["who"][seen["round"] > window.last_round + window.rounds]
            self._world.links["watched"][passed] = False

    def _count(self) -> None:
        for counts, trial in zip(self.counts, self._world.trials, strict=True):
            for name in COUNTS:
                setattr(counts, name, trial[name].item())


@compiled
def _in_order(uses: Array, count: int, first: int, end: int, links: int) -> tuple[Array, int]:
    """Take the uses before a step out of the list, as sorted rows, and say how many are left.

    A row is (step, link, step sent, padding). It is a counting sort, with a cell for each step
    and link.
    """
    cells = (end - first) * links
    starts = np.zeros(cells + 1, np.int32)  # the next free row of each cell
    for use in uses[:count]:
        if use.step < end:
            cell = (use.step - first) * links + use.link
            starts[cell + 1] += 1
    for cell in range(1, len(starts)):
        starts[cell] += starts[cell - 1]
    rows = np.full((starts[-1], 4), -1)
    left = 0
    for use in uses[:count]:
        if use.step >= end:
            uses[left] = use
            left += 1
            continue
        cell = (use.step - first) * links + use.link
        at = starts[cell]
        starts[cell] += 1
        rows[at, 0] = use.step
        rows[at, 1] = use.link
        # Within its cell, it goes before the messages that were sent later.
        while at and rows[at - 1, 2] > use.sent_in:
            if rows[at - 1, 0] != use.step or rows[at - 1, 1] != use.link:
                break
            rows[at, 2] = rows[at - 1, 2]
            rows[at, 3] = rows[at - 1, 3]
            at -= 1
        rows[at, 2] = use.sent_in
        rows[at, 3] = use.padding
    return rows, left
