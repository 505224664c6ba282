"""Methods against faults: which run belongs in which row and column, and the tables of that."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ddps_sim.core.errors import listing
from ddps_sim.report import columns, labels, setup
from ddps_sim.report.tables import Grid, contenders, verdict_in_words
from ddps_sim.results.records import RunRecord, StudyRecord
from ddps_sim.results.statistics import median, median_interval
from ddps_sim.results.trial_records import FINE

MOST_COLUMNS = 12  # of a comparison that nobody asked for
LONGEST_TITLE = 32  # characters, of a column
PLAIN = (0.01, 1000)  # if any number is outside these, all are written with exponents
OVERFLOW = "overflow"


@dataclass(frozen=True)
class Layout:
    """Runs in columns, such as one for each fault. Within a column, each run is a method."""

    columns: dict[str, dict[str, RunRecord]]  # by the column's title, and then by the method

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(method for runs in self.columns.values() for method in runs))

    @property
    def runs(self) -> list[RunRecord]:
        return [run for runs in self.columns.values() for run in runs.values()]

    @property
    def kinds(self) -> set[str]:
        return {run.algorithm for run in self.runs}

    @property
    def is_tuned(self) -> bool:
        return any(run.best for run in self.runs)


def by_run(data: StudyRecord, runs: list[RunRecord], given: Mapping[str, str]) -> Layout:
    """A column for each [[run]]."""
    groups: dict[str, list[RunRecord]] = {}
    for run in _without_ideals(runs) or runs:
        groups.setdefault(run.sweep.group if run.sweep else run.name, []).append(run)
    return _laid_out(groups, data, given)


def by_faults(data: StudyRecord, runs: list[RunRecord], given: Mapping[str, str]) -> Layout:
    """A column for each list of faults."""
    groups: dict[str, list[RunRecord]] = {}
    for run in _without_ideals(runs):
        world = run.ideal.removeprefix("ideal")
        faults = setup.faults_of(data.keys_of(run))
        title = "no faults" if faults == "none" else faults
        groups.setdefault(title + world, []).append(run)
    return _laid_out(groups, data, given)


def comparison_in(data: StudyRecord, given: Mapping[str, str]) -> Layout | None:
    """None unless the study puts several methods through several faults."""
    runs = contenders(data)
    if len({run.algorithm for run in runs}) == 1:
        return None
    for lay_out in (by_run, by_faults):
        layout = lay_out(data, runs, given)
        mixed = [own for own in layout.columns.values() if len(_kinds(own)) > 1]
        if len(mixed) > 1 and len(layout.columns) <= MOST_COLUMNS:
            return layout
    return None


def _kinds(runs: dict[str, RunRecord]) -> set[str]:
    return {run.algorithm for run in runs.values()}


def _without_ideals(runs: list[RunRecord]) -> list[RunRecord]:
    return [run for run in runs if run.name != run.ideal]


def _laid_out(
    groups: dict[str, list[RunRecord]], data: StudyRecord, given: Mapping[str, str]
) -> Layout:
    titles = labels.distinct(list(groups), LONGEST_TITLE)
    laid_out = {}
    for (name, runs), title in zip(groups.items(), titles, strict=True):
        own = {}
        for method, run in zip(_methods_of(runs, data), runs, strict=True):
            own[given.get(method, method)] = run
        laid_out[given.get(name) or given.get(title, title)] = own
    return Layout(laid_out)


def _methods_of(runs: list[RunRecord], data: StudyRecord) -> list[str]:
    """Names for the runs of one column, by which other columns know the same methods.

    A protocol that sets a run apart is always named. An algorithm's key is named if it must be.
    """
    choices: list[tuple[str, ...]] = [("protocol.",), ("protocol.", "algorithm.")]
    if any(run.sweep for run in runs):
        choices = [()]
    for tables in choices:
        names = [_method_of(run, runs, data, tables) for run in runs]
        if len(set(names)) == len(runs):
            return names
    return labels.labels_of(runs, data, {})


def _method_of(
    run: RunRecord, column: list[RunRecord], data: StudyRecord, tables: tuple[str, ...]
) -> str:
    """With the keys of these tables that it set itself, and that its column does not share."""
    keys = data.keys_of(run)
    words = [run.algorithm]
    for key in run.own_keys or ():
        if key == labels.KIND or not key.startswith(tables):
            continue
        own = keys.value_of(key)
        if any(data.keys_of(other).value_of(key) != own for other in column):
            words.append(f"{labels.key_in_words(key, keys)} {labels.value_in_words(own)}")
    return ", ".join(words)


def figures_grid(
    layout: Layout, data: StudyRecord, column: str, given: Mapping[str, str], is_brief: bool
) -> Grid:
    """The last value of a column of the history, or the rounds or time to the tolerance."""
    numbers = {run.name: _median_and_interval(run, column, data) for run in layout.runs}
    if is_brief:
        numbers = {name: own[:1] for name, own in numbers.items()}
    known = [abs(each) for own in numbers.values() for each in own if 0 < abs(each) < math.inf]
    is_plain = all(PLAIN[0] <= each < PLAIN[1] for each in known)

    def cell(run: RunRecord) -> str:
        words = [_number(each, is_plain, column) for each in numbers[run.name]]
        figure, *interval = words
        if interval and set(interval) != {OVERFLOW}:
            figure += f" [{', '.join(interval)}]"
        return figure if run.verdict in FINE else f"{figure} ({run.verdict})"

    measure = columns.titles(data).get(column, column.replace("-", " "))
    measure = given.get(measure, measure)
    title = f"The {measure} of each method under each fault"
    grid = _grid(title, layout, cell)
    has_intervals = any(len(own) > 1 for own in numbers.values())
    what = _what_a_cell_holds(layout, data, column, measure)
    return Grid(title, grid.header, grid.rows, _caption(layout, data, what, has_intervals))


def _median_and_interval(run: RunRecord, column: str, data: StudyRecord) -> list[float]:
    values = columns.last_values(run, column, data.scenario.report.measure)
    return [median(values), *(median_interval(values) or [])]


def _number(value: float, is_plain: bool, column: str) -> str:
    if not math.isfinite(value):
        return "never" if column.endswith("-to-tolerance") else OVERFLOW
    if column == "rounds-to-tolerance" or value == 0:
        return f"{value:,.0f}"
    if is_plain:
        return f"{value:#.3g}".rstrip(".")
    digits, exponent = f"{value:.1e}".split("e")
    return f"{digits}e{int(exponent)}"


def _what_a_cell_holds(layout: Layout, data: StudyRecord, column: str, measure: str) -> str:
    if column.endswith("-to-tolerance"):
        amount = "number of rounds" if column.startswith("rounds") else "time in seconds"
        return f"the {amount} from which the run stayed within {data.scenario.tolerance:g}"
    lengths = {run.curves.round[-1] for run in layout.runs if run.verdict != "stalled"}
    when = f"after {lengths.pop():,} rounds" if len(lengths) == 1 else "at the end of the run"
    return f"the {measure} {when}"


def _caption(layout: Layout, data: StudyRecord, what: str, has_intervals: bool) -> str:
    words = f"Each cell is {what}"
    if data.scenario.trials > 1:
        words += f", as the median of {data.scenario.trials} trials"
    if has_intervals:
        words += ", with its 95% confidence interval in brackets"
    sentences = [f"{words}."]
    if layout.is_tuned:
        which = "Each" if all(run.best for run in layout.runs) else "Each run that was tuned"
        sentences.append(f"{which} has its own best {listing(_tuned_keys(layout, data))}.")
    verdicts = {run.verdict for run in layout.runs}
    if verdicts - set(FINE):
        sentences.append("A verdict that is bad or in doubt is added in parentheses.")
    if "stalled" in verdicts:
        sentences.append("A run that stalled counts as it was when it stopped.")
    return " ".join(sentences)


def _tuned_keys(layout: Layout, data: StudyRecord) -> list[str]:
    words = [
        labels.key_in_words(key, data.keys_of(run))
        for run in layout.runs
        for key in (run.sweep.tuned if run.sweep else ())
    ]
    return list(dict.fromkeys(words))


def chosen_grid(layout: Layout, data: StudyRecord) -> Grid | None:
    """What each tuning chose."""
    if not layout.is_tuned:
        return None

    def cell(run: RunRecord) -> str:
        if not (run.best and run.sweep and math.isfinite(run.shortfall)):
            return "-"
        return ", ".join(labels.value_in_words(run.sweep.point[key]) for key in run.sweep.tuned)

    return _grid(f"The best {listing(_tuned_keys(layout, data))} of those tried", layout, cell)


def verdicts_grid(layout: Layout) -> Grid:
    return _grid("The verdict on each method under each fault", layout, verdict_in_words)


def _grid(title: str, layout: Layout, cell: Callable[[RunRecord], str]) -> Grid:
    rows = []
    for method in layout.methods:
        cells = [cell(runs[method]) if method in runs else "-" for runs in layout.columns.values()]
        rows.append([method, *cells])
    return Grid(title, ["method", *layout.columns], rows)


def comparison_grids(
    data: StudyRecord,
    column: str | None = None,
    given: Mapping[str, str] | None = None,
    is_brief: bool = False,
) -> list[Grid]:
    """None if the study compares no methods, and has not asked for a table of verdicts.

    A brief one has no intervals.
    """
    given = given or {}
    layout = comparison_in(data, given)
    grids: list[Grid | None] = []
    if layout:
        grids.append(
            figures_grid(layout, data, column or data.scenario.report.measure, given, is_brief)
        )
        grids.append(chosen_grid(layout, data))
    if data.scenario.report.verdicts:
        grids.append(verdicts_grid(layout or by_run(data, contenders(data), given)))
    return [grid for grid in grids if grid]
