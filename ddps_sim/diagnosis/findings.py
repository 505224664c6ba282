"""All that the experiments found out about one run, as facts.

A `Judgement` is the verdict on a run that was run on. An `Evaluation` adds how a variant ended at
its own last round. A `Finding` is everything about one run of the study: its judgement, its
control's, its causes, and the advice, whose attempts are evaluations.
"""

import math
from dataclasses import dataclass, field
from enum import Enum, auto
from statistics import fmean
from typing import Any, NamedTuple

from ddps_sim.core.parts import Remedy
from ddps_sim.diagnosis.causes import FoundCause
from ddps_sim.diagnosis.judgement import Judgement
from ddps_sim.planning.plan import Plan
from ddps_sim.results.records import LinkEffect
from ddps_sim.results.statistics import median
from ddps_sim.results.trial_records import Trial, Verdict


@dataclass(frozen=True)
class Evaluation:
    """How a run ended: at its own last round, and when it was run on."""

    trials: list[Trial]
    judgement: Judgement

    @property
    def plan(self) -> Plan:
        return self.judgement.plan

    @property
    def shortfall(self) -> float:
        """The median at the end of its own rounds. It is infinite if it overflowed."""
        middle = median([trial.shortfall for trial in self.trials])
        return math.inf if math.isnan(middle) else middle

    @property
    def reading(self) -> dict[str, Any]:
        return self.plan.target.reading(self.shortfall)

    @property
    def seconds(self) -> float:
        """Of simulated time."""
        return median([trial.sim_time for trial in self.trials])

    @property
    def bytes_sent(self) -> float:
        return fmean(trial.bytes_sent or 0 for trial in self.trials)

    @property
    def broke(self) -> bool:
        return self.judgement.broke


class Attempt(NamedTuple):
    """A remedy that was tried."""

    remedy: Remedy
    removed: list[str]  # the keys that had to go with it
    evaluation: Evaluation


class Prospect(Enum):
    """What can be done about a run."""

    NOTHING_NEEDED = auto()
    RUN_IT_LONGER = auto()
    RUN_IT_LONGER_WITH_A_LONGER_STEP = auto()
    A_REMEDY_WORKS = auto()
    A_REMEDY_HELPS = auto()
    A_REMEDY_IS_SAFE = auto()  # though it was not tried
    NONE_FOUND = auto()
    NONE_TRIED = auto()


@dataclass(frozen=True)
class Advice:
    """What the user should try."""

    prospect: Prospect
    remedy: Remedy = field(default_factory=dict)
    attempt: Attempt | None = None  # of that remedy
    lowers_the_error: bool = False  # if not, it removes a floor that does not show yet
    attempts: list[Attempt] | None = None  # if every remedy that applies was tried: the best first
    calmer: Remedy = field(default_factory=dict)  # for an unstable run: a smaller ε or step
    when_calmer: Judgement | None = None  # if that was tried


@dataclass
class Finding:
    """A run's verdict, its control's, its causes and the advice for it."""

    judgement: Judgement
    control: Judgement
    control_trials: list[Trial]  # over the run's own rounds
    verdicts: list[Verdict] = field(default_factory=list)  # of each trial, run on or not
    decided_after: int | None = None  # rounds, if it had to be run on beyond its look-ahead
    floor_was_too_costly: bool = False
    causes: list[FoundCause] = field(default_factory=list)  # the one that does most harm first
    advice: Advice = Advice(Prospect.NONE_TRIED)
    worst_links: dict[str, list[LinkEffect]] = field(default_factory=dict)  # by kind of fault

    @property
    def plan(self) -> Plan:
        return self.judgement.plan


class Comparison(NamedTuple):
    """A run beside its control, at the end of their own rounds."""

    ratio: float  # of their shortfalls: the median over the trials
    control_is_ideal: bool
    time_if_same: float | None  # its time over the ideal run's, if it has just the same answer
