"""What a study leaves. Saving, loading and the manual's tables all follow from these classes."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from ddps_sim.core.columns import GRADIENTS, HELD_OUT
from ddps_sim.results.base import HowFarOff, Interval, Number, Numbers, Record
from ddps_sim.results.replay_records import AgentCurves, Mark, ReplayRecord
from ddps_sim.results.trial_records import Scores, Trial, Verdict

FORMAT = 1
# The columns of the history that have a field of their own in `Curves`.
FIELDS_OF_CURVES = {
    **{name: name for name in ("time", "messages", "residual", "gap", "consensus")},
    **{name: name for name in ("lost_mass", "bytes")},
    GRADIENTS: "gradients",
    HELD_OUT["loss"]: "held_out_loss",
    HELD_OUT["accuracy"]: "held_out_accuracy",
}


class Band(Record):
    """A curve over trials: their median and, if there are several, their central 80%."""

    median: Numbers
    low: Numbers | None = None
    high: Numbers | None = None


class Curves(Record):
    """A run's history, with a band for each column."""

    round: list[int] = Field(min_length=1)
    time: Band
    messages: Band
    residual: Band
    gap: Band
    consensus: Band
    lost_mass: Band
    bytes: Band | None = None
    gradients: Band | None = None
    held_out_loss: Band | None = None
    held_out_accuracy: Band | None = None
    others: dict[str, Band] = {}  # by the name of the column, such as a metric of the user's own

    def band(self, column: str) -> Band | None:
        if column in self.others:
            return self.others[column]
        return getattr(self, FIELDS_OF_CURVES[column]) if column in FIELDS_OF_CURVES else None


class Rate(Record):
    """How fast the objective gap falls."""

    best_gap: Numbers
    slope: float | None


class Ratio(Record):
    """The median of each trial's residual over another run's, and its 95% interval."""

    ratio: Number
    interval: Interval


class SweepPoint(Record):
    """A run's place in a sweep."""

    group: str
    point: dict[str, Any] = Field(min_length=1)
    tuned: list[str] = []


class Solution(Record):
    """The optimum, as a centralised solver found it."""

    x: list[float] = Field(min_length=1)
    value: float
    accuracy: float | None
    method: str
    unique: bool
    test: Scores | None = None


class Outcome(HowFarOff):
    """What a run came to."""

    verdict: Verdict


class LinkEffect(HowFarOff):
    """What the first trial comes to if a fault spares one link."""

    link: tuple[str, str]


class CauseRecord(Record):
    """One cause of a verdict, and how it is known."""

    what: str
    fault: str | None
    basis: Literal["measured", "declared", "compared", "experiment"]
    without: Outcome | None = None
    links: list[LinkEffect] = []


class RemedyRecord(Outcome):
    """A change of keys that `--explain` tried, and what the run then came to and cost."""

    set: dict[str, Any]
    unset: list[str]
    sim_time: float
    bytes_sent: float


class Checked(HowFarOff):
    """How far a run was taken for its verdict, and how far off it was there."""

    rounds: int
    trials: int = 1  # the first so many


class GrowthRecord(Record):
    """How fast the logarithm of a small disturbance rises in each round."""

    rate: float | None  # None if only its sign is known
    error: float | None
    sign: Literal["grows", "dies away", "unsure"]
    basis: Literal["exact", "estimated", "measured"]


class Control(Outcome):
    """The outcome of a run's own method on a perfect network, and how the run compares."""

    ratio: Number
    interval: Interval
    is_ideal: bool
    checked: Checked


class PlannedRun(Record):
    """What is known of a run before it is simulated."""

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
    """Its own, if a sweep gave it another network, problem or seed, or if it is measured against
    its honest agents."""
    measure: str | None = None
    """What its verdict goes by: `residual`, or `gap` if the minimiser is not unique, or
    `stationarity` if there is no optimum."""
    own_keys: list[str] | None = None
    """The keys that the run gave itself. It took the others from the top of the scenario."""
    message_bytes: int | None = None
    """The size of a message."""
    staleness: float
    """The forecast age of a message when it is used, in rounds."""
    choices: list[str]
    """What was chosen automatically, and why."""
    warnings: list[str]
    """What looked wrong beforehand."""
    breaks: list[str]
    """For D-DPS, the paper's assumptions that it breaks."""
    predicted_residual: float | None
    """The [floor](diagnosis.md#the-floor) at which the residual will settle."""
    predicted_uncertainty: float | None = None
    """How far off it may be, if it was measured and is not from a closed form."""
    weights: list[float] | None
    """nπ: how much each agent's data counts, for up to 1,000 agents."""
    weighting: str | None
    """The same in words."""


