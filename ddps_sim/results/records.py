"""What a study leaves. Saving, loading and the manual's tables all follow from these classes.

A field that is added needs a default, so that older results still load.
"""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

FORMAT = 1
Verdict = Literal["stalled", "unstable", "biased", "undecided", "converging"]  # the worst first
Number = Annotated[float, BeforeValidator(lambda value: math.nan if value is None else value)]
Numbers = list[float | None]  # both are saved with null for whatever overflowed
Interval = Annotated[list[Number], Field(min_length=2, max_length=2)] | None


class Record(BaseModel):
    model_config = ConfigDict(extra="allow", defer_build=True)

    def plain(self) -> dict[str, Any]:
        return self.model_dump(exclude_unset=True, by_alias=True)

    def to_json(self) -> str:
        """Strict JSON in plain ASCII, which any terminal and pipe can take."""
        return self.model_dump_json(exclude_unset=True, by_alias=True, ensure_ascii=True)


class Span(Record):
    mean: float
    max: float


class Timing(Record):
    round: Span
    wait: Span
    latency: Span


class Messages(Record):
    sent: int
    delivered: int
    dropped: int
    late: int
    redundant: int


class Overhead(Record):
    duplicates: int
    retransmissions: int
    acks: int


class Mass(Record):
    in_flight: Number
    lost: Number
    duplicated: Number
    altered: Number


class Updates(Record):
    fewest: int
    most: int
    first_done: float


class Survivors(Record):
    residual: Number
    value: float
    connected: bool
    to_the_gone: float | None = None


class Scores(Record):
    loss: Number
    accuracy: float | None


class Wait(Record):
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


class Trial(Record):
    verdict: Verdict = "undecided"
    """Its own verdict."""
    residual: Number
    """‖X − 1x*‖_F / ‖X⁰ − 1x*‖_F. If the agents start at x*, the root-mean-square distance."""
    consensus: Number
    """‖X − 1x̄‖_F over the same denominator, where x̄ is the agents' mean."""
    gap: Number
    """f(P[x̄]) − f*."""
    agents_measured: int
    """How many agents those three cover: the honest, living ones."""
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
    """The round from which the residual stayed within `tolerance`."""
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
    """The length of each account of the [ledger](diagnosis.md#the-mass-ledger)."""
    distortion: dict[str, Number] = {}
    """For each payload fault, its mean change to a message, on the residual's scale."""
    updates: Updates
    """The fewest and the most by one agent, and when the first to finish made its last."""
    silent_links: int
    """How many links delivered nothing in the last quarter."""
    fingerprint: str
    """A hash of the timeline."""


class Band(Record):
    median: Numbers
    low: Numbers | None = None
    high: Numbers | None = None


class Curves(Record):
    round: list[int] = Field(min_length=1)
    time: Band
    messages: Band
    residual: Band
    gap: Band
    consensus: Band
    lost_mass: Band
    bytes: Band | None = None


class Rate(Record):
    best_gap: Numbers
    slope: float | None


class Ratio(Record):
    ratio: Number
    interval: Interval


class SweepPoint(Record):
    group: str
    point: dict[str, Any] = Field(min_length=1)
    tuned: list[str] = []


class AgentCurves(Record):
    names: list[str]
    round: list[int]
    residual: list[Numbers]  # each is [agent][sample]
    disagreement: list[Numbers]
    surplus: list[Numbers] | None = None
    x1: list[Numbers] | None = None
    x2: list[Numbers] | None = None
    numbers: list[int] | None = None  # of these agents
    own_loss: Numbers | None = None  # at the mean of the last estimates
    optimal_loss: Numbers | None = None

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        for table in (self.residual, self.disagreement, self.surplus, self.x1, self.x2):
            if table is not None and list(map(len, table)) != [len(self.round)] * len(self.names):
                raise ValueError("its curves differ in length")
        return self


class Frames(Record):
    round: list[int] = Field(min_length=1)
    time: list[float]
    residual: Numbers
    points: list[list[Numbers]]  # [frame][agent]: its estimate in the plane
    arrows: list[list[Numbers]] | None  # its surplus
    lost: list[Numbers] | None  # the norm of the mass that was meant for it, and is gone
    waiting: list[Numbers] | None  # or that running sums will yet bring


