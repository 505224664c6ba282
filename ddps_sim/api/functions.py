"""`ddps_sim.run` and `ddps_sim.check`."""

import contextlib
import json
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ddps_sim.api.repeat import SavedScenario, load_scenario
from ddps_sim.api.results import Results, files_of
from ddps_sim.core.progress import Progress
from ddps_sim.results.folder import SAVED, refuse_to_replace, save_files
from ddps_sim.scenario.plugins import Plugin
from ddps_sim.scenario.scenario import Scenario
from ddps_sim.spec.measure import Metrics
from ddps_sim.study.execution.checkpoint import Checkpoint, alone_in
from ddps_sim.study.execution.options import Options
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
    metrics: Metrics | None = None,
    iterates: bool = False,
    explain: bool = False,
) -> Results:
    """Run a scenario: a path, a `Scenario` or a dict of keys. Nothing is saved without `out`."""
    options = Options(
        out=None if out is None else Path(out),
        engine=engine,
        jobs=jobs,
        scheduler=scheduler,
        resume=resume,
        trace=None if trace is None else Path(trace),
        metrics=metrics or {},
        iterates=iterates,
        explain=explain,
    )
    with shown_progress() as progress:
        scenario = as_scenario(scenario, plugins)
        study = Study(scenario, options, progress)
        for warning in study.warnings():
            warnings.warn(warning, stacklevel=2)
        results = complete(study)
    if isinstance(scenario, SavedScenario):
        change = scenario.differences(results.record)
        if change:
            warnings.warn(change, stacklevel=2)
    return results


def shown_progress() -> Any:
    """A bar in a notebook, and silence in a program."""
    if "ipykernel" not in sys.modules:
        return contextlib.nullcontext(Progress())
    from ddps_sim.report.terminal.progress import ShownProgress

    return ShownProgress()


def complete(study: Study) -> Results:
    """Run a study and, if it has a folder, save it there."""
    out = study.options.out
    if out is None:
        return Results(*study.run())
    refuse_to_replace(out, SAVED, study.files())
    with alone_in(out):
        checkpoint = Checkpoint(out, study.digest)
        if study.options.resume:
            if checkpoint.finished():
                return Results.load(out)
            checkpoint.refuse_if_of_another_study()
        with saying_what_is_saved(study.options, checkpoint):
            results = Results(*study.run(checkpoint))
            save_files(out, files_of(results))
            checkpoint.clear()
    return results


@contextlib.contextmanager
def saying_what_is_saved(options: Options, checkpoint: Checkpoint) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        can_resume = not (options.trace or options.metrics or options.iterates)
        if checkpoint.holds_work() and can_resume:
            error.add_note("The finished work is saved: run the same command with --resume.")
        else:
            error.add_note("Nothing was saved.")
        raise


def check(
    scenario: Source, *, plugins: Iterable[Plugin] = (), metrics: Metrics | None = None
) -> dict[str, Any]:
    """What `ddps-sim check --json` prints."""
    study = Study(as_scenario(scenario, plugins), Options(metrics=metrics or {}))
    return json.loads(study.check().to_json())


def as_scenario(source: Source, plugins: Iterable[Plugin]) -> Scenario:
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return Scenario(plugins=plugins, **source)
    return load_scenario(source, {}, plugins)
