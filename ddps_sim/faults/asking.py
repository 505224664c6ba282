"""Asks the faults of one link, or of one agent, what becomes of a message or of some work."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np

from ddps_sim.core.distributions import Constant, Distribution
from ddps_sim.core.graph import Graph
from ddps_sim.core.hooks import hooks
from ddps_sim.core.randomness import Key, block_sizes, one_by_one, uniform
from ddps_sim.core.units import LONGEST_DURATION, nanoseconds
from ddps_sim.faults.aiming import Aimed, as_asked
from ddps_sim.faults.base import AgentFault, Fate, LinkFault, Message, Query, Rescue, Work
from ddps_sim.faults.checks import check_fate, check_slowdown

TotalFate = tuple[bool, int, int, bool]
"""The sum of some Fates, with its delay in nanoseconds."""
AskLink = Callable[[int, int, int], TotalFate]
"""Takes the time, the round and the attempt."""

UNHARMED: TotalFate = (False, 0, 0, False)
LOST: TotalFate = (True, 0, 0, False)


class _FaultOnLink(NamedTuple):
    """One fault on one link, with the message that is used again for each question to it."""

    fault: LinkFault
    answer: Callable[[Message], Fate | None]
    start: int
    end: int
    first_attempt: int
    message: Any


def ask_link(faults: list[Aimed[LinkFault]], graph: Graph, link: int, size: int) -> AskLink:
    """The function that gives the fate of each message on a link."""
    striking: list[Aimed[LinkFault]] = []
    for aimed in faults:
        if aimed.struck[link]:
            striking += as_asked(aimed, retransmits=True)
    if not striking:
        return _unharmed
    in_blocks = all(map(_can_be_asked_ahead, striking))
    asked = [_on_link(aimed, graph, link, size, in_blocks) for aimed in striking]
    return _ask_in_blocks(asked) if in_blocks else _ask_one_by_one(asked)


def _can_be_asked_ahead(aimed: Aimed[LinkFault]) -> bool:
    return hooks(aimed.fault).memoryless and not (aimed.fault.timed or aimed.by_round)


def _on_link(
    aimed: Aimed[LinkFault], graph: Graph, link: int, size: int, in_blocks: bool
) -> _FaultOnLink:
    fault = aimed.fault
    if aimed.by_round:  # both directions of an edge are asked about as the same link
        link = int(graph.leading[link])
        key = aimed.key.child(*hooks(fault).shared_with(graph.pairs[link]))
        answer = _once_a_round(fault)
    else:
        key = aimed.key.child(*graph.pairs[link])
        answer = fault.fate
    sender, receiver = graph.pairs[link]
    message = _NextMessages(key) if in_blocks else _with_streams(Message(), key)
    message.link = link
    message.size = size
    message.sender = graph.names[sender]
    message.receiver = graph.names[receiver]
    return _FaultOnLink(fault, answer, aimed.start, aimed.end, aimed.first_attempt, message)


def _ask_in_blocks(asked: list[_FaultOnLink]) -> AskLink:
    fates = chain.from_iterable(_next_fates(asked, count) for count in block_sizes())
    return lambda now, round, attempt: next(fates)


def _ask_one_by_one(asked: list[_FaultOnLink]) -> AskLink:
    rows: list[Any] = [tuple(each) for each in asked]  # a plain tuple is quicker to unpack

    def ask(now: int, round: int, attempt: int) -> TotalFate:
        lost = False
        delay = 0.0
        duplicates = 0
        absent = False
        for fault, answer, start, end, first_attempt, message in rows:
            if start <= now < end and attempt >= first_attempt:
                message.round = round
                message.nanoseconds = now
                message.attempt = attempt
                message.lost = lost
                message.delay = delay
                fate = answer(message)
                if fate is None:
                    continue
                plain = type(fate) is Fate and fate.lost in (0, 1)
                if not plain or fate.delay or fate.duplicates:
                    lost = lost and type(fate) is not Rescue
                    check_fate(fault, fate)
                    delay += fate.delay
                    duplicates += int(fate.duplicates)
                lost = lost or fate.lost
                absent = absent or fate.absent
        return lost, nanoseconds(delay) if delay else 0, duplicates, absent

    return ask


def _once_a_round(fault: LinkFault) -> Callable[[Message], Fate | None]:
    """Both directions ask the same questions in the same order, so they get the same answers."""
    asked_up_to = 0
    fate = None

    def answer(message: Message) -> Fate | None:
        nonlocal asked_up_to, fate
        if message.attempt > 1:
            return None
        for round in range(asked_up_to + 1, message.round + 1):
            message.round = round
            message.lost = False
            message.delay = 0.0
            fate = fault.fate(message)
            asked_up_to = round
        return fate

    return answer


def sample_delays(fault: LinkFault, generator: np.random.Generator, count: int) -> Any:
    """What a memoryless fault adds to some messages, in seconds."""
    messages = Message()
    messages.random = lambda: generator.random(count)
    messages.draw = lambda law: law.sample(generator, count)
    fate = fault.fate(messages) or Fate()
    return np.broadcast_to(fate.delay, count)


def _unharmed(now: int, round: int, attempt: int) -> TotalFate:
    return UNHARMED


def switched_off(now: int, round: int, attempt: int) -> TotalFate:
    return False, 0, 0, True


class Slowdown:
    """What an agent's faults make of its compute time. Times are in nanoseconds."""

    def __init__(self, faults: list[Aimed[AgentFault]], graph: Graph, agent: int) -> None:
        self._asked: list[tuple[Aimed[AgentFault], Work]] = []
        for aimed in faults:
            work = _with_streams(Work(), aimed.key.child(agent))
            work.agent = graph.names[agent]
            self._asked.append((aimed, work))

    def __call__(self, duration: int, now: int, round: int) -> int:
        for aimed, work in self._asked:
            if aimed.start <= now < aimed.end:
                work.round = round
                work.nanoseconds = now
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
        stream = streams.get(law)
        if stream is None:
            stream = one_by_one(key.child("draw", len(streams)), law.sample)
            streams[law] = stream
        return next(stream)

    query.random = one_by_one(key, uniform).__next__
    query.draw = draw
    return query


