"""What `check`, `limit` and `worst` find."""

from typing import Any, Literal

from ddps_sim.results.base import HowFarOff, Number, Record
from ddps_sim.results.records import Checked, GrowthRecord, Outcome, Overview, PlannedRun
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
    worst: Searched | None = None


class LimitRecord(Record):
    """What `limit` finds for one run: where it holds, and where it fails."""

    run: str
    key: str
    tolerance: float
    measure: str = "residual"  # the column of the history that the tolerance is for
    higher_is_better: bool = False
    outcome: Literal["crosses", "holds", "fails", "not monotone"]
    holds: Any
    fails: Any
    points: list[LimitPoint]
    held: dict[str, Any] = {}  # the automatic choices that were kept as in the run itself
