"""Link faults that decide when a message arrives."""

from pydantic import Field

from ddps_sim.core.distributions import Constant, RandomDuration, constant
from ddps_sim.core.units import BitRate, Size, nanoseconds
from ddps_sim.faults.base import Fate, LinkFault, Message
from ddps_sim.faults.compiled_fates import QUEUE, CompiledFate

BITS_IN_A_BYTE = 8


class Delay(LinkFault):
    """Adds to the latency."""

    kind = "delay"
    vectorised = True
    memoryless = True
    loses = False
    time: RandomDuration = constant(0.01)
    """How much."""

    def fate(self, message: Message) -> Fate:
        return Fate(delay=message.draw(self.time))

    def longest_delay(self, size: int) -> float:
        return self.time.longest

    def delivery_rate(self) -> float:
        return 1.0


class Jitter(Delay):
    """Adds a different delay to each message, so that one can overtake another."""

    kind = "jitter"
    time: RandomDuration = constant(0.01)
    """The longest delay, all below it being equally likely; or a distribution."""

    def fate(self, message: Message) -> Fate:
        if isinstance(self.time, Constant):
            return Fate(delay=message.random() * self.time.value)
        return super().fate(message)


class Bandwidth(LinkFault):
    """Sends one message at a time. The rest queue, and a full queue drops the newcomer."""

    kind = "bandwidth"
    healthy = True
    queues = True
    by_chance = False
    rate: BitRate = 1e6
    """The speed of the link, such as "1Mbit/s"."""
    size: Size | None = None
    """The size of a message, such as "1.5kB". Unset: 8 bytes for each number in it."""
    queue: int = Field(100, ge=0)
    """How many messages can wait behind the one being sent."""

    def longest_delay(self, size: int) -> float:
        """If the queue is empty, as it stays when rounds are at least this long."""
        return BITS_IN_A_BYTE * (self.size or size) / self.rate

    def compiled(self, size: int) -> CompiledFate:
        return CompiledFate(QUEUE, 0, [nanoseconds(self.longest_delay(size)), self.queue])

    def fate(self, message: Message) -> Fate | None:
        if message.lost:
            return None
        service = nanoseconds(self.longest_delay(message.size))
        joins = message.nanoseconds + nanoseconds(message.delay)
        free_at = message.memory or 0
        backlog = max(0, free_at - joins)
        if backlog > self.queue * service:
            return Fate(lost=True)
        message.memory = joins + backlog + service  # when the link is next free
        return Fate(delay=(backlog + service) / 1e9)
