"""report.html: one file that works offline."""

import json
from importlib import resources, util
from pathlib import Path
from typing import Any

from ddps_sim.report import curves, setup, sweeps, tables
from ddps_sim.results.records import (
    Run,
    StudyRecord,
)

_FOR_CHARTS = {"name", "verdict", "curves", "agents", "replay", "rate", "predicted_residual"}


def _template(name: str) -> Any:
    import jinja2

    loader = jinja2.PackageLoader("ddps_sim.report.page")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    return environment.get_template(name)


def render_summary(data: StudyRecord) -> str:
    """The tables and sentences alone, for a notebook."""
    return _template("summary.html").render(_words(data))


def render_page(data: StudyRecord) -> str:
    own = resources.files("ddps_sim.report.page") / "templates"
    scripts = [(own / name).read_text("utf-8") for name in ("charts.js", "replay.js")]
    return _template("report.html").render(
        _words(data),
        style=(own / "report.css").read_text("utf-8"),
        scripts=[_plotly(), *scripts],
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
        "versions": data.versions,
        "setup": setup.setup(data),
        "choices": setup.automatic_choices(data),
        "grids": tables.comparison(data, tables.featured(data)),
        "sweep_grids": [grid for s in sweeps.sweeps(data) for grid in sweeps.sweep_grids(s)],
        "explained": explained,
        "others": [run for run in data.runs if run.name not in names],
    }


def _charts(data: StudyRecord) -> dict[str, Any]:
    rounds, bound = curves.envelope(data.runs)
    shown = {run.name for run in curves.plotted(data)}
    return {
        "runs": [
            json.loads(run.model_dump_json(include=_FOR_CHARTS)) | {"shown": run.name in shown}
            for run in data.runs
        ],
        "sweeps": [
            vars(sweep) | {"cells": [[_cell(run) for run in row] for row in sweep.cells]}
            for sweep in sweeps.sweeps(data)
        ],
        "envelope": {"round": rounds.tolist(), "gap": bound.tolist()},
        "measure": "rate"
        if data.scenario.report.rates
        else "residual"
        if data.optimum.unique
        else "gap",
        "optimum": data.optimum.x[:2],
        "names": data.setup.names,
        "places": json.loads(data.setup.to_json())["places"],
        "outline": data.setup.outline,
        "colours": curves.COLOURS,
        "axes": curves.AXES,
        "agentCurves": curves.AGENT_CURVES,
    }


def _cell(run: Run) -> Any:
    keys = {"residual", "residual_interval", "predicted_residual", "verdict"}
    return json.loads(run.model_dump_json(include=keys))
