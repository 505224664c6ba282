"""The report's tables as plain cells, for the terminal, the page, Markdown and LaTeX."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import isfinite
from operator import attrgetter
from statistics import fmean

from ddps_sim.core.columns import HELD_OUT, OBJECTIVE_VALUE
from ddps_sim.core.errors import listing
from ddps_sim.core.units import show_bytes, show_duration
from ddps_sim.report.columns import last_values
from ddps_sim.results.records import Control, Ratio, RunRecord, StudyRecord
from ddps_sim.results.statistics import median

MOST_RUNS = 16  # past this, a sweep is shown by its grid alone
MOST_EXPLAINED = 6  # swept runs that each get a paragraph
PLAIN_FROM = 1e-3  # a smaller number is written with an exponent
PLAIN_BELOW = 1000  # and so is one of this size or more
LEAST_SHARE = 0.001  # the least that a percentage with one decimal can show
ACCURACY_KEY = (
    "The residual is the agents' distance from the optimum, as a share of that at the start. {} "
    "The gap is the objective at the agents' mean, less its minimum. The disagreement is their "
    "distance from their own mean, on the scale of the residual."
)
STATIONARITY_KEY = (
    "The stationarity is the slope of the objective at the agents' mean, as a share of that at the "
    "start. {} The objective is its value there. The disagreement is the agents' distance from "
    "their mean, as a share of the length of their starting point, or of 1 if that is more."
)


@dataclass(frozen=True)
class Grid:
    """A table whose cells are text."""

    title: str
    header: list[str]
    rows: list[list[str]]  # the first cell of each is a name
    caption: str = ""
    key: str = ""  # what its columns mean, for a reader who has nothing else
    picture: bool = False  # whether its cells are marks, and not figures

    def renamed(self, labels: Mapping[str, str]) -> "Grid":
        """With the user's own words for its names and headings."""
        header = [labels.get(words, words) for words in self.header]
        rows = [[labels.get(name, name), *cells] for name, *cells in self.rows]
        return replace(self, header=header, rows=rows)

    def in_parts(self, most_columns: int) -> list["Grid"]:
        """Side parts, if it is too wide. Each has the names, and the last has the caption."""
        parts = []
        for start in range(1, len(self.header), most_columns):
            end = start + most_columns
            header, *rows = ([row[0], *row[start:end]] for row in (self.header, *self.rows))
            caption = self.caption if end >= len(self.header) else ""
            parts.append(replace(self, header=header, rows=rows, caption=caption))
        return parts


def number(value: float | None, figures: int = 3) -> str:
    if value is None or not isfinite(value):
        return "overflow"
    if value == 0:
        return "0"
    if PLAIN_FROM <= abs(value) < PLAIN_BELOW:
        return f"{value:#.{figures}g}".rstrip(".")
    digits, exponent = f"{value:.1e}".split("e")
    return f"{digits}e{int(exponent)}"  # 1.0e5, and not 1.0e+05


def featured(data: StudyRecord) -> list[RunRecord]:
    """The runs that get a row of their own."""
    for runs in (without_losers(data), contenders(data)):
        if len(runs) <= MOST_RUNS:
            return runs
    return [run for run in data.runs if run.best or not run.sweep]


def without_losers(data: StudyRecord) -> list[RunRecord]:
    """All but the losers of a tuning. `best` is None in a run that was not tuned."""
    return [run for run in data.runs if run.best is not False]


def contenders(data: StudyRecord) -> list[RunRecord]:
    """Without the losers of a tuning, and the ideal runs of a sweep's points."""
    return [run for run in without_losers(data) if not (run.sweep and run.name == run.ideal)]


def explained(data: StudyRecord) -> list[RunRecord]:
    """The runs that get a paragraph. Of many swept ones, the first with each verdict does."""
    runs = contenders(data)
    swept = [run for run in runs if run.sweep and not run.best]
    if len(swept) <= MOST_EXPLAINED:
        return runs
    first_with: dict[str, str] = {}
    for run in swept:
        first_with.setdefault(run.verdict, run.name)
    return [run for run in runs if run.best or not run.sweep or run.name in first_with.values()]


def verdict_in_words(run: RunRecord) -> str:
    agreeing = run.verdicts[run.verdict]
    if agreeing < len(run.trials):
        return f"{run.verdict} {agreeing}/{len(run.trials)}"
    return run.verdict


def _ratio(value: float) -> str:
    return f"{number(value)}×" if isfinite(value) else "-"


def _has_other_controls(runs: list[RunRecord]) -> bool:
    return any(run.tuned_control or (run.control and not run.control.is_ideal) for run in runs)


def _versus_control(run: RunRecord) -> Ratio | Control | None:
    """A tuned run is compared only with one that is tuned too."""
    return run.tuned_control or run.control


def _baselines(data: StudyRecord, runs: list[RunRecord]) -> str:
    sentences = []
    if not _all_are_tuned(runs):
        ideal = f"{data.runs[0].algorithm} on a perfect network"
        sentences.append(f'"Vs ideal" divides it by that of the ideal run, which is {ideal}.')
    if _has_other_controls(runs):
        keys = "with its own keys"
        if any(run.tuned_control for run in runs):
            keys = "tuned in the same way"
        sentences.append(
            f'"Vs control" divides it by that of the run\'s own method, {keys}, on a perfect '
            "network, and so shows what the faults and the protocol did."
        )
    return " ".join(sentences)