class Plane(Record):
    projected: bool
    outline: list[Numbers] | None
    own: list[Numbers] | None
    optimum: Numbers
    predicted: Numbers | None


class Mark(Record):
    what: str
    time: float
    round: int


class Replay(Record):
    """Agents are numbered by their place in `agents`."""

    start: float
    end: float
    waits: bool  # for messages, and not for the clock
    agents: list[int]
    links: list[tuple[int, int]]
    errors: Numbers  # as the window opens
    cycles: list[tuple[int, float, float, float | None, float | None]]  # began, sent, updated
    messages: list[tuple[int, int, float, float, str, int]]  # from, to, sent, due, outcome, round
    changes: list[tuple[int, float, bool]]  # agent, time, alive
    frames: Frames | None = None
    plane: Plane | None = None


class Solution(Record):
    x: list[float] = Field(min_length=1)
    value: float
    accuracy: float | None
    method: str
    unique: bool
    test: Scores | None = None


class Outcome(Record):
    residual: Number
    verdict: Verdict


class LinkEffect(Record):
    link: tuple[str, str]
    residual: Number  # of the first trial, with this link spared


class Cause(Record):
    what: str
    fault: str | None
    basis: Literal["measured", "declared", "compared", "experiment"]
    without: Outcome | None = None
    links: list[LinkEffect] = []


class Remedy(Outcome):
    set: dict[str, Any]
    unset: list[str]
    sim_time: float
    bytes_sent: float


class Reading(Record):
    """What a probe measured."""

    growth: float | None = None  # of disagreement in a round, as a logarithm
    grows: bool = False
    mixes: bool = False
    weights: list[float] | None = None
    error: float | None = None  # of a weight


class PlannedRun(Record):
    name: str
    """As in the scenario, with its point of a sweep."""
    engine: str
    """`simpy` or `array`."""
    algorithm: str
    """Its kind."""
    algorithm_keys: dict[str, Any] | None = None
    """The algorithm's keys, with every automatic choice made."""
    mode: str
    """`sync`, `slotted` or `async`."""
    epsilon: float | None
    """ε, if the algorithm has one."""
    sweep: SweepPoint | None
    """The name of the run that was swept, this one's values, and the keys named in `best`."""
    ideal: str = "ideal"
    """The name of the run that it is measured against."""
    optimum: Solution | None = None
    """Its own, if a sweep gave it another network, problem or seed."""
    message_bytes: int | None = None
    """The size of a message."""
    staleness: float
    """The forecast age of a message when it is used, in rounds."""
    choices: list[str]
    """What was chosen automatically, and why."""
    warnings: list[str]
    """What looked wrong beforehand."""
    breaks: list[str]
    """The paper's assumptions that it breaks."""
    predicted_residual: float | None
    """The [floor](diagnosis.md#the-floor) at which the residual will settle."""
    predicted_uncertainty: float | None = None
    """Its standard error, if it is from the probe and not from a closed form."""
    weights: list[float] | None
    """nπ: how much each agent's data counts, for up to 1,000 agents."""
    weighting: str | None
    """The same in words."""


