"""What one trial leaves, and what a batch of them sends back from a worker."""

from typing import Any, Literal

from pydantic import Field

from ddps_sim.results.base import HowFarOff, Number, Numbers, Record
from ddps_sim.results.replay_records import AgentCurves, ReplayRecord

# The worst first.
Verdict = Literal["stalled", "unstable", "biased", "undecided", "tracking", "converging"]
FINE: tuple[Verdict, ...] = ("tracking", "converging")


class Span(Record):
    """The mean and the longest of some durations, in seconds."""

    mean: float
    max: float


class Timing(Record):
    """How long a round, a wait and a message took."""

    round: Span
    wait: Span
    latency: Span


class Messages(Record):
    """How many messages were sent, and how they ended."""

    sent: int
    delivered: int
    dropped: int
    late: int
    redundant: int


class Overhead(Record):
    """The counts of extra copies and of acknowledgements."""

    duplicates: int
    retransmissions: int
    acks: int


class Mass(Record):
    """The length of each account of the mass ledger."""

    in_flight: Number
    lost: Number
    duplicated: Number
    altered: Number


class Updates(Record):
    """The fewest and the most updates by one agent, and when the first agent finished."""

    fewest: int
    most: int
    first_done: float


class Survivors(Record):
    """How the honest, living agents did against the optimum of their own data."""

    residual: Number
    value: float
    connected: bool
    to_the_gone: float | None = None


class Scores(Record):
    """How well a point fits the held-out rows."""

    loss: Number
    accuracy: float | None


class Wait(Record):
    """An agent that waits for a message in a stalled trial."""

    round: int
    agent: str
    sender: str = Field(alias="for")


class History(Record):
    """One trial's sampled rounds, as in history.csv. The user's own metrics are further keys."""

    round: list[int]
    time: list[float]
    messages: list[int]
    residual: list[float]
    gap: list[float]
    consensus: list[float]
    lost_mass: list[float]
    bytes: list[int] = []
    movement: list[float] = []


class Trial(HowFarOff):
    """What is saved of one trial."""

    verdict: Verdict = "undecided"
    """Its own verdict. One that was not run on has the run's, unless it stalled or blew up."""
    consensus: Number
    """‖X − 1x̄‖_F over the residual's denominator, where x̄ is the agents' mean."""
    gap: Number
    """f(P[x̄]) − f*, or null if there is no optimum."""
    agents_measured: int
    """How many agents those figures cover: the honest, living ones."""
    agents_left_out: list[str]
    """The first 50 of the others."""
    agents_gone: list[str]
    """The first 50 that have crashed for good."""
    all_gone: bool = False
    """Whether every agent has."""
    survivors: Survivors | None = None
    """If some agents lie or are gone: the residual to the optimum of the others' data alone, f
    there, and whether those agents are still strongly connected. The last is their distance from
    the last estimates of the dead, on the residual's scale."""
    test: Scores | None = None
    """The mean loss and the accuracy of x̄ on the held-out rows."""
    metrics: dict[str, Number] = {}
    """The last value of each of your own metrics."""
    final: dict[str, Number] = {}
    """The last value of each column of its history."""
    x: list[Numbers] | None
    """The final estimates, one row an agent; null if the study's would pass a million numbers."""
    rounds: int
    """The last round in which an agent updated."""
    waits: list[Wait]
    """Who waits for whom, if it stalled."""
    sim_time: float
    """The time of the last update."""
    wall_time: float
    """Its share of the time that its batch took."""
    timing: Timing
    """How long a round, a wait and a message took: the `mean` and `max` of each."""
    rounds_to_tolerance: int | None
    """The round from which it stayed within `tolerance`."""
    time_to_tolerance: float | None
    """The time of that round."""
    messages: Messages
    """Every copy sent ends as one of the other four. A late one is late even if it is used. A
    redundant one is discarded by the retransmitting link layer."""
    bytes_sent: int | None = None
    """The messages sent times their size."""
    overhead: Overhead
    """The first two are among those sent, and the acknowledgements are besides."""
    mass: Mass | None
    """The length of each account of the [ledger](details.md#the-mass-ledger)."""
    distortion: dict[str, Number] = {}
    """For each payload fault, its mean change to a message, on the residual's scale."""
    updates: Updates
    """The fewest and the most by one agent, and when the first to finish made its last."""
    silent_links: int
    """How many links delivered nothing in the last quarter."""
    fingerprint: str
    """A hash of the timeline."""

    @property
    def has_stalled(self) -> bool:
        return bool(self.waits) or self.all_gone

    def last(self, measure: str) -> float | None:
        """The value of a column of the history, or of rounds- or time-to-tolerance."""
        if measure in ("residual", "rounds-to-tolerance", "time-to-tolerance"):
            return getattr(self, measure.replace("-", "_"))
        return self.final[measure]


class Diagnostics(Record):
    """What a verdict and its cause may need of a trial, besides what is saved."""

    errors: list[float]  # at each sample, as the target measures them
    state_size: float  # the largest number in the algorithm's state, at the end
    least_weight: float | None  # that a method which divides by a pushed weight has had
    crashes: int
    standing_error: float = 0.0  # of agents that stand still in its second half


class BatchRecord(Record):
    """What a worker sends back, and a checkpoint keeps."""

    trials: list[Trial]
    histories: list[History]
    diagnostics: list[Diagnostics]
    agents: AgentCurves | None
    replay: ReplayRecord | None
    basis: list[list[float]] | None  # of the replay's plane
    survivors_optimum: list[float] | None = None  # of the first trial, if some agents lie or die
    changes: list[tuple[int, float, bool]]  # of the first trial: agent, time, alive
    drew_numbers: bool
    why_in_python: str | None = None  # if the rule was not played from its recording
    iterates: list[Any] = Field([], exclude=True)  # each trial's [round, agent, feature]