def _all_are_tuned(runs: list[RunRecord]) -> bool:
    others = [run for run in runs if run.name != run.ideal]
    return bool(others) and all(run.tuned_control for run in others)


def _last(run: RunRecord, column: str, data: StudyRecord) -> float:
    return median(last_values(run, column, data.scenario.report.measure))


def own_measure(data: StudyRecord, runs: list[RunRecord]) -> Grid | None:
    """The user's own metrics, and the column that report.measure names if no other table has it."""
    names = list(runs[0].trials[0].metrics)
    measure = data.scenario.report.measure
    if runs[0].measured is not None and measure not in (*names, *HELD_OUT.values()):
        names.append(measure)
    if not (names and runs[0].trials[0].final):
        return None
    rows = [[run.name, *(number(_last(run, name, data)) for name in names)] for run in runs]
    return Grid("By your own measures", ["run", *names], rows)


def accuracy(data: StudyRecord, runs: list[RunRecord] | None = None) -> Grid:
    runs = runs or data.runs
    with_controls = _has_other_controls(runs)
    with_ideal = not _all_are_tuned(runs)
    header = ["run", data.shortfall]
    if with_ideal:
        header.append("vs ideal")
    if with_controls:
        header.append("vs control")
    header += ["gap" if data.optimum else "objective", "disagreement", "verdict"]
    rows = []
    for run in runs:
        row = [run.name, number(run.shortfall)]
        if with_ideal:
            row.append("-" if run.tuned_control else _ratio(run.versus_ideal.ratio))
        if with_controls:
            control = _versus_control(run)
            row.append(_ratio(control.ratio) if control else "-")
        value = number(run.gap, 2) if data.optimum else number(_last(run, OBJECTIVE_VALUE, data))
        row += [value, number(run.consensus, 2), verdict_in_words(run)]
        rows.append(row)
    medians = ""
    if data.scenario.trials > 1:
        medians = f"Medians of {data.scenario.trials} trials. "
    baselines = _baselines(data, runs)
    key = ACCURACY_KEY if data.optimum else STATIONARITY_KEY
    if with_controls:  # then even the terminal must say what the two are
        caption = medians + baselines.replace("divides it", f"divides the {data.shortfall}", 1)
        return Grid("How close", header, rows, caption, key.replace("{} ", ""))
    return Grid("How close", header, rows, medians.strip(), key.format(baselines))


def uncertainty(data: StudyRecord, runs: list[RunRecord]) -> Grid | None:
    if not runs[0].residual_interval:
        return None
    by_control = _has_other_controls(runs)
    rows = []
    for run in runs:
        partner = (_versus_control(run) if by_control else None) or run.versus_ideal
        residuals = " to ".join(map(number, run.residual_interval or []))
        ratios = " to ".join(map(_ratio, partner.interval or []))
        rows.append([run.name, residuals, ratios])
    which = "control" if by_control else "ideal"
    caption = f"95% confidence intervals of the median. Trials are paired with the {which}'s."
    return Grid("How sure", ["run", data.shortfall, f"vs {which}"], rows, caption)


def survivors(data: StudyRecord, runs: list[RunRecord]) -> Grid | None:
    rows = []
    for run in runs:
        if run.optimum and run.ideal == data.runs[0].name:  # its residual is already to theirs
            continue
        if own := [trial.survivors for trial in run.trials if trial.survivors]:
            connected = "yes" if all(each.connected for each in own) else "no"
            middle = median([each.residual for each in own])
            rows.append([run.name, number(run.residual), number(middle), connected])
    header = ["run", "to the whole optimum", "to their own", "still connected"]
    caption = (
        "Residuals of the honest agents that are left. Their own optimum is of their data alone."
    )
    return Grid("Without the dead and the liars", header, rows, caption) if rows else None


def held_out(data: StudyRecord, runs: list[RunRecord]) -> Grid | None:
    named = [(run.name, [trial.test for trial in run.trials]) for run in runs]
    if data.optimum:
        named.insert(0, ("the optimum", [data.optimum.test]))
    rows = []
    for name, scores in named:
        if found := [each for each in scores if each]:
            right = median([each.accuracy for each in found])
            loss = number(median([each.loss for each in found]))
            rows.append([name, f"{right:.1%}" if isfinite(right) else "-", loss])
    return Grid("On the held-out rows", ["run", "accuracy", "mean loss"], rows) if rows else None


def experiments(run: RunRecord, shortfall: str) -> list[Grid]:
    """What `--explain` found for one run."""
    if not run.remedies:
        return []
    if not run.causes:
        return [_remedies(run, shortfall)]
    return [_causes(run, shortfall), _remedies(run, shortfall)]


