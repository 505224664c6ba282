"""Charts of each agent in a run's first trial."""

import numpy as np

from ddps_sim.report import labels
from ddps_sim.report.charts import axes, bounds
from ddps_sim.report.charts.description import Array, Axis, Chart, Panel, Series, look
from ddps_sim.results.records import RunRecord, StudyRecord
from ddps_sim.results.replay_records import AgentCurves

TITLES = {
    "residual": "residual of each agent",
    "disagreement": "distance from the mean",
    "surplus": "length of the surplus y",
}
LONGEST_NAME = 28  # characters, of an agent


def curve_charts(run: RunRecord) -> dict[str, Chart]:
    """The paper's Fig. 2: a chart for each thing that was kept."""
    agents = run.agents
    if not agents:
        return {}
    rounds = np.array(agents.round[1:], dtype=float)
    x = axes.fitted("round", [rounds], log=True)
    in_bounds = _in_bounds(agents)[1:]
    names = labels.distinct(agents.names, LONGEST_NAME)
    meaning = bounds.why_it_leaves(run)
    charts = {}
    for key, title in TITLES.items():
        if table := getattr(agents, key):
            values = np.array(table, dtype=float)[:, 1:]
            followed = [values[:, in_bounds]] if in_bounds.any() else [1, bounds.OUT_OF_BOUNDS]
            y = axes.fitted(title, followed, log=True, headroom=not in_bounds.all())
            series = []
            for at, own in enumerate(bounds.drawable(values, y, ~in_bounds)):
                place = bounds.where_it_leaves(own, y)
                signs = () if place is None else (bounds.leaving(meaning, place),)
                series.append(Series(names[at], rounds, own, look(1 + at), signs=signs))
            charts[key] = Chart(x, y, [Panel("", series)])
    return charts


def _in_bounds(agents: AgentCurves) -> Array:
    """At each sample. With no optimum, it goes by how far apart the agents are."""
    return bounds.is_in_bounds(np.array(agents.residual or agents.disagreement, dtype=float).max(0))


def bar_charts(run: RunRecord) -> dict[str, Chart]:
    """None for a run that has left all bounds, since its figures would mean nothing."""
    agents = run.agents
    if not agents or not bounds.ends_in_bounds(run.trials[0]):
        return {}
    charts = {}
    if run.weights and agents.numbers:
        weights = np.array(run.weights)[agents.numbers]
        charts["weights"] = _bars(
            "How much its data counts", "weight (1 is fair)", weights, 1, agents
        )
    if agents.own_loss and agents.optimal_loss:
        excess = np.array(agents.own_loss, dtype=float) - np.array(agents.optimal_loss, dtype=float)
        if np.isfinite(excess).all():
            title = "Its own loss where the agents end"
            charts["own-loss"] = _bars(title, "above its loss at the optimum", excess, 0, agents)
    return charts


def _bars(title: str, measure: str, heights: Array, base: float, agents: AgentCurves) -> Chart:
    x = axes.of_names("agent", labels.distinct(agents.names, LONGEST_NAME))
    y = axes.fitted(measure, [heights, base], log=False)
    places = np.arange(len(heights), dtype=float)
    return Chart(x, y, [Panel(title, [Series("", places, heights, look(1), "bars", base=base)])])


def has_paths(run: RunRecord) -> bool:
    return bool(run.agents and run.agents.x1 and not run.optimum)


def paths_of(run: RunRecord) -> Array:
    """[agent, (x, y), sample]."""
    assert run.agents
    return np.array([run.agents.x1, run.agents.x2], dtype=float).swapaxes(0, 1)


def plane(runs: list[RunRecord], data: StudyRecord) -> tuple[Axis, Axis]:
    """A square that holds the paths of the runs that stay in bounds, and where the others start."""
    points = [np.array(data.optimum.x)[:, None]] if data.optimum else []
    for run in runs:
        assert run.agents
        stays = bounds.ends_in_bounds(run.trials[0])
        followed = _in_bounds(run.agents) if stays else [0]
        points += list(paths_of(run)[:, :, followed])
    across, up = np.concatenate(points, axis=1)
    half = max(np.ptp(across), np.ptp(up)) / 2
    middles = [(values.min() + values.max()) / 2 for values in (across, up)]
    x, y = (axes.fitted("", [middle - half, middle + half], log=False) for middle in middles)
    return x, y
