"""`ddps_sim.limit`, and the map that it makes of several runs."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ddps_sim.api.functions import (
    FilePath,
    Source,
    as_scenario,
    saying_what_is_saved,
    shown_progress,
)
from ddps_sim.api.searches import as_a_file
from ddps_sim.core.errors import InputError
from ddps_sim.planning.plan import Plan
from ddps_sim.report import labels, setup
from ddps_sim.report.charts.boundaries import Bound, map_chart
from ddps_sim.report.map_files import DRAWN, map_files
from ddps_sim.report.view import View
from ddps_sim.results.command_records import LimitRecord, MapRecord
from ddps_sim.results.folder import refuse_to_replace, save_files
from ddps_sim.results.records import RunKeys
from ddps_sim.results.saved import MAP, read_map
from ddps_sim.scenario.plugins import Plugin
from ddps_sim.spec.measure import Metrics
from ddps_sim.study.execution.checkpoint import Checkpoint, alone_in
from ddps_sim.study.execution.options import Options
from ddps_sim.study.experiments.limits.repeats import failing_edges
from ddps_sim.study.experiments.limits.survey import Question
from ddps_sim.study.experiments.search.budget import Budget
from ddps_sim.study.guard import guarded
from ddps_sim.study.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EDGE_FILES = "edge-[0-9]*.toml"


class StabilityMap(list[dict[str, Any]]):
    """What `limit` found for each of several runs, as a list that can draw itself."""

    def __init__(self, record: MapRecord) -> None:
        super().__init__(json.loads(each.to_json()) for each in record.limits)
        self.record = record

    @classmethod
    def load(cls, folder: FilePath) -> StabilityMap:
        """Read what `limit` saved with `out`."""
        return cls(read_map(Path(folder)))

    def plot(
        self,
        *,
        bounds: Mapping[str, Bound] | None = None,
        labels: Mapping[str, str] | None = None,
        y_limits: tuple[float | None, float | None] | None = None,
    ) -> Figure:
        """Each of the `bounds` is a function of the swept value, and is drawn as a curve."""
        from ddps_sim.report.figures.drawing import figure_of

        view = View(labels=labels or {}, y_limits=y_limits)
        return figure_of(map_chart(self.record, view, bounds or {}))

    def _repr_png_(self) -> bytes:
        return self.plot()._repr_png_()  # type: ignore[attr-defined]


def limit(
    scenario: Source,
    *,
    vary: str,
    between: Sequence[float | str],
    run: str | None = None,
    until: str = "tolerance",
    drops: float | str | None = None,
    in_a_row: int | None = None,
    longest_period: int | None = None,
    effort: float = 1.0,
    seed: int | None = None,
    out: FilePath | None = None,
    plugins: Iterable[Plugin] = (),
    engine: str = "auto",
    jobs: int = 1,
    scheduler: str | None = None,
    resume: bool = False,
    metrics: Metrics | None = None,
) -> Any:
    """What `ddps-sim limit --json` prints: a dict for one run, and a `StabilityMap` for several."""
    ends = [] if isinstance(between, str) else list(map(str, between))
    if len(ends) != 2:
        raise InputError(f"between is {between!r}", 'Give two values, such as ("0ms", "120ms").')
    budget = budget_of_drops(Budget(drops, in_a_row, longest_period, None, effort, seed))
    question = Question(vary, (ends[0], ends[1]), budget, until)
    folder = None if out is None else Path(out)
    with shown_progress() as progress:
        options = Options(folder, engine, jobs, scheduler, resume, metrics=metrics or {})
        study = Study(as_scenario(scenario, plugins), options, progress)
        found = StabilityMap(find_limits(study, [] if run is None else [run], question))
    return found if len(found) > 1 else found[0]


def budget_of_drops(budget: Budget) -> Budget | None:
    """`limit` searches only if it is given --drops."""
    if budget.drops is None and budget != Budget():
        raise InputError("the options of a search need a budget", "Add one, as in --drops 20%.")
    return None if budget.drops is None else budget


def find_limits(
    study: Study, runs: list[str], question: Question, plugin_files: Sequence[str] = ()
) -> MapRecord:
    """If the study has a folder, the map is saved there, with a scenario for each failing edge."""
    plans = study.named(runs)
    if (out := study.options.out) is None:
        return _map_of(study, plans, study.limits(plans, question))
    refuse_to_replace(
        out, [MAP, *DRAWN, *(path.name for path in out.glob(EDGE_FILES))], study.files()
    )
    asked = repr((study.digest, [plan.entry.name for plan in plans], question))
    checkpoint = Checkpoint(out, hashlib.sha256(asked.encode()).hexdigest()[:32])
    with alone_in(out), saying_what_is_saved(study.options, checkpoint):
        limits = study.limits(plans, question, checkpoint)
        files: dict[str, Any] = dict.fromkeys(path.name for path in out.glob(EDGE_FILES))
        with guarded(study.scenario):
            edges = [
                each
                for plan, found in zip(plans, limits, strict=True)
                for each in failing_edges(found, plan, question.budget, study.experiments)
            ]
        for number, (edge, keys) in enumerate(edges, start=1):
            if text := as_a_file(study, keys, out, plugin_files, "limit"):
                edge.scenario = f"edge-{number}.toml"
                files[edge.scenario] = text
        record = _map_of(study, plans, limits)
        save_files(out, files | map_files(record, View()) | {MAP: record.to_json()})
        checkpoint.clear()
    return record


def _map_of(study: Study, plans: list[Plan], limits: list[LimitRecord]) -> MapRecord:
    words: dict[str, str] = {}
    conditions = []
    for plan in plans:
        keys = RunKeys.model_validate(plan.resolved())
        conditions.append((keys.name, setup.conditions_of(plan.task.algorithm.kind, keys)))
        for key in (limits[0].key, *plan.entry.point):
            words.setdefault(key, labels.key_in_words(key, keys))
    return MapRecord(
        format=study.overview.format,
        versions=study.overview.versions,
        name=study.scenario.keys.name,
        words=words,
        conditions=conditions,
        limits=limits,
    )
