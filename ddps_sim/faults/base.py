"""The interface that built-in faults and plugins share."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from ddps_sim.core.distributions import Distribution
from ddps_sim.core.errors import InputError
from ddps_sim.core.graph import Graph, Name
from ddps_sim.core.hooks import hooks, writes
from ddps_sim.core.parts import Part, Remedy, misbehaved
from ddps_sim.core.protocol import Rules
from ddps_sim.core.units import Duration, Rate
from ddps_sim.faults.compiled_fates import CompiledFate

ENDLESS = 1000  # so many restarts are taken to go on for ever


def _not_a_count(aim: Any) -> Any:
    if isinstance(aim, int):
        raise InputError(
            f"{aim} could be a name, a count or a fraction",
            'Give a list in square brackets, or a random fraction such as "30%".',
        )
    return aim


class Fate(NamedTuple):
    """One fault's verdict on one message. The verdicts of all faults add up."""

    lost: Any = False
    delay: Any = 0.0  # seconds
    duplicates: Any = 0
    absent: Any = False  # the link is down and both ends know, so nothing is sent


class Rescue(Fate):
    """The verdict that undoes what earlier faults did to lose a message."""


class Query:
    """What a fault sees when it is asked about one link or one agent.

    For a `vectorised` fault in the array engine, what differs between them is an array.
    """

    round: Any
    """The present round, counted from 1."""
    nanoseconds: Any
    """The present time, in whole nanoseconds."""
    memory: Any = None
    """Anything that the fault wants to remember about this link or agent in this trial. It is None
    at first."""
    random: Callable[[], Any]
    """Gives a number between 0 and 1, from this link's or agent's own stream."""
    draw: Callable[[Distribution], Any]
    """Takes a distribution, and gives a random duration in seconds from the same stream."""

    @property
    def time(self) -> Any:
        """The present time, in seconds."""
        return self.nanoseconds / 1e9


class Message(Query):
    """A message as it leaves its sender."""

    link: Any
    """The number of its link, from 0."""
    sender: Any
    """A name, as a string."""
    receiver: Any
    """A name, as a string."""
    attempt: int = 1
    """Which try this is. It is 1 unless the message is being sent again."""
    size: int
    """In bytes."""
    lost: Any
    """Whether a fault before this one in the list has lost it."""
    delay: Any
    """The seconds that those faults have added."""


class Work(Query):
    """An agent as it starts to compute."""

    agent: Any
    """Its name, as a string."""


DrawRows = Callable[[np.random.Generator, int, int], np.ndarray]
"""Takes a link's generator, a count of messages and their width. Gives a row for each message."""


class Payloads:
    """One of the algorithm's values, in all the messages that a fault strikes in a round."""

    name: str
    """Which of the algorithm's values this is, such as x."""
    round: int
    """Counted from 1."""
    values: np.ndarray
    """The numbers that are sent, with a row for each message. The fault may change this copy."""
    link: Any
    """The number of each message's link."""
    sender: Any
    """The name of each message's sender."""
    receiver: Any
    """The name of each message's receiver."""
    weight: Any
    """Each message's weight in A, on a network with no faults."""
    honest: Any
    """What the honest agents send in this round, with a row for each that is alive. If one sends
    different things down its links, its row is their mean."""
    honest_agents: Any
    """The name of each row of `honest`."""
    generators: Any  # each link's own

    def draw(self, draw: DrawRows) -> np.ndarray:
        """A row of random numbers for each message, from its link's own stream."""
        raise NotImplementedError

    def random(self) -> np.ndarray:
        """Numbers that are uniform on [0, 1), in the shape of `values`."""
        return self.draw(_uniform_rows)

    def normal(self) -> np.ndarray:
        """Standard normal numbers, in the same shape."""
        return self.draw(_normal_rows)


def _uniform_rows(generator: np.random.Generator, count: int, width: int) -> np.ndarray:
    return generator.random((count, width))


def _normal_rows(generator: np.random.Generator, count: int, width: int) -> np.ndarray:
    return generator.standard_normal((count, width))


