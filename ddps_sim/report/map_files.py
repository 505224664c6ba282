"""The page, the figures and the tables of a map."""

from collections.abc import Sequence

from ddps_sim.report import exports, limits
from ddps_sim.report.charts.boundaries import map_chart
from ddps_sim.report.page.page import render_map
from ddps_sim.report.view import View
from ddps_sim.results.command_records import MapRecord

FIGURES = ("pdf", "svg", "png")
TABLES = ("md", "tex")
DRAWN = [f"map.{ending}" for ending in ("html", *FIGURES, *TABLES)]


def map_files(
    data: MapRecord, view: View, formats: Sequence[str] = (*FIGURES, *TABLES)
) -> dict[str, str | bytes]:
    """By their names."""
    from ddps_sim.report.figures.drawing import PRINT_DPI, figure_of, rendered

    chart = map_chart(data, view, {})
    files: dict[str, str | bytes] = {"map.html": render_map(data, chart)}
    for ending in formats:
        if ending in FIGURES:
            files[f"map.{ending}"] = rendered(figure_of(chart), ending, PRINT_DPI)
        else:
            files[f"map.{ending}"] = exports.as_file([limits.edges_grid(data)], ending)
    return files
