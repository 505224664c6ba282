"""Charts as JSON, for the scripts of a page.

A reader can choose any column, anything to draw it along, and any runs. So the two halves of each
curve are sent apart, each with the axis that it would have alone.
"""

import dataclasses
import json
import math
from typing import Any

import numpy as np

from ddps_sim.report import columns, selection
from ddps_sim.report.charts import agents, bounds, curves
from ddps_sim.report.charts.curves import BEST_GAP, Shown
from ddps_sim.report.charts.description import Series, look
from ddps_sim.report.charts.replay import replay_scale
from ddps_sim.report.charts.sweeps import sweep_chart
from ddps_sim.report.comparison import comparison_in
from ddps_sim.report.labels import labels_of
from ddps_sim.report.sweeps import sweeps
from ddps_sim.report.view import View
from ddps_sim.results.records import RunRecord, StudyRecord

FIGURES = 6  # that a page needs of a number
MOST_OWN_AXES = 40  # runs. In a larger study, the axes do not follow each run that is toggled
FOR_THE_REPLAY = {"name", "verdict", "replay", "marks", "ideal", "predicted_residual", "weights"}


def plain(value: Any) -> Any:
    """Of any description."""
    if dataclasses.is_dataclass(value):
        return plain(vars(value))
    if hasattr(value, "_asdict"):
        return plain(value._asdict())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.ndarray):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    if isinstance(value, float):
        return float(f"{value:.{FIGURES}g}") if math.isfinite(value) else None
    return value


def study_data(data: StudyRecord) -> dict[str, Any]:
    at_first = selection.plotted(data)
    everyone = _everyone(data, at_first)
    layout = comparison_in(data, {})
    panels = curves.panels_of(layout, data) if layout else {}
    # Each is some runs that may be shown together, and gets axes of its own.
    groups = [at_first, data.runs, *([layout.runs] if layout else [])]
    groups += [[run] for run in data.runs if len(data.runs) <= MOST_OWN_AXES]
    titles = columns.titles(data) | ({BEST_GAP: BEST_GAP} if data.optimum else {})
    places = {run.name: at for at, run in enumerate(data.runs)}
    described = {
        "runs": [_run(shown, _is_among(shown.run, at_first), data) for shown in everyone],
        "groups": [[places[run.name] for run in group] for group in groups],
        "columns": [
            _column(column, title, everyone, groups, data)
            for column, title in titles.items()
            if column not in columns.COSTS
        ],
        "alongs": [_along(along, data.runs, groups) for along in columns.ALONG],
        "panels": [
            {"title": title, "runs": [[places[each.run.name], *each[1:]] for each in panel]}
            for title, panel in panels.items()
        ],
        "sweeps": [(sweep.name, sweep_chart(sweep, View())) for sweep in sweeps(data)],
        "envelope": curves.envelope(data.runs[0]),
        "references": {
            run.name: _reference(run, data) for run in data.runs if run.name == run.ideal
        },
        "column": BEST_GAP if data.has_rates else data.measure,
        "logarithmic": data.scenario.report.x_axis == "log",
        "names": data.setup.names,
        "places": data.setup.places,
    }
    result = plain(described)
    for keys, run in zip(result["runs"], data.runs, strict=True):
        keys |= json.loads(run.model_dump_json(include=FOR_THE_REPLAY))
    return result


def _is_among(run: RunRecord, runs: list[RunRecord]) -> bool:
    return any(run is other for other in runs)


def _everyone(data: StudyRecord, at_first: list[RunRecord]) -> list[Shown]:
    """In the order of the runs. Those that are shown at first get the first looks."""
    names = dict.fromkeys(run.name for run in (*at_first, *data.runs))
    looks = {name: look(at) for at, name in enumerate(names)}
    labels = labels_of(data.runs, data, {})
    return [Shown(run, labels[at], looks[run.name]) for at, run in enumerate(data.runs)]


def _run(shown: Shown, is_shown: bool, data: StudyRecord) -> dict[str, Any]:
    run = shown.run
    keys: dict[str, Any] = {"label": shown.label, "look": shown.look, "shown": is_shown}
    if run.agents:
        keys["agents"] = {
            "curves": list(map(_with_one_x, agents.curve_charts(run).values())),
            "bars": agents.bar_charts(run),
            "out_of_bounds": not bounds.ends_in_bounds(run.trials[0]),
        }
    if run.replay:
        of_the_scenario = data.network.agents if run.ideal == "ideal" else 0
        keys["agent_count"] = run.replay.agent_count or of_the_scenario
    if run.replay and run.replay.frames:
        ideal = next(other for other in data.runs if other.name == run.ideal)
        reference = columns.median_of(ideal, data.shortfall)
        keys["scale"] = replay_scale(run.replay.frames, reference, run.predicted_residual)
    if run.trials[0].has_stalled:
        keys["stall"] = run.trials[0].rounds
    return keys


def _with_one_x(chart: Any) -> dict[str, Any]:
    """Its series all have the same, which would double the size of the page."""
    series = list(map(_without_x, chart.series))
    return {"x": chart.x, "y": chart.y, "rounds": chart.series[0].x, "series": series}


def _without_x(series: Series) -> dict[str, Any]:
    """A page takes a form or a base that is left out to be the usual one."""
    return vars(series) | {"x": None, "form": None, "base": None, "signs": series.signs or None}


def _column(
    column: str, title: str, everyone: list[Shown], groups: list[list[RunRecord]], data: StudyRecord
) -> dict[str, Any]:
    found = {each.run.name: curves.curve_of(each.run, column, data) for each in everyone}
    own = {name: curve for name, curve in found.items() if curve}
    y_axes = [
        curves.y_axis([own[run.name] for run in group if run.name in own], column, data)
        for group in groups
    ]
    x = curves.x_axis(data.runs, "round", log=False)
    series: list[Any] = []
    for shown in everyone:
        if curve := own.get(shown.run.name):
            y = y_axes[0] if _is_among(shown.run, groups[0]) else y_axes[1]
            whole = curves.series_of(
                curve, shown, "round", x, y_axes[1] if curve.ends_in_bounds else y
            )
            series.append(_without_x(whole) | {"name": None, "look": None})  # the run has them
        else:
            series.append(None)
    caption = curves.caption(list(own.values()), data, is_a_selection=False)
    return {"name": column, "title": title, "axes": y_axes, "series": series, "caption": caption}


def _along(along: str, runs: list[RunRecord], groups: list[list[RunRecord]]) -> dict | None:
    if not all(curves.has(run, along) for run in runs):
        return None
    return {
        "name": along,
        "places": [curves.places_along(run, along) for run in runs],
        "log": [curves.x_axis(group, along, log=True) for group in groups],
        "linear": [curves.x_axis(group, along, log=False) for group in groups],
    }


def _reference(ideal: RunRecord, data: StudyRecord) -> dict[str, Any]:
    """The curve that a replay is compared with."""
    return {"round": ideal.curves.round, "shortfall": columns.median_of(ideal, data.shortfall)}
