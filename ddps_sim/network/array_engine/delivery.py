"""From the time and fate of each message to the update that uses it."""

import numpy as np

from ddps_sim.core.compiled import compiled
from ddps_sim.core.graph import Graph
from ddps_sim.core.protocol import Rules
from ddps_sim.faults.aiming import NEVER
from ddps_sim.network.timeline import NONE, Chunk, MessageCounts
from ddps_sim.network.window import Window

Array = np.ndarray
UNSENT, DROPPED, LATE, PROMPT, UNUSED = range(5)  # the last: in time, for an agent that is busy


class Transmissions:
    """The times and fates of some rounds, one row a round."""

    def __init__(self, first_step: int, steps: int, graph: Graph) -> None:
        self.first_step, self.steps, self._graph = first_step, steps, graph
        self.began, self.sent, self.updated = np.full((3, steps, graph.agents), NONE)
        shape = steps, graph.links
        self.latency, self.delay = np.zeros(shape, dtype=np.int64), np.zeros(shape)
        self.lost, self.absent = np.zeros((2, *shape), dtype=bool)
        self.duplicates = np.zeros(shape, dtype=np.int16)

    def synchronise(
        self, row: int, rounds: int, began: Array, durations: Array, timeout: int | None
    ) -> None:
        """Fill in the times of some sync rounds, and move `began` past them."""
        graph, times = self._graph, (self.began, self.sent, self.updated)
        fates = self.latency, self.delay, self.lost, self.absent
        durations = np.atleast_2d(durations).astype(np.int64)
        links = graph.first_in_link, graph.senders
        _synchronise(row, rounds, began, durations, timeout or NEVER, links, times, fates)


@compiled
def _synchronise(
    first: int, rounds: int, free_at: Array, durations: Array, timeout: int,
    links: tuple[Array, ...], times: tuple[Array, ...], fates: tuple[Array, ...],
) -> None:  # fmt: skip
    (first_in_link, senders), (began, sent, updated) = links, times
    latency, delay, lost, absent = fates
    for row in range(first, first + rounds):
        for agent in range(len(free_at)):
            if free_at[agent] < NEVER:
                began[row, agent] = free_at[agent]
                sent[row, agent] = free_at[agent] + durations[row % len(durations), agent]
        for agent in range(len(free_at)):
            done = sent[row, agent]
            if done == NONE:
                continue
            for link in range(first_in_link[agent], first_in_link[agent + 1]):
                heard = sent[row, senders[link]]
                if heard == NONE or (lost[row, link] and not absent[row, link]):
                    heard = NEVER
                elif not absent[row, link]:
                    heard += latency[row, link] + np.int64(np.rint(delay[row, link] * 1e9))
                done = max(done, heard)
            free_at[agent] = done = min(done, sent[row, agent] + timeout, NEVER)
            updated[row, agent] = done if done < NEVER else NONE


@compiled
def _classify(
    first_step: int, period: int, links: tuple[Array, ...], times: tuple[Array, ...],
    fates: tuple[Array, ...], duplicates: Array, out: tuple[Array, ...], latencies: Array,
) -> None:  # fmt: skip
    """Give each message its outcome and its time of arrival, and count them for each trial."""
    (senders, receivers), (sent, updated), (latency, delay, lost, absent) = links, times, fates
    outcomes, arrivals, counts, repeats = out
    each = len(senders) // len(counts)
    for row in range(len(sent)):
        for trial in range(len(counts)):
            total, longest = 0.0, 0
            for link in range(trial * each, (trial + 1) * each):
                left_at, used_at = sent[row, senders[link]], updated[row, receivers[link]]
                if left_at == NONE or absent[row, link]:
                    continue
                copies = 1 + duplicates[row, link]
                transit = latency[row, link] + np.int64(np.rint(delay[row, link] * 1e9))
                deadline = (first_step + row + 1) * period if period else used_at
                if lost[row, link]:
                    outcome = DROPPED
                else:
                    late = deadline != NONE and left_at + transit > deadline
                    outcome = LATE if late else UNUSED if used_at == NONE else PROMPT
                    total, longest = total + 1.0 * transit * copies, max(longest, transit)
                outcomes[row, link], arrivals[row, link] = outcome, left_at + transit
                counts[trial, outcome] += copies
                repeats[row, trial] += copies - 1
            latencies[trial, 0] += total
            latencies[trial, 1] = max(latencies[trial, 1], longest)