def _causes(run: RunRecord, shortfall: str) -> Grid:
    rows = []
    notes = []
    for cause in run.causes:
        without = cause.without
        outcome = [number(without.shortfall), without.verdict] if without else ["-", "-"]
        rows.append([cause.what.removeprefix("of "), cause.fault or "-", *outcome])
        spared = [f"{' → '.join(each.link)} ({number(each.shortfall, 2)})" for each in cause.links]
        if spared:
            how = f"the first trial's {shortfall} if {cause.fault} spares that link alone"
            notes.append(f"The links that matter most, with {how}: {listing(spared)}.")
    header = ["cause", "fault", f"{shortfall} without it, in a longer run", "verdict without"]
    return Grid(f"{run.name}: causes, the strongest first", header, rows, " ".join(notes))


def _remedies(run: RunRecord, shortfall: str) -> Grid:
    time = show_duration(run.sim_time)
    sent = show_bytes(_mean(run, "bytes_sent"))
    rows = [["as it is", number(run.shortfall), time, sent, run.verdict]]
    for remedy in run.remedies:
        lines = [f"{key} = {json.dumps(value)}" for key, value in remedy.set.items()]
        lines += [f"# remove {key}" for key in remedy.unset]
        time = show_duration(remedy.sim_time)
        sent = show_bytes(remedy.bytes_sent)
        rows.append(["\n".join(lines), number(remedy.shortfall), time, sent, remedy.verdict])
    header = ["change", shortfall, "time", "bytes", "verdict"]
    caption = (
        "Paste a remedy's lines into the [[run]], in place of any that set the same keys. "
        "If the run has a { table } of that name, put the key inside it."
    )
    return Grid(f"{run.name}: remedies tried", header, rows, caption)


def _mean(run: RunRecord, path: str) -> float:
    """The mean over the trials of a field, such as "messages.sent"."""
    return fmean(map(attrgetter(path), run.trials))


def cost(data: StudyRecord, runs: list[RunRecord]) -> Grid:
    def share(run: RunRecord, key: str) -> str:
        part = _mean(run, f"messages.{key}") / (_mean(run, "messages.sent") or 1)
        if part == 0:
            return "0"
        if part < LEAST_SHARE:
            return f"<{LEAST_SHARE:.1%}"
        return f"{part:.1%}"

    def reached(run: RunRecord) -> list[str]:
        if run.rounds_to_tolerance is None or run.time_to_tolerance is None:
            return ["-", "-"]
        return [f"{run.rounds_to_tolerance:,.0f}", show_duration(run.time_to_tolerance)]

    rows = [
        [
            run.name,
            show_duration(run.sim_time),
            *reached(run),
            f"{_mean(run, 'messages.sent'):,.0f}",
            "-" if run.message_bytes is None else show_bytes(_mean(run, "bytes_sent")),
            share(run, "dropped"),
            share(run, "late"),
        ]
        for run in runs
    ]
    tolerance = f"{data.scenario.tolerance:g}"
    header = ["run", "simulated time", f"rounds to {tolerance}", f"time to {tolerance}"]
    caption = ""
    if runs[0].measured is not None:
        caption = f"The tolerance of {tolerance} is for {data.scenario.report.measure}."
    return Grid("At what cost", [*header, "messages", "bytes", "lost", "late"], rows, caption)


def budget(data: StudyRecord, runs: list[RunRecord]) -> Grid | None:
    """Runs of different lengths are compared by the work that they did."""
    if not any("rounds" in (run.own_keys or ()) for run in runs):
        return None
    rows = []
    for run in runs:
        gradients = run.curves.gradients.median[-1] if run.curves.gradients else None
        rows.append([run.name, f"{run.curves.round[-1]:,}", f"{gradients or 0:,.0f}"])
    caption = "One evaluation is one pass over one agent's data."
    return Grid("On what budget", ["run", "rounds", "gradient evaluations"], rows, caption)


def timing(data: StudyRecord, runs: list[RunRecord]) -> Grid:
    rows = [
        [
            run.name,
            run.mode,
            show_duration(_mean(run, "timing.round.mean")),
            show_duration(_mean(run, "timing.wait.mean")),
            show_duration(_mean(run, "timing.latency.mean")),
            show_duration(_mean(run, "wall_time")),
            run.engine,
        ]
        for run in runs
    ]
    header = ["run", "mode", "mean round", "mean wait", "mean latency", "wall time", "engine"]
    return Grid("Timing", header, rows)


def rates(data: StudyRecord, runs: list[RunRecord]) -> Grid | None:
    if not data.has_rates:
        return None
    rows = []
    for run in runs:
        last_gap = run.rate.best_gap[-1] if run.rate.best_gap else None
        slope = "-" if run.rate.slope is None else f"{run.rate.slope:.2f}"
        rows.append([run.name, number(last_gap), slope])
    caption = "The slope is fitted over the last tenfold of rounds. ln k/√k has about -0.4."
    return Grid("How fast", ["run", "best gap so far", "slope"], rows, caption)


def all_grids(data: StudyRecord, runs: list[RunRecord]) -> list[Grid]:
    """Each table that applies to these runs."""
    makers = (accuracy, uncertainty, survivors, held_out, own_measure, rates, cost, budget, timing)
    grids = [make(data, runs) for make in makers]
    return [grid for grid in grids if grid]
