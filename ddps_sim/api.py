"""`ddps_sim.run` and `ddps_sim.check`."""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ddps_sim.errors import InputError
from ddps_sim.parts import choose
from ddps_sim.plugins import Plugin
from ddps_sim.results import Results
from ddps_sim.scenario.scenario import Scenario
from ddps_sim.study.checkpoint import Checkpoint
from ddps_sim.study.study import Advance, Study

FilePath = str | os.PathLike[str]
Source = FilePath | Scenario | Mapping[str, Any]


def run(
    scenario: Source,
    *,
    out: FilePath | None = None,
    plugins: Iterable[Plugin] = (),
    engine: str = "auto",
    jobs: int = 1,
    scheduler: str | None = None,
    resume: bool = False,
    trace: FilePath | None = None,
) -> Results:
    """Run a scenario: a path, a `Scenario` or a dict of keys. Nothing is saved without `out`."""
    study = prepare(_as_scenario(scenario, plugins), engine, jobs, scheduler, resume, trace)
    for warning in study.warnings():
        warnings.warn(warning, stacklevel=2)
    return carry_out(study, out, jobs, scheduler, resume, trace)


def check(scenario: Source, *, plugins: Iterable[Plugin] = ()) -> dict[str, Any]:
    """What `ddps-sim check --json` prints. Nothing is simulated."""
    return Study(_as_scenario(scenario, plugins)).check()


def _as_scenario(source: Source, plugins: Iterable[Plugin]) -> Scenario:
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return Scenario(plugins=plugins, **source)
    return Scenario.load(source, plugins=plugins)


def prepare(
    scenario: Scenario,
    engine: str,
    jobs: int,
    scheduler: str | None,
    resume: bool,
    trace: FilePath | None,
) -> Study:
    engine = choose(engine, ("auto", "simpy", "array"), "engine")
    if not 1 <= jobs <= 1024:
        raise InputError(f"--jobs is {jobs}", "Use from 1 to 1,024.")
    if scheduler and jobs > 1:
        raise InputError("--jobs and --scheduler both say where to run", "Keep one.")
    if trace and (engine == "array" or jobs > 1 or scheduler or resume):
        raise InputError(
            "--trace needs every event, from SimPy in one process",
            "Leave out --engine array, --jobs, --scheduler and --resume.",
        )
    return Study(scenario, "simpy" if trace else engine)


def carry_out(
    study: Study,
    out: FilePath | None,
    jobs: int,
    scheduler: str | None,
    resume: bool,
    trace: FilePath | None,
    advance: Advance = lambda rounds: None,
) -> Results:
    if resume and out is None:
        raise InputError("there is no folder to resume from", "Give out as well.")
    checkpoint = None if out is None else Checkpoint(Path(out), study.digest)
    results = study.run(
        jobs, scheduler, checkpoint, resume, Path(trace) if trace else None, advance
    )
    if out is not None and checkpoint:
        results.save(out)
        checkpoint.clear()
    return results