class Delivery:
    def __init__(self, graph: Graph, trials: int, rules: Rules, window: Window | None) -> None:
        self._graph, self._rules, self._window = graph, rules, window
        self.counts = [MessageCounts() for _ in range(trials)]
        self._waiting = np.empty((0, 4), dtype=np.int64)  # step sent, link, arrival, copies

    def chunk(self, sent: Transmissions) -> Chunk:
        graph, first = self._graph, sent.first_step
        if sent.absent.any():  # a fate may have been drawn ahead for a sender that then stalled
            sent.absent &= (sent.sent != NONE)[:, graph.senders]
        outcomes, arrivals, repeats = self._count(sent)
        self._note_stalls(sent, outcomes)
        if self._window:
            self._show(self._window, sent, outcomes, arrivals)
        kept = outcomes == UNUSED
        kept = np.flatnonzero(kept | (outcomes == LATE) if self._rules.use_late else kept)
        steps, links = np.divmod(kept, max(graph.links, 1))
        newcomers = [steps + first, links, arrivals.take(kept), 1 + sent.duplicates.take(kept)]
        uses = self._deliver(np.concatenate([self._waiting, np.column_stack(newcomers)]), sent)
        uses = uses[np.lexsort(uses.T[2::-1])]
        return Chunk(
            first_step=first,
            rounds=first + 1 + np.arange(sent.steps),
            began=sent.began,
            sent=sent.sent,
            updated=sent.updated,
            absent=sent.absent,
            evicted=np.zeros_like(sent.absent),
            prompt=(1 + sent.duplicates) * (outcomes == PROMPT),
            delayed=np.repeat(uses[:, :3], uses[:, 3], axis=0),
            pending=self._waiting[:, 0] * graph.links + self._waiting[:, 1],
            changes=np.empty((0, 4), dtype=np.int64),
            repeats=repeats,
        )

    def _count(self, sent: Transmissions) -> tuple[Array, Array, Array]:
        graph, trials = self._graph, len(self.counts)
        outcomes, arrivals = np.zeros(sent.lost.shape, np.int8), np.empty_like(sent.latency)
        totals, repeats = np.zeros((trials, 5), np.int64), np.zeros((sent.steps, trials), np.int64)
        latencies, out = np.zeros((trials, 2)), (outcomes, arrivals, totals, repeats)
        links, times = (graph.senders, graph.receivers), (sent.sent, sent.updated)
        fates, period = (sent.latency, sent.delay, sent.lost, sent.absent), self._rules.period
        _classify(sent.first_step, period, links, times, fates, sent.duplicates, out, latencies)
        rows = totals.tolist(), repeats.sum(axis=0).tolist(), latencies.tolist()
        for counts, own, duplicates, (total, longest) in zip(self.counts, *rows, strict=True):
            counts.dropped += own[DROPPED]
            counts.late += own[LATE]
            counts.delivered += own[PROMPT] + own[UNUSED]
            counts.duplicates += duplicates
            counts.total_latency += total
            counts.longest_latency = max(counts.longest_latency, int(longest))
        return outcomes, arrivals, repeats

    def _deliver(self, waiting: Array, sent: Transmissions) -> Array:
        """Give each message to its receiver's first update after it arrived, or keep it."""
        rows = (waiting[:, 0] + 1 - sent.first_step).clip(min=0)
        found, kept = [waiting[:0]], [waiting[:0]]
        while len(waiting):
            beyond = rows >= sent.steps
            kept.append(waiting[beyond])
            waiting, rows = waiting[~beyond], rows[~beyond]
            step, links, arrival, copies = waiting.T
            used = sent.updated[rows, self._graph.receivers[links]] >= arrival
            found.append(np.column_stack([rows + sent.first_step, links, step, copies])[used])
            waiting, rows = waiting[~used], rows[~used] + 1
        self._waiting = np.concatenate(kept)
        return np.concatenate(found)

    def _note_stalls(self, sent: Transmissions, outcomes: Array) -> None:
        graph, stuck = self._graph, (sent.sent != NONE) & (sent.updated == NONE)
        if stuck.any():
            awaited = stuck[:, graph.receivers] & (outcomes <= DROPPED) & ~sent.absent
            for row, link in np.argwhere(awaited).tolist():
                trial, own = divmod(link, graph.links // len(self.counts))
                self.counts[trial].waits.append((sent.first_step + row + 1, own))

    def _show(self, window: Window, sent: Transmissions, outcomes: Array, arrivals: Array) -> None:
        links = np.array(window.links, dtype=np.int64)
        left = sent.sent[:, self._graph.senders[links]]
        for row, at in np.argwhere((left >= window.start) & (outcomes[:, links] != UNSENT)):
            link, round = int(links[at]), sent.first_step + int(row) + 1
            outcome = {DROPPED: "drop", LATE: "late"}.get(outcomes[row, link], "deliver")
            for _ in range(1 + sent.duplicates[row, link]):
                if not window.add(
                    link, int(left[row, at]), int(arrivals[row, link]), outcome, round
                ):
                    self._window = None
                    return
