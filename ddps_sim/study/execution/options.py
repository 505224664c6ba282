"""How and where a study is run. None of it changes a run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ddps_sim.core.errors import InputError
from ddps_sim.core.parts import choose
from ddps_sim.results.trial_records import History


@dataclass
class Options:
    out: Path | None = None
    engine: str = "auto"
    jobs: int = 1
    scheduler: str | None = None
    resume: bool = False
    trace: Path | None = None
    metrics: Mapping[str, Callable[[Any], float]] = field(default_factory=dict)
    iterates: bool = False
    explain: bool = False

    def __post_init__(self) -> None:
        self.engine = choose(self.engine, ("auto", "simpy", "array"), "engine")
        if not 1 <= self.jobs <= 1024:
            raise InputError(f"--jobs is {self.jobs}", "Use from 1 to 1,024.")
        if self.scheduler and self.jobs > 1:
            raise InputError("--jobs and --scheduler both say where to run", "Keep one.")
        if self.resume and self.out is None:
            raise InputError("there is no folder to resume from", "Give out as well.")
        if self.resume and (self.iterates or self.metrics):
            raise InputError("iterates and metrics cannot be resumed", "Leave out resume.")
        named = self.metrics.items() if isinstance(self.metrics, Mapping) else [("", None)]
        for name, metric in named:
            taken = name in ("run", "trial", *History.model_fields) or hasattr(History, str(name))
            if taken or not callable(metric) or not str(name).isidentifier() or name[0] == "_":
                mend = 'Give functions under plain names of their own: {"norm": numpy.linalg.norm}.'
                raise InputError(f'the metric "{name}" cannot be used', mend)
        if self.trace and (
            self.engine == "array" or self.jobs > 1 or self.scheduler or self.resume
        ):
            raise InputError(
                "--trace needs every event, from SimPy in one process",
                "Leave out --engine array, --jobs, --scheduler and --resume.",
            )