class RunRecord(HowFarOff, PlannedRun):
    """A run that has been simulated and judged. Its figures are the medians of its trials."""

    verdict: Verdict
    """The commonest among its trials."""
    path: Literal["compiled", "python"] | None = None
    """Whether its rule was [played in a compiled loop](performance.md#the-two-paths), or called
    in Python for every round."""
    why_in_python: str | None = None
    """What kept it from the compiled path."""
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
    causes: list[CauseRecord] = []
    """The strongest first. `fault` is a kind or null. `without` is what the run came to with that
    cause taken away, and `links` comes from `--explain`."""
    remedies: list[RemedyRecord] = []
    """Those that `--explain` tried, the best first. `set` has the keys of a sweep."""
    checked: Checked | None = None
    """How far its first `trials` were run for the verdict, and their median residual there."""
    growth: GrowthRecord | None = None
    """Whether a [small disturbance](diagnosis.md#stability) grows: the `rate` of its logarithm in
    each round, with its `error` at 99.9% confidence. It is null if the error left no doubt."""
    control: Control | None = None
    """The same method, with the same keys, on a perfect network. `ratio` is the median of each
    trial's residual over the control's. `is_ideal` says whether that is just the ideal run."""
    tuned_control: Ratio | None = None
    """For a run that won a tuning: the same ratio, to the best of its rivals' controls."""
    decided_after: int | None = None
    """The rounds that `--explain` ran on to, if the usual look-ahead could not decide."""
    measured: Number | None = None
    """The median of `report.measure`, if that is a column of the history."""
    higher_is_better: bool = False
    """Whether `report.measure` is a score, such as an accuracy."""
    gap: Number
    """Each is the median over trials."""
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
    """For each column of the history, its `median` and, with several trials, `low` and `high`."""
    agents: AgentCurves | None
    """Each agent's curves in the first trial, and its own loss."""
    marks: list[Mark] = []
    """The crashes and restarts of the first trial, and when other faults begin and end."""
    replay: ReplayRecord | None
    """What the report's replay shows of the first trial."""
    trials: list[Trial] = Field(min_length=1)
    """One entry each."""

    @model_validator(mode="after")
    def _one_length(self) -> Self:
        bands = [band for _, band in self.curves if isinstance(band, Band)]
        bands += self.curves.others.values()
        lengths = {len(line) for band in bands for _, line in band if line is not None}
        lengths.add(len(self.rate.best_gap) + 1)  # it has no round 0
        if lengths != {len(self.curves.round)}:
            raise ValueError("its curves differ in length")
        return self


class StepKeys(Record):
    """The saved keys of the step that reports read."""

    scale: float
    power: float
    offset: float | None = None
    warmup: int | None = None
    milestones: list[int] | None = None
    schedule: list[float] | None = None


class AlgorithmKeys(Record):
    """The saved keys of the algorithm that reports read."""

    kind: str
    step: StepKeys


class SetKeys(Record):
    """The saved keys of a constraint set that reports read."""

    kind: str


class ProblemKeys(Record):
    """The saved keys of the problem that reports read."""

    kind: str
    constraint: SetKeys | list[SetKeys]
    l1: float
    l2: float


class ReportKeys(Record):
    """The saved keys of the [report] table."""

    rates: bool
    x_axis: Literal["log", "linear"] = "log"
    measure: str = "residual"
    verdicts: bool | None = None


class RunKeys(Record):
    """The saved keys of a [[run]] that reports read."""

    name: str
    faults: list[dict[str, Any]] = []
    protocol: dict[str, Any] = {}

    def value_of(self, dotted_key: str) -> Any:
        """None if it has no such key."""
        value: Any = self.plain()
        for name in dotted_key.split("."):
            value = value.get(name) if isinstance(value, dict) else None
        return value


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
    run: list[RunKeys] = []


class NetworkSize(Record):
    """How many agents and links the network has."""

    agents: int
    links: int


class ProblemSize(Record):
    """How many rows and features the data has."""

    samples: int
    features: int


class Description(Record):
    """What a report needs to describe and draw the set-up."""

    latency: str
    compute: str
    names: list[str]
    places: list[Numbers] | None
    outline: list[tuple[float, float]] | None
    notes: list[str]


class Overview(Record):
    """What the results of a study and of `check` both begin with."""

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
    optimum: Solution | None
    """The centralised answer, and [how sure it is](#finding-the-optimum). If it moves, this is
    where it starts. It is null if `problem.convex` is false."""
    setup: Description
    """The agents' names, notes on what was read, and what the pictures need."""

    @property
    def shortfall(self) -> str:
        """The name of the figure that its runs are compared by."""
        return "residual" if self.optimum else "stationarity"


class StudyRecord(Overview):
    """The whole of results.json."""

    digest: str
    """A hash of the scenario, its data and its plugins."""
    files: dict[str, str] | None = None
    """A checksum of each data file, by the name that the scenario gives it."""
    folder: str = ""
    """Where those names start, from the folder in which the study was run."""
    runs: list[RunRecord] = Field(min_length=1)
    """The ideal first."""
    worst: str | None = None
    """If `worst` made the study: what its search found, and how far that went."""

    def keys_of(self, run: PlannedRun) -> RunKeys:
        """An ideal run has no table of its own."""
        own = (keys for keys in self.scenario.run if keys.name == run.name)
        return next(own, RunKeys(name=run.name))

    @property
    def has_rates(self) -> bool:
        """Whether the best gap so far is to be shown."""
        return self.scenario.report.rates and self.optimum is not None

    @property
    def measure(self) -> str:
        """What the verdicts go by. Release 0.3.0 and those before it did not save that."""
        is_one_of_many = self.optimum and not self.optimum.unique
        return self.runs[0].measure or ("gap" if is_one_of_many else "residual")