class Fault(Part):
    """What every fault has: whom it strikes, and when."""

    links: Annotated[list[tuple[Name, Name]] | Rate | None, BeforeValidator(_not_a_count)] = None
    """The links struck: a list of [sender, receiver], or a random fraction. Unset: all."""
    agents: Annotated[list[Name] | Rate | None, BeforeValidator(_not_a_count)] = None
    """The agents struck: a list, or a random fraction. A link fault strikes their links both
    ways, and a payload fault what they send."""
    start: Duration = 0.0
    """When the fault begins, in simulated time."""
    end: Duration | None = None
    """When it is over. Unset: never."""

    vectorised: ClassVar[bool] = False
    """Whether its method also works on arrays, so that the array engine can run it."""

    memoryless: ClassVar[bool] = False
    """Whether a vectorised answer rests on one random draw and nothing else that changes. It can
    then be asked about many coming messages or rounds at once."""

    healthy: ClassVar[bool] = False
    """Whether it describes the link as it is, so that an automatic period always allows for it."""

    @model_validator(mode="after")
    def _aimed_once(self) -> Self:
        if self.links is not None and self.agents is not None:
            raise InputError("it has both links and agents", "Keep one, or write two faults.")
        if self.end is not None and self.end <= self.start:
            raise InputError("it ends before it starts", "Make end later than start.")
        return self

    @property
    def timed(self) -> bool:
        return self.start > 0 or self.end is not None

    @property
    def aimed_at_random(self) -> bool:
        return isinstance(self.links, float) or isinstance(self.agents, float)

    @property
    def silences(self) -> bool:
        """Whether it can lose a message or stop an agent."""
        return False

    def broken_assumption(self, rules: Rules) -> str | None:
        """Which of the paper's assumptions it breaks, in words. `rules` is the run's protocol, and
        has its `mode`."""
        return None

    def delivery_rate(self) -> Any:
        """The mean number of copies that arrive for each message, for the closed-form floor."""
        return None

    def remedies(self) -> list[Remedy]:
        """What `--explain` should try against it. Each is a dict of dotted keys and their new
        values. A key with no dot is the fault's own."""
        return []

    def acts_within(self, rounds: int) -> bool:
        """If it returns False, the report warns that the fault never acts."""
        return True

    def prepared(self, folder: Path, notes: list[str]) -> Self:
        """A copy of the fault with its files read, which can travel to a worker with no disk. A key
        that it reads, and that names a file, is treated as a path when a scenario is saved."""
        return self

    def placed(self, graph: Graph) -> Self:
        """A copy of the fault with whatever it needs to know of the graph."""
        return self

    def struck_agents(self, graph: Graph, generator: np.random.Generator) -> np.ndarray:
        return _mask(self.agents, graph.agents, graph.agent, generator)

    def struck_links(self, graph: Graph, generator: np.random.Generator) -> np.ndarray:
        if self.agents is None:
            return _mask(self.links, graph.links, lambda pair: graph.link(*pair), generator)
        agents = self.struck_agents(graph, generator)
        return agents[graph.senders] | agents[graph.receivers]


def _mask(aim: Any, count: int, find: Callable[[Any], int], rng: np.random.Generator) -> np.ndarray:
    """Which of `count` things are struck: all, a random fraction, or those that are named."""
    mask = np.full(count, aim is None)
    if isinstance(aim, float):
        chosen = round(aim * count)
        if aim > 0:
            chosen = max(chosen, 1)
        mask[rng.permutation(count)[:chosen]] = True
    elif aim is not None:
        mask[[find(name) for name in aim]] = True
    return mask