class _NextMessages(Message):
    """Stands for a link's next `count` messages, with the draws that they would get singly."""

    count: int

    def __init__(self, key: Key) -> None:
        self._key = key
        self._generators: dict[Distribution | None, np.random.Generator] = {}
        self.random = lambda: self._generator(None).random(self.count)
        self.draw = lambda law: law.sample(self._generator(law), self.count)

    def _generator(self, law: Distribution | None) -> np.random.Generator:
        if law not in self._generators:
            key = self._key if law is None else self._key.child("draw", 0)
            self._generators[law] = key.generator()
        return self._generators[law]


def _next_fates(asked: list[_FaultOnLink], count: int) -> Iterable[Any]:
    """Memoryless faults can be asked about many messages at once, before any is sent."""
    lost, delay, duplicates, absent = Fate()
    for each in asked:
        each.message.count = count
        fate = each.fault.fate(each.message)
        if fate is not None:
            check_fate(each.fault, fate)
            lost = lost | fate.lost
            delay = delay + fate.delay
            duplicates = duplicates + fate.duplicates
            absent = absent | fate.absent
    only_loses = not any(map(np.count_nonzero, (delay, duplicates, absent)))
    if only_loses:
        return [LOST if one else UNHARMED for one in np.broadcast_to(lost, count).tolist()]
    delay = np.rint(delay * 1e9).astype(np.int64)
    columns = [_for_each_message(answer, count) for answer in (lost, delay, duplicates, absent)]
    return zip(*columns, strict=True)


def _for_each_message(answer: Any, count: int) -> Iterable[Any]:
    """A fault may answer with an array, or with one value for all the messages."""
    plain = np.asarray(answer).tolist()
    return plain if isinstance(plain, list) else repeat(plain, count)
