"""How and where a study is run. None of it changes the results."""

from dataclasses import dataclass
from pathlib import Path

from ddps_sim.core.errors import InputError
from ddps_sim.core.parts import choose


@dataclass
class Options:
    out: Path | None = None
    engine: str = "auto"
    jobs: int = 1
    scheduler: str | None = None
    resume: bool = False
    trace: Path | None = None

    def __post_init__(self) -> None:
        self.engine = choose(self.engine, ("auto", "simpy", "array"), "engine")
        if not 1 <= self.jobs <= 1024:
            raise InputError(f"--jobs is {self.jobs}", "Use from 1 to 1,024.")
        if self.scheduler and self.jobs > 1:
            raise InputError("--jobs and --scheduler both say where to run", "Keep one.")
        if self.resume and self.out is None:
            raise InputError("there is no folder to resume from", "Give out as well.")
        if self.trace and (
            self.engine == "array" or self.jobs > 1 or self.scheduler or self.resume
        ):
            raise InputError(
                "--trace needs every event, from SimPy in one process",
                "Leave out --engine array, --jobs, --scheduler and --resume.",
            )
