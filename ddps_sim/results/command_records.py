"""What `check`, `limit` and `worst` find."""

from typing import Any, Literal

from pydantic import Field

from ddps_sim.results.base import HowFarOff, Number, Record
from ddps_sim.results.records import (
    Checked,
    GrowthRecord,
    Outcome,
    Overview,
    PlannedRun,
    RemedyRecord,
    SweepPoint,
)
from ddps_sim.results.trial_records import Verdict


class Analysis(Record):
    """What `check` finds about the graph and its weights."""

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
    """What `check` finds about one run."""

    epsilon_limit: float | None
    epsilon_limit_between: tuple[float, float] | None = None  # if it was measured
    growth: GrowthRecord | None = None
    stability: str | None = None  # the same in words
    memory: float  # estimated, in bytes


class CheckRecord(Overview):
    """All that `check` finds."""

    analysis: Analysis
    runs: list[CheckedRun]


class Searched(Record):
    """What a search found: a pattern of drops, or the places of a fault."""

    tried: int
    """How many candidates were tried."""
    complete: bool
    """Whether that was every candidate."""
    interrupted: bool
    """Whether Ctrl-C ended the search."""
    period: int | None = None
    """The rounds after which the pattern repeats."""
    drops: list[tuple[Any, Any, int]] = []
    """Each is a sender, a receiver, and a round from 1."""
    share: float | None = None
    """Their share of all messages."""
    budget: dict[str, Any] = {}
    """The limits that were searched within."""
    fault: str | None = None
    """With `--place`, in place of a pattern: the kind of fault, and where it did most harm."""
    agents: list[Any] | None = None
    links: list[tuple[Any, Any]] | None = None


class Rival(Outcome):
    """The outcome of the run with which a worst case is compared."""

    name: str


class WorstRecord(HowFarOff, Searched):
    """The worst case that `worst` found, and what it does to the run."""

    run: str
    """The run that was searched."""
    verdict: Verdict
    """What an ordinary run made of the worst case."""
    measure: str | None = None
    """The column that `report.measure` names, if it names one, and its value in the worst case."""
    measured: Number | None = None
    floor: float | None
    """As in the results of a run."""
    checked: Checked | None
    summary: str
    """The finding in words."""
    control: Outcome
    """The outcome on a perfect network."""
    usual: Rival
    """That with random loss at the same rate, or with the fault where the scenario had it."""
    remedies: list[RemedyRecord] = []
    """What was tried against a pattern that makes the run unstable."""
    faults: list[dict[str, Any]]
    """Those of the worst case."""
    scenario: str | None
    """The path of a file that repeats it."""


class LimitPoint(HowFarOff):
    """One value that `limit` tried, and whether the run held there."""

    value: Any
    measured: Number | None = None  # if it goes by another column of the history
    stalled: bool
    verdict: Verdict
    checked: Checked
    holds: bool
    unsure: bool = False  # whether a test run could not tell. It then does not hold
    growth: GrowthRecord | None = None  # with --until unstable
    worst: Searched | None = None


class Edge(Record):
    """Two neighbouring values, of which one holds and one fails. One is None past the range."""

    holds: Any
    fails: Any
    unsure: list[Any] = []  # the values between them for which a test run could not tell
    scenario: str | None = None  # the name of a saved file that repeats the failure


class LimitRecord(Record):
    """What `limit` finds for one run: where it holds, and where it fails."""

    run: str
    """What was asked."""
    key: str
    tolerance: float
    until: Literal["tolerance", "unstable"] = "tolerance"
    measure: str = "residual"
    """The column of the history that the tolerance is for."""
    higher_is_better: bool = False
    outcome: Literal["crosses", "holds", "fails", "not monotone", "unsure"]
    """`crosses`, `not monotone`, `holds`, `fails` or `unsure`."""
    holds: Any
    """The two sides of the first edge."""
    fails: Any
    edges: list[Edge] = []
    """Every place where the outcome changes. `unsure` has the values between its sides for which a
    test run could not tell, and `scenario` names the file that repeats its failure."""
    points: list[LimitPoint] = Field(min_length=1)
    """Each value that was tried."""
    held: dict[str, Any] = {}
    """The automatic choices that were kept as in the run itself."""
    sweep: SweepPoint | None = None
    """The run's place in a sweep."""
    random: "LimitRecord | None" = None
    """With `--drops same`: the same limit under the run's own random loss."""
    perfect: "LimitRecord | None" = None
    """For a run of a sweep, if a key of the algorithm is varied: the same limit on a perfect
    network."""


class MapRecord(Record):
    """The whole of map.json."""

    format: int
    versions: dict[str, str]
    name: str  # of the scenario
    words: dict[str, str]  # for each key that was varied or swept, such as "loss rate"
    conditions: list[tuple[str, str]]  # each run's name, and its method, faults and protocol
    limits: list[LimitRecord] = Field(min_length=1)
