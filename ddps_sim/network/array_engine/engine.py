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
from ddps_sim.network.array_engine.building import Builder, with_room
from ddps_sim.network.timeline import MOST_CHANGES, OUTCOMES, Chunk, MessageCounts, Padding
from ddps_sim.network.window import Window
from ddps_sim.spec.conditions import Conditions

Array = np.ndarray
NOTED = ["kind", "who", "time", "due", "round", "step"]
COUNTS = ("delivered", "late", "dropped", "redundant", "duplicates", "retransmissions", "acks")


class ArrayEngine:
    def __init__(
        self, conditions: Conditions, trials: Sequence[Key], window: Window | None = None
    ) -> None:
        self._conditions, self._graph, self._window = conditions, conditions.topology.graph, window
        self._parts = Builder(conditions, trials, len(window.links) if window else 0)
        self._world, self.counts = self._parts.build(), [MessageCounts() for _ in trials]
        self._run, self._async = self._world.run[0], conditions.rules.mode == "async"
        self._loop = lockstep if lockstep.in_lockstep(conditions) else loop
        if conditions.lists_fates:
            self._world.links["watched"] = True
        elif window:
            self._world.links["watched"][window.links] = True
            self._run["watch_from"] = window.start

    def chunks(self) -> Iterator[Chunk]:
        done, total, trials = 0, self._conditions.rounds, self._world.trials
        while done < total:
            last = min(done + self._conditions.chunk_rounds, total)
            self._advance(done, last)
            if trials["over"].all():  # perhaps in a chunk that is already handed over
                total = max(trials["last_round"].max(), done + 1)
            chunk = self._hand_over(done, done := min(last, total))
            if done == total:
                self._count()
            yield chunk

    def _advance(self, done: int, last: int) -> None:
        self._world = with_room(self._world, (last - done) * (1 + self._async) + 3)
        self._world.trials["behind"] = self._graph.agents
        while needs := self._loop.advance(self._world, last):
            if needs & records.NUMBERS:
                self._parts.tapes.refill()
                self._world.trials["short_of_numbers"] = False
            if needs & records.ROOM:
                self._world = with_room(self._world, 0)
            if needs & records.FATES:
                self._ask_for_fates()
            if needs & records.SLOWDOWNS:
                self._ask_for_slowdowns()

    def _ask_for_fates(self) -> None:
        """An agent that is computing knows when it will send, so all of them are asked about."""
        agents, senders = self._world.agents, self._world.links["sender"]
        rows = np.flatnonzero(agents["fates_wanted"][senders])
        rounds, times = agents["asked_round"][senders[rows]], agents["asked_time"][senders[rows]]
        total = Fate(*(np.zeros(len(rows), kind) for kind in (bool, float, np.int16, bool)))
        for fault in self._parts.link_faults:
            fault.add_fates(rows, rounds, times, total)
        marks = marks_of(total.lost, total.duplicates, total.absent)
        self._parts.tapes.write(self._world.link_strikes["tape"][rows, 0], total.delay, marks)
        agents["fates_wanted"] = False

    def _ask_for_slowdowns(self) -> None:
        agents = self._world.agents
        in_the_run = agents["asked_round"] <= self._conditions.rounds
        for fault, tapes in zip(self._parts.slowdowns, self._world.agent_strikes.T, strict=True):
            if not hooks(fault.fault).memoryless:
                rows = np.flatnonzero(agents["slowdown_wanted"] & in_the_run & fault.struck)
                factors = fault.slowdowns(
                    rows, agents["asked_round"][rows], agents["asked_time"][rows]
                )
                self._parts.tapes.write(tapes["tape"][rows], factors)
        agents["slowdown_known"] |= agents["slowdown_wanted"]
        agents["slowdown_wanted"] = False

    def _hand_over(self, done: int, last: int) -> Chunk:
        world, run, links = self._world, self._run, len(self._world.links)
        first, end = int(run["first_step"]), int(run["opening"]) if self._async else int(last)
        tables = records.Tables(*(table[: end - first] for table in world.tables))
        self._world = world._replace(
            tables=records.Tables(*(t[end - first :] for t in world.tables))
        )
        run["first_step"] = end

        uses, run["uses"] = _in_order(world.uses, run["uses"], first, end, links)
        ahead = world.uses[: run["uses"]]  # by sync agents that have run past this chunk
        held = world.events[
            (world.events["kind"] >= records.HELD) & (world.events["kind"] <= records.RETRY)
        ]
        pending = np.r_[
            held["step"] * links + held["who"], ahead["sent_in"] * links + ahead["link"]
        ]
        notes = world.notes[: run["notes"]]
        seen = notes[notes["kind"] < records.CHANGE]  # their kinds are the OUTCOMES
        if self._window and len(seen):
            self._show(self._window, seen)
        fates = seen["step"], seen["who"], seen["kind"], seen["due"] - seen["time"]
        padded = self._async and len(self.counts) > 1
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
            padding=self._padding(tables.padding, uses[:, 3]) if padded else None,
            fates=np.column_stack(fates) if self._conditions.lists_fates else None,
        )

    def _padding(self, so_far: Array, when_sent: Array) -> Padding:
        idle = np.diff(so_far, axis=0, prepend=so_far[:1]) > 0  # a round's first step never is
        return Padding(idle, so_far, when_sent)

    def _read_notes(self, end: int) -> Array:
        """Pass the notes on to the counts, and give the chunk's changes."""
        graph, all_notes = self._graph, self._world.notes
        notes = all_notes[: self._run["notes"]]
        changes = notes[notes["kind"] == records.CHANGE]
        for who in notes["who"][notes["kind"] == records.GONE].tolist():
            self.counts[who // graph.agents].gone.append(who % graph.agents)
        for who, round in notes[notes["kind"] == records.WAIT][["who", "round"]].tolist():
            self.counts[who // graph.links].waits.append((round, who % graph.links))
        due, later = changes[changes["step"] < end], changes[changes["step"] >= end]
        all_notes[: len(later)], self._run["notes"] = later, len(later)
        for who, time, alive in due[["who", "time", "alive"]].tolist():
            if len(own := self.counts[who // graph.agents].changes) < MOST_CHANGES:
                own.append((who % graph.agents, time, alive))
        due = due[np.argsort(due["step"], kind="stable")]
        return np.column_stack([due[key] for key in ("step", "who", "alive", "forgets")])

    def _show(self, window: Window, seen: Array) -> None:
        seen = seen[np.isin(seen["who"], window.links) & (seen["time"] >= window.start)]
        first_round = window.first_round or seen["round"][:1].sum()
        inside = seen[seen["round"] <= first_round + window.rounds]
        for kind, link, sent, due, *place in inside[NOTED].tolist():
            window.add(link, sent, due, OUTCOMES[kind], *place)
        if not self._conditions.lists_fates:
            passed = seen["who"][seen["round"] > window.last_round + window.rounds]
            self._world.links["watched"][passed] = False

    def _count(self) -> None:
        for counts, trial in zip(self.counts, self._world.trials, strict=True):
            for name in (*COUNTS, "total_latency", "longest_latency"):
                setattr(counts, name, trial[name].item())


@compiled
def _in_order(uses: Array, count: int, first: int, end: int, links: int) -> tuple[Array, int]:
    """Take the uses before a step out of the list, as sorted rows, and say how many are left."""
    starts, left = np.zeros((end - first) * links + 1 if count else 1, np.int32), 0
    for use in uses[:count]:
        if use.step < end:
            starts[(use.step - first) * links + use.link + 1] += 1
    for cell in range(1, len(starts)):
        starts[cell] += starts[cell - 1]
    rows = np.full((starts[-1], 4), -1)
    for use in uses[:count]:
        if use.step >= end:
            uses[left], left = use, left + 1
            continue
        cell = (use.step - first) * links + use.link
        at, starts[cell] = starts[cell], starts[cell] + 1
        while (
            at
            and rows[at - 1, 2] > use.sent_in
            and (rows[at - 1, 0], rows[at - 1, 1]) == (use.step, use.link)
        ):
            rows[at, 0], rows[at, 1], rows[at, 2], rows[at, 3] = (
                use.step,
                use.link,
                rows[at - 1, 2],
                rows[at - 1, 3],
            )
            at -= 1
        rows[at, 0], rows[at, 1], rows[at, 2], rows[at, 3] = (
            use.step,
            use.link,
            use.sent_in,
            use.padding,
        )
    return rows, left
