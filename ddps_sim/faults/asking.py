"""Asks the faults of one link, or of one agent, what becomes of a message or of some work."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, repeat
from typing import Any

import numpy as np

from ddps_sim.core.distributions import Constant, Distribution
from ddps_sim.core.graph import Graph
from ddps_sim.core.hooks import hooks
from ddps_sim.core.randomness import Key, block_sizes, one_by_one, uniform
from ddps_sim.core.units import LONGEST_DURATION, nanoseconds
from ddps_sim.faults.aiming import Aimed, as_asked
from ddps_sim.faults.base import AgentFault, Fate, LinkFault, Message, Query, Work
from ddps_sim.faults.checks import check_fate, check_slowdown

TotalFate = tuple[bool, int, int, bool]
"""The sum of some Fates, with its delay in nanoseconds."""
AskLink = Callable[[int, int, int], TotalFate]
"""Takes the time, the round and the attempt."""

UNHARMED: TotalFate = (False, 0, 0, False)
LOST: TotalFate = (True, 0, 0, False)


def ask_link(faults: list[Aimed[LinkFault]], graph: Graph, link: int, size: int) -> AskLink:
    faults = [each for aimed in faults if aimed.struck[link] for each in as_asked(aimed, True)]
    if not faults:
        return _unharmed
    in_blocks = all(hooks(a.fault).memoryless and not (a.fault.timed or a.by_round) for a in faults)
    asked: list[Any] = []
    for aimed in faults:
        fault, number = aimed.fault, int(graph.leading[link]) if aimed.by_round else link
        pair = graph.pairs[number]
        key = aimed.key.child(*(hooks(fault).shared_with(pair) if aimed.by_round else pair))
        message: Any = _NextMessages(key) if in_blocks else _with_streams(Message(), key)
        message.link, message.size = number, size
        message.sender, message.receiver = (graph.names[agent] for agent in pair)
        answer = _once_a_round(fault) if aimed.by_round else fault.fate
        asked.append((fault, answer, aimed.start, aimed.end, aimed.first_attempt, message))
    if in_blocks:
        fates = chain.from_iterable(_next_fates(asked, count) for count in block_sizes())
        return lambda now, round, attempt: next(fates)

    def ask(now: int, round: int, attempt: int) -> TotalFate:
        lost, delay, duplicates, absent = False, 0.0, 0, False
        for fault, answer, start, end, first_attempt, message in asked:
            if start <= now < end and attempt >= first_attempt:
                message.round, message.nanoseconds, message.attempt = round, now, attempt
                message.lost, message.delay = lost, delay
                if (fate := answer(message)) is None:
                    continue
                plain = type(fate) is Fate and fate.lost in (0, 1)
                if not plain or fate.delay or fate.duplicates:
                    check_fate(fault, fate)
                    delay += fate.delay
                    duplicates += int(fate.duplicates)
                lost, absent = lost or fate.lost, absent or fate.absent
        return lost, nanoseconds(delay) if delay else 0, duplicates, absent

    return ask


def _once_a_round(fault: LinkFault) -> Callable[[Message], Fate | None]:
    """Both directions ask the same questions in the same order, so they get the same answers."""
    asked_up_to, fate = 0, None

    def answer(message: Message) -> Fate | None:
        nonlocal asked_up_to, fate
        if message.attempt > 1:
            return None
        for round in range(asked_up_to + 1, message.round + 1):
            message.round, message.lost, message.delay = round, False, 0.0
            asked_up_to, fate = round, fault.fate(message)
        return fate

    return answer


def sample_delays(fault: LinkFault, generator: np.random.Generator, count: int) -> Any:
    """What a memoryless fault adds to some messages, in seconds."""
    messages = Message()
    messages.random = lambda: generator.random(count)
    messages.draw = lambda law: law.sample(generator, count)
    return np.broadcast_to((fault.fate(messages) or Fate()).delay, count)


def _unharmed(now: int, round: int, attempt: int) -> TotalFate:
    return UNHARMED


def switched_off(now: int, round: int, attempt: int) -> TotalFate:
    return False, 0, 0, True


class Slowdown:
    """What an agent's faults make of its compute time. Times are in nanoseconds."""

    def __init__(self, faults: list[Aimed[AgentFault]], graph: Graph, agent: int) -> None:
        self._asked = [(aimed, _with_streams(Work(), aimed.key.child(agent))) for aimed in faults]
        for _, work in self._asked:
            work.agent = graph.names[agent]

    def __call__(self, duration: int, now: int, round: int) -> int:
        for aimed, work in self._asked:
            if aimed.start <= now < aimed.end:
                work.round, work.nanoseconds = round, now
                factor = aimed.fault.slowdown(work)
                check_slowdown(aimed.fault, factor)
                duration = nanoseconds(min(duration / 1e9 * factor, LONGEST_DURATION))
        return duration


def _with_streams(query: Query, key: Key) -> Any:
    """Give a query the random streams of its link or agent."""
    streams: dict[Distribution, Iterator[float]] = {}

    def draw(law: Distribution) -> float:
        if isinstance(law, Constant):
            return law.value
        if (stream := streams.get(law)) is None:
            stream = streams[law] = one_by_one(key.child("draw", len(streams)), law.sample)
        return next(stream)

    query.random, query.draw = one_by_one(key, uniform).__next__, draw
    return query


class _NextMessages(Message):
    """Stands for a link's next `count` messages, with the draws that they would get singly."""

    count: int

    def __init__(self, key: Key) -> None:
        self._key, self._generators = key, dict[Distribution | None, np.random.Generator]()
        self.random = lambda: self._generator(None).random(self.count)
        self.draw = lambda law: law.sample(self._generator(law), self.count)

    def _generator(self, law: Distribution | None) -> np.random.Generator:
        if law not in self._generators:
            key = self._key if law is None else self._key.child("draw", 0)
            self._generators[law] = key.generator()
        return self._generators[law]


def _next_fates(asked: list[Any], count: int) -> Iterable[Any]:
    """Memoryless faults can be asked about many messages at once, before any is sent."""
    lost, delay, duplicates, absent = Fate()
    for fault, *_, messages in asked:
        messages.count = count
        if (fate := fault.fate(messages)) is not None:
            check_fate(fault, fate)
            lost, absent = lost | fate.lost, absent | fate.absent
            delay, duplicates = delay + fate.delay, duplicates + fate.duplicates
    if not any(map(np.count_nonzero, (delay, duplicates, absent))):  # plain loss
        return [LOST if one else UNHARMED for one in np.broadcast_to(lost, count).tolist()]
    delay = np.rint(delay * 1e9).astype(np.int64)
    columns = (np.asarray(column).tolist() for column in (lost, delay, duplicates, absent))
    return zip(*(c if isinstance(c, list) else repeat(c, count) for c in columns), strict=True)
