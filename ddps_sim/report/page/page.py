"""report.html: one file that works offline."""

import json
import math
from importlib import resources, util
from pathlib import Path
from typing import Any

from ddps_sim.report import curves, labels, searches, setup, sweeps, tables
from ddps_sim.results.records import RunRecord, StudyRecord

LOOKS = 20  # how many the page is given, for the curves of agents and of a sweep's columns
_FOR_CHARTS = {  # the keys of a run that the page's scripts read
    "name",
    "verdict",
    "curves",
    "agents",
    "replay",
    "rate",
    "marks",
    "ideal",
    "predicted_residual",
    "weights",
}


def template(name: str) -> Any:
    import jinja2

    loader = jinja2.PackageLoader("ddps_sim.report.page")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["broken"] = labels.broken_in_words
    return environment.get_template(name)


def assets(*names: str) -> list[str]:
    folder = resources.files("ddps_sim.report.page") / "templates"
    return [(folder / name).read_text("utf-8") for name in names]


def render_summary(data: StudyRecord, chart: str) -> str:
    """The chart, which is a PNG in base 64, with the table and the sentences, for a notebook."""
    return template("summary.html").render(_words(data), chart=chart)


def render_page(data: StudyRecord) -> str:
    return template("report.html").render(
        _words(data),
        styles=assets("theme.css", "stage.css", "report.css"),
        scripts=[
            _plotly(),
            *assets("stage.js", "player.js", "spacetime.js", "charts.js", "replay.js"),
        ],
        charts=_charts(data),
    )


def _plotly() -> str:
    """Plotly's script, read from its package without the cost of importing that."""
    package = util.find_spec("plotly")
    assert package and package.origin, "plotly is a dependency"
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")


def _words(data: StudyRecord) -> dict[str, Any]:
    explained = tables.explained(data)
    names = {run.name for run in explained}
    return {
        "title": data.scenario.name,
        "shortfall": data.shortfall,
        "key": tables.accuracy(data, tables.featured(data)).key,
        "versions": data.versions,
        "setup": setup.setup(data),
        "choices": setup.automatic_choices(data),
        "grids": tables.comparison(data, tables.featured(data)),
        "sweep_grids": [grid for s in sweeps.sweeps(data) for grid in sweeps.sweep_grids(s)],
        "experiments": [
            grid for run in data.runs for grid in tables.experiments(run, data.shortfall)
        ],
        "patterns": searches.patterns(data),
        "explained": explained,
        "others": [run for run in data.runs if run.name not in names],
    }


def _charts(data: StudyRecord) -> dict[str, Any]:
    rounds, bound = curves.envelope(data.runs)
    return {
        "runs": _charted_runs(data),
        "sweeps": [_charted_sweep(sweep) for sweep in sweeps.sweeps(data)],
        "envelope": {"round": rounds.tolist(), "gap": bound.tolist()},
        "measure": "rate" if data.has_rates else data.measure,
        "shortfall": data.shortfall,
        "names": data.setup.names,
        "places": json.loads(data.setup.to_json())["places"],
        "looks": [labels.look(place) for place in range(1, LOOKS + 1)],
        "axes": curves.AXES,
        "measures": curves.measures(data) | ({"rate": "best gap so far"} if data.optimum else {}),
        "logarithmic": data.scenario.report.x_axis == "log",
        "agentCurves": curves.AGENT_CURVES,
    }


def _charted_runs(data: StudyRecord) -> list[dict[str, Any]]:
    """The runs that are shown at first get the first looks."""
    shown = [run.name for run in curves.plotted(data)]
    names = dict.fromkeys(shown + [run.name for run in data.runs])
    places = {name: at for at, name in enumerate(names)}
    charted = []
    for run in data.runs:
        keys = json.loads(run.model_dump_json(include=_FOR_CHARTS))
        bands = {name: run.curves.band(name) for name in curves.measures(data)}
        keys["columns"] = {name: json.loads(band.to_json()) for name, band in bands.items() if band}
        keys["shown"] = run.name in shown
        keys["look"] = labels.look(places[run.name])
        keys["stalls"] = curves.stalls(run)
        charted.append(keys)
    return charted


def _charted_sweep(sweep: sweeps.Sweep) -> dict[str, Any]:
    cells = [[_cell(sweep, run) for run in row] for row in sweep.cells]
    return vars(sweep) | {"quantity": sweep.quantity, "cells": cells}


def _cell(sweep: sweeps.Sweep, run: RunRecord) -> dict[str, Any]:
    def finite(value: float | None) -> float | None:
        return value if value is not None and math.isfinite(value) else None

    return {
        "value": finite(sweep.value(run)),
        "interval": [finite(end) for end in sweep.interval(run) or []],
        "floor": sweep.floor(run),
        "verdict": run.verdict,
    }