class Run(PlannedRun):
    verdict: Verdict
    """The commonest among its trials."""
    best: bool | None = None
    """In a sweep with `best`: whether it won."""
    verdicts: dict[Verdict, int] = Field(min_length=5)
    """The count of trials by verdict."""
    summary: str
    """The verdict in a sentence."""
    evidence: list[str]
    """What it rests on."""
    advice: str
    """What to try."""
    causes: list[Cause] = []
    """The strongest first. `fault` is a kind or null. The last two keys come from `--explain`."""
    remedies: list[Remedy] = []
    """Those that `--explain` tried, the best first. `set` has the keys of a sweep."""
    decided_after: int | None = None
    """The rounds that `--explain` ran on to. The verdicts and their words are then of that run."""
    residual: Number
    """Each is the median over trials."""
    gap: Number
    consensus: Number
    sim_time: float
    rounds_to_tolerance: float | None
    time_to_tolerance: float | None
    residual_interval: Interval
    """The 95% interval of the median, from six trials on."""
    versus_ideal: Ratio
    """The median of each trial's residual over the ideal's, and its interval."""
    rate: Rate
    """The best gap so far, and its power of k over the last tenfold of rounds."""
    curves: Curves
    """The history's `median` and, with several trials, `low` and `high`."""
    agents: AgentCurves | None
    """Each agent's curves in the first trial, and its own loss."""
    marks: list[Mark] = []
    """The crashes and restarts of the first trial, and when other faults begin and end."""
    replay: Replay | None
    """What the report's replay shows of the first trial."""
    trials: list[Trial] = Field(min_length=1)
    """One entry each."""

    @model_validator(mode="after")
    def _one_length(self) -> Self:
        bands = (band for _, band in self.curves if isinstance(band, Band))
        lengths = {len(line) for band in bands for _, line in band if line is not None}
        if lengths | {len(self.rate.best_gap) + 1} != {len(self.curves.round)}:
            raise ValueError("its curves differ in length")
        return self


class StepKeys(Record):
    scale: float
    power: float


class AlgorithmKeys(Record):
    kind: str
    step: StepKeys


class SetKeys(Record):
    kind: str


class ProblemKeys(Record):
    kind: str
    constraint: SetKeys
    l1: float
    l2: float


class ReportKeys(Record):
    rates: bool
    measure: Literal["residual", "rounds-to-tolerance", "time-to-tolerance"] = "residual"


class ResolvedScenario(Record):
    """The keys that reports read. The others are kept as they are."""

    name: str
    seed: int
    rounds: int
    trials: int
    tolerance: float
    problem: ProblemKeys
    algorithm: AlgorithmKeys
    report: ReportKeys


class NetworkSize(Record):
    agents: int
    links: int


class ProblemSize(Record):
    samples: int
    features: int


class Description(Record):
    latency: str
    compute: str
    names: list[str]
    places: list[Numbers] | None
    outline: list[tuple[float, float]] | None
    notes: list[str]


class Overview(Record):
    format: int
    """Of the file."""
    versions: dict[str, str]
    """Of Python and the main packages."""
    scenario: ResolvedScenario
    """With defaults filled in, sweeps expanded, and each run's automatic choices made."""
    network: NetworkSize
    """Its size."""
    problem: ProblemSize
    """Its size."""
    optimum: Solution
    """The centralised answer, and [how sure it is](problems.md#the-optimum)."""
    setup: Description
    """The agents' names, notes on what was read, and what the pictures need."""


class StudyRecord(Overview):
    digest: str
    """A hash of the scenario, its data and its plugins."""
    files: dict[str, str] | None = None
    """A checksum of each data file, by the name that the scenario gives it."""
    folder: str = ""
    """Where those names start, from the folder in which the study was run."""
    runs: list[Run] = Field(min_length=1)
    """The ideal first."""


class Analysis(Record):
    strongly_connected: bool
    unbalanced_agents: int
    doubly_stochastic: bool
    in_degree: tuple[int, int]
    out_degree: tuple[int, int]
    log10_paper_bound: float
    epsilon_limit: float
    epsilon_best: float
    mixing_rate: float


class CheckedRun(PlannedRun):
    epsilon_limit: float | None
    memory: float  # estimated, in bytes


class CheckRecord(Overview):
    analysis: Analysis
    runs: list[CheckedRun]


class LimitPoint(Record):
    value: Any
    residual: Number
    stalled: bool
    holds: bool


class LimitRecord(Record):
    run: str
    key: str
    tolerance: float
    outcome: Literal["crosses", "holds", "fails", "not monotone"]
    holds: Any
    fails: Any
    points: list[LimitPoint]


class BatchRecord(Record):
    """What a worker sends back, and a checkpoint keeps."""

    trials: list[Trial]
    histories: list[History]
    agents: AgentCurves | None
    replay: Replay | None
    basis: list[list[float]] | None  # of the replay's plane
    changes: list[tuple[int, float, bool]]  # of the first trial: agent, time, alive
    drew_numbers: bool
    reading: Reading | None  # of its first trial
    iterates: list[Any] = Field([], exclude=True)  # each trial's [round, agent, feature]
