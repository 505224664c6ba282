"""How and where a study is run. None of it changes a run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ddps_sim.core.errors import InputError
from ddps_sim.core.parts import choose
from ddps_sim.results.trial_records import History
from ddps_sim.spec.measure import Metric, Metrics

MOST_JOBS = 1024  # local processes


@dataclass
class Options:
    """The choices that the command line or `ddps_sim.run` gives, checked against each other."""

    out: Path | None = None
    engine: str = "auto"
    jobs: int = 1
    scheduler: str | None = None
    resume: bool = False
    trace: Path | None = None
    metrics: Metrics = field(default_factory=dict)
    iterates: bool = False
    explain: bool = False

    def __post_init__(self) -> None:
        self.engine = choose(self.engine, ("auto", "simpy", "array"), "engine")
        if not 1 <= self.jobs <= MOST_JOBS:
            raise InputError(f"--jobs is {self.jobs}", f"Use from 1 to {MOST_JOBS:,}.")
        if self.scheduler and self.jobs > 1:
            raise InputError("--jobs and --scheduler both say where to run", "Keep one.")
        if self.resume and self.out is None:
            raise InputError(
                "there is no folder to resume from", "Name one with --out, or with out in Python."
            )
        if self.resume and (self.iterates or self.metrics):
            raise InputError("iterates and metrics cannot be resumed", "Leave out resume.")
        _check_metrics(self.metrics)
        in_other_processes = self.jobs > 1 or self.scheduler
        if self.trace and (self.engine == "array" or in_other_processes or self.resume):
            raise InputError(
                "--trace needs every event, from SimPy in one process",
                "Leave out --engine array, --jobs, --scheduler and --resume.",
            )


def _check_metrics(metrics: Any) -> None:
    """Each becomes a column of the history, so its name must be free there."""
    mend = 'Give functions under plain names of their own: {"norm": numpy.linalg.norm}.'
    if not isinstance(metrics, Mapping):
        raise InputError('the metric "" cannot be used', mend)
    for name, metric in metrics.items():
        taken = name in ("run", "trial", *History.model_fields) or hasattr(History, str(name))
        is_a_metric = callable(metric) or isinstance(metric, Metric)
        if taken or not is_a_metric or not str(name).isidentifier() or name[0] == "_":
            raise InputError(f'the metric "{name}" cannot be used', mend)