class LinkFault(Fault):
    """Decides when, whether and how often a message arrives."""

    both_ways: bool = False
    """Give the two directions of an edge the same fate in each round. Aiming it at one direction
    then strikes both."""

    loses: ClassVar[bool] = True
    """Whether it can lose a message. If none can, the default mode is sync."""
    queues: ClassVar[bool] = False
    """Whether one message holds up the next. It is then refused with a rule that can be silent."""
    by_chance: ClassVar[bool] = True
    """Whether its answers may be random."""

    @property
    def by_round(self) -> bool:
        """Whether it is asked once in every round, even if nothing is sent, so that links which
        share their random numbers stay in step."""
        return hooks(self).both_ways and hooks(self).by_chance

    def shared_with(self, pair: tuple[int, int]) -> tuple[int, ...]:
        """If it goes by round: what names the random numbers of the link between these agents."""
        return tuple(sorted(pair))

    def struck_links(self, graph: Graph, generator: np.random.Generator) -> np.ndarray:
        if not (hooks(self).both_ways and isinstance(self.links, float)):
            return super().struck_links(graph, generator)
        edges, edge_of = np.unique(graph.leading, return_inverse=True)
        return _mask(self.links, len(edges), int, generator)[edge_of]

    def mend_for_symmetry(self, graph: Graph, rules: Rules, struck: np.ndarray) -> str | None:
        """What it would take for symmetric weights to stay symmetric under it, if they do not."""
        rate = hooks(self).delivery_rate()
        if not hooks(self).broken_assumption(rules):
            return None
        if rate is not None and np.min(rate) >= 1:
            return None
        lopsided = hooks(self).by_chance or bool((struck != struck[graph.reverse]).any())
        mends = []
        if lopsided and not hooks(self).both_ways:
            mends.append("both_ways = true on the fault")
        if self.silences and rules.hold:
            mends.append('protocol.missing = "skip"')
        return " and ".join(mends) or None

    @property
    def silences(self) -> bool:
        return self.loses

    def broken_assumption(self, rules: Rules) -> str | None:
        made_good = rules.waits_for_all and rules.retry is not None
        return "every message arrives" if self.silences and not made_good else None

    @abstractmethod
    def fate(self, message: Message) -> Fate | None:
        """The verdict on a message. None leaves it alone."""

    def longest_delay(self, size: int) -> float:
        """The seconds that it almost never exceeds for a message of this many bytes. An automatic
        period allows for them."""
        return 0.0

    def compiled(self, size: int) -> CompiledFate | None:
        """A built-in fault that is not memoryless has its `fate` in the compiled loop too."""
        return None


class AgentFault(Fault):
    """Slows an agent or stops it. Override either method, or both."""

    @model_validator(mode="after")
    def _not_on_links(self) -> Self:
        if self.links is not None:
            raise InputError(f"{self.kind} strikes agents, not links", "Aim it with agents.")
        return self

    @property
    def slows(self) -> bool:
        return writes(self, "slowdown")

    @property
    def silences(self) -> bool:
        return writes(self, "downtimes")

    def broken_assumption(self, rules: Rules) -> str | None:
        misses = self.silences or rules.mode != "sync"
        return "every agent takes part in every round" if misses else None

    def slowdown(self, work: Work) -> Any:
        """The factor on this round's compute time."""
        return 1.0

    def largest_slowdown(self) -> float:
        """The most that `slowdown` gives. An automatic period and step allow for it."""
        return 1.0

    def downtimes(self, generator: np.random.Generator) -> Iterable[tuple[float, float | None]]:
        """When one agent stops and restarts, in seconds and in order. None is never."""
        return ()

    def forgets(self) -> bool:
        """Whether an agent restarts from its initial state."""
        return False

    @property
    def forgets_for_ever(self) -> bool:
        """Whether it sends agents back to their start again and again, with no end."""
        restarts = islice(self.downtimes(np.random.default_rng(0)), ENDLESS)
        return self.forgets() and self.end is None and len(list(restarts)) == ENDLESS


class PayloadFault(Fault):
    """Changes the numbers in a message."""

    values: list[str] | None = None
    """Which of the algorithm's values it changes, such as ["x"]. Unset: all."""

    dishonest: ClassVar[bool] = False
    """Whether the senders that it strikes are left out of the metrics."""

    def broken_assumption(self, rules: Rules) -> str | None:
        return "messages arrive intact"

    def distort_all(self, payloads: Payloads) -> np.ndarray:
        """What arrives in place of each row of `payloads.values`. Write this or `distort`."""
        for row, generator in zip(payloads.values, payloads.generators, strict=True):
            changed = self.distort(row, generator)
            if getattr(changed, "shape", None) != row.shape:
                raise misbehaved(self, f"returned {changed!r:.40}, not an array like the one given")
            row[:] = changed
        return payloads.values

    def distort(self, value: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """What arrives in place of one vector on one link."""
        raise NotImplementedError

    def struck_links(self, graph: Graph, generator: np.random.Generator) -> np.ndarray:
        if self.agents is None:
            return super().struck_links(graph, generator)
        return self.struck_agents(graph, generator)[graph.senders]
