"""The output of `limit`."""

from ddps_sim.report import limits
from ddps_sim.report.charts.boundaries import map_chart
from ddps_sim.report.terminal.screen import Screen
from ddps_sim.report.view import View
from ddps_sim.results.command_records import MapRecord


def show_limits(data: MapRecord, screen: Screen) -> None:
    if len(data.limits) > 1 and all(limit.sweep for limit in data.limits):
        _show_map(data, screen)
    else:
        _show_each(data, screen)
    if slowness := limits.about_slowness(data.limits):
        screen.say(slowness)
    if files := limits.saved_edges(data):
        screen.heading("Scenarios that repeat the failures")
        screen.pairs(files)


def _show_map(data: MapRecord, screen: Screen) -> None:
    chart = map_chart(data, View(), {})
    screen.heading(f"The map of {chart.y.title}")
    screen.chart(chart)
    screen.grid(limits.edges_grid(data))


def _show_each(data: MapRecord, screen: Screen) -> None:
    for limit in data.limits:
        screen.grid(limits.points_grid(limit))
    screen.heading("The limit")
    for limit in data.limits:
        screen.say(f"{limit.run}: {limits.sentence(limit)}")
        if limit.random:
            screen.say(f"{limit.run}, under random loss: {limits.sentence(limit.random)}")
