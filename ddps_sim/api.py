"""`ddps_sim.run` and `ddps_sim.check`."""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ddps_sim.plugins import Plugin
from ddps_sim.results import Results
from ddps_sim.scenario.scenario import Scenario
from ddps_sim.study.options import Options
from ddps_sim.study.study import Study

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
    folder, file = (None if path is None else Path(path) for path in (out, trace))
    options = Options(folder, engine, jobs, scheduler, resume, file)
    study = Study(_as_scenario(scenario, plugins), options)
    for warning in study.warnings():
        warnings.warn(warning, stacklevel=2)
    return study.run()


def check(scenario: Source, *, plugins: Iterable[Plugin] = ()) -> dict[str, Any]:
    """What `ddps-sim check --json` prints. Nothing is simulated."""
    return Study(_as_scenario(scenario, plugins)).check()


def _as_scenario(source: Source, plugins: Iterable[Plugin]) -> Scenario:
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return Scenario(plugins=plugins, **source)
    return Scenario.load(source, plugins=plugins)
