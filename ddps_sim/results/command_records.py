"""What `check`, `limit` and `worst` find."""

from typing import Any, Literal

from ddps_sim.results.base import Number, Record
from ddps_sim.results.records import Checked, Overview, PlannedRun
from ddps_sim.results.trial_records import Verdict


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
    verdict: Verdict
    checked: Checked
    holds: bool


class LimitRecord(Record):
    run: str
    key: str
    tolerance: float
    outcome: Literal["crosses", "holds", "fails", "not monotone"]
    holds: Any
    fails: Any
    points: list[LimitPoint]
    held: dict[str, Any] = {}  # the automatic choices that were kept as in the run itself
