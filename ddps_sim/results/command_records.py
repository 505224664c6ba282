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
    complete: bool  # whether that was every candidate
    interrupted: bool
    period: int | None = None
    drops: list[tuple[Any, Any, int]] = []  # sender, receiver, and round from 1
    share: float | None = None  # of all messages
    budget: dict[str, Any] = {}
    fault: str | None = None
    agents: list[Any] | None = None
    links: list[tuple[Any, Any]] | None = None


class Rival(Outcome):
    """The outcome of the run with which a worst case is compared."""

    name: str


class WorstRecord(HowFarOff, Searched):
    """The worst case that `worst` found, and what it does to the run."""

    run: str
    verdict: Verdict
    measure: str | None = None  # if the search went by another column of the history
    measured: Number | None = None
    floor: float | None
    checked: Checked | None
    summary: str
    control: Outcome
    usual: Rival  # random loss at the same rate, or the fault where the scenario had it
    remedies: list[RemedyRecord] = []  # that were tried against a pattern that breaks the run
    faults: list[dict[str, Any]]
    scenario: str | None  # the path of a file that repeats it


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
    key: str
    tolerance: float
    until: Literal["tolerance", "unstable"] = "tolerance"
    measure: str = "residual"  # the column of the history that the tolerance is for
    higher_is_better: bool = False
    outcome: Literal["crosses", "holds", "fails", "not monotone", "unsure"]
    holds: Any
    fails: Any
    edges: list[Edge] = []
    points: list[LimitPoint] = Field(min_length=1)
    held: dict[str, Any] = {}  # the automatic choices that were kept as in the run itself
    sweep: SweepPoint | None = None
    # The same limit, to compare it with.
    random: "LimitRecord | None" = None  # under the run's own random loss, for --drops same
    perfect: "LimitRecord | None" = None  # on a perfect network, for a run of a sweep


class MapRecord(Record):
    """The whole of map.json."""

    format: int
    versions: dict[str, str]
    name: str  # of the scenario
    words: dict[str, str]  # for each key that was varied or swept, such as "loss rate"
    conditions: list[tuple[str, str]]  # each run's name, and its method, faults and protocol
    limits: list[LimitRecord] = Field(min_length=1)
