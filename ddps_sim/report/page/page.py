"""report.html: one file that works offline."""

from dataclasses import replace
from importlib import resources, util
from pathlib import Path
from typing import Any

from ddps_sim.report import labels, limits, searches, setup, sweeps, tables
from ddps_sim.report.charts.description import Chart
from ddps_sim.report.comparison import comparison_grids
from ddps_sim.report.page.chart_data import plain, study_data
from ddps_sim.results.command_records import MapRecord
from ddps_sim.results.records import StudyRecord

STAGE = ("common.js", "labels.js", "stage.js", "player.js")  # the scripts of any replay


def template(name: str) -> Any:
    import jinja2

    loader = jinja2.PackageLoader("ddps_sim.report.page")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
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
            *assets(*STAGE, "spacetime.js", "charts.js", "report.js", "replay.js"),
        ],
        charts=study_data(data),
    )


def render_map(data: MapRecord, chart: Chart) -> str:
    tried = []
    for limit in data.limits:
        for against, own in limits.boundaries(limit, data).items():
            grid = limits.points_grid(own)
            tried.append(replace(grid, title=f"{grid.title} ({against})"))
    return template("map.html").render(
        title=data.name,
        versions=data.versions,
        conditions=data.conditions,
        edges=limits.edges_grid(data),
        sentences=[(limit.run, limits.sentence(limit)) for limit in data.limits],
        slowness=limits.about_slowness(data.limits),
        files=limits.saved_edges(data),
        tried=tried,
        chart=plain(chart),
        styles=assets("theme.css", "report.css"),
        scripts=[_plotly(), *assets("common.js", "charts.js")],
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
        "grids": tables.all_grids(data, tables.featured(data)),
        "sweep_grids": list(map(sweeps.sweep_grid, sweeps.sweeps(data))),
        "comparison_grids": comparison_grids(data),
        "conditions": setup.conditions(data),
        "worst": data.worst,
        "experiments": [
            grid for run in data.runs for grid in tables.experiments(run, data.shortfall)
        ],
        "patterns": searches.patterns(data),
        "explained": explained,
        "others": [run for run in data.runs if run.name not in names],
    }
