"""`ddps_sim.worst`."""

import hashlib
import json
import textwrap
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ddps_sim.api.functions import (
    FilePath,
    Source,
    as_scenario,
    saying_what_is_saved,
    shown_progress,
)
from ddps_sim.api.results import Results, files_of
from ddps_sim.planning.plan import Plan
from ddps_sim.report.searches import finding, what_held
from ddps_sim.results.command_records import Rival, Searched, WorstRecord
from ddps_sim.results.folder import SAVED, refuse_to_replace, save_files
from ddps_sim.results.records import Outcome
from ddps_sim.scenario.plugins import Plugin, plugin_options
from ddps_sim.scenario.writing import as_toml
from ddps_sim.spec.measure import Metrics
from ddps_sim.study.execution.checkpoint import Checkpoint, alone_in
from ddps_sim.study.execution.options import Options
from ddps_sim.study.experiments.search.budget import Budget
from ddps_sim.study.experiments.search.search import Search
from ddps_sim.study.experiments.search.worst import keys_that_repeat, open_search
from ddps_sim.study.guard import guarded
from ddps_sim.study.study import Study

SCENARIO = "worst.toml"
COMMENT_WIDTH = 98


def worst(
    scenario: Source,
    *,
    run: str | None = None,
    drops: float | str | None = None,
    in_a_row: int | None = None,
    longest_period: int | None = None,
    place: int | None = None,
    effort: float = 1.0,
    seed: int | None = None,
    out: FilePath | None = None,
    plugins: Iterable[Plugin] = (),
    jobs: int = 1,
    scheduler: str | None = None,
    resume: bool = False,
    metrics: Metrics | None = None,
) -> dict[str, Any]:
    """What `ddps-sim worst --json` prints. Nothing is saved without `out`."""
    budget = Budget(drops, in_a_row, longest_period, place, effort, seed)
    folder = None if out is None else Path(out)
    options = Options(folder, "auto", jobs, scheduler, resume, metrics=metrics or {})
    with shown_progress() as progress:
        found, _ = find_worst(Study(as_scenario(scenario, plugins), options, progress), run, budget)
    if found.interrupted:
        warnings.warn("The search was interrupted. This is the worst so far.", stacklevel=2)
    return json.loads(found.to_json())


def find_worst(
    study: Study, run: str | None, budget: Budget, plugin_files: Sequence[str] = ()
) -> tuple[WorstRecord, Results]:
    """Search, run a scenario of what was found as any other, and save both together."""
    plan = study.one(run)
    with guarded(study.scenario):
        search = open_search(plan, budget, study.experiments)
    if (out := study.options.out) is None:
        told, keys, repeat = _searched(study, search, None)
        return _with_record(told, keys, plan, repeat, Results(*repeat.run()), None)
    refuse_to_replace(out, [*SAVED, SCENARIO], study.files())
    asked = repr((study.digest, plan.entry.name, budget))
    checkpoint = Checkpoint(out, hashlib.sha256(asked.encode()).hexdigest()[:32])
    with alone_in(out), saying_what_is_saved(study.options, checkpoint):
        told, keys, repeat = _searched(study, search, checkpoint)
        text = as_a_file(study, keys, out, plugin_files, "worst")
        of_the_repeat = Checkpoint(out, repeat.digest)
        results = Results(*repeat.run(of_the_repeat))
        found = _with_record(told, keys, plan, repeat, results, text and str(out / SCENARIO))
        save_files(out, {SCENARIO: text, **files_of(results)})
        of_the_repeat.clear()
        checkpoint.clear()
    return found


def _searched(
    study: Study, search: Search, checkpoint: Checkpoint | None
) -> tuple[Searched, dict[str, Any], Study]:
    """What was found, and the keys and the study that repeat it."""
    told = checkpoint.load("search", Searched) if checkpoint and study.options.resume else None
    with guarded(study.scenario):
        if told is None:
            told = search.describe(search.worst())
        if checkpoint:
            checkpoint.save("search", told)
        keys = keys_that_repeat(study.scenario, search, told)
    options = replace(study.options, engine=search.plan.conditions.quickest_engine)
    return told, keys, Study(study.scenario.with_keys(keys), options, study.progress)


def as_a_file(
    study: Study, keys: dict[str, Any], out: Path, plugin_files: Sequence[str], command: str
) -> str | None:
    comment = f"Written by ddps-sim {command}. {keys['name']}."
    if plugin_files:
        comment += f" It needs{plugin_options(plugin_files)}."
    try:
        return as_toml(study.scenario.relocated(keys, out), textwrap.fill(comment, COMMENT_WIDTH))
    except TypeError:
        study.progress.note("No scenario was saved, since a file cannot hold its Python objects.")
        return None


def _with_record(
    told: Searched,
    keys: dict[str, Any],
    plan: Plan,
    repeat: Study,
    results: Results,
    path: str | None,
) -> tuple[WorstRecord, Results]:
    control, hurt, usual = results.record.runs
    remedies = []
    if told.period and hurt.verdict == "unstable" and not told.interrupted:
        remedies = repeat.try_defences(repeat.plans[1])
    results.record.worst = finding(told, hurt, usual, results.record) + what_held(remedies)
    record = WorstRecord(
        **told.plain(),
        run=plan.entry.name,
        verdict=hurt.verdict,
        **hurt.reading,
        floor=hurt.predicted_residual,
        checked=hurt.checked,
        summary=results.record.worst,
        control=Outcome(**control.reading, verdict=control.verdict),
        usual=Rival(name=usual.name, **usual.reading, verdict=usual.verdict),
        remedies=remedies,
        faults=keys["run"][0]["faults"],
        scenario=path,
    )
    if hurt.measured is not None:
        record.measure = results.record.scenario.report.measure
        record.measured = hurt.measured
    return record, results
