"""The report's tables as plain cells, for the terminal, the page, Markdown and LaTeX."""

import json
from dataclasses import dataclass
from math import isfinite
from operator import attrgetter
from statistics import fmean

from ddps_sim.core.errors import listing
from ddps_sim.core.units import show_bytes, show_duration
from ddps_sim.results.records import RunRecord, StudyRecord
from ddps_sim.results.statistics import median

MOST_RUNS = 16  # past this, a sweep is shown by its grid alone
ACCURACY_KEY = (
    "The residual is the agents' distance from the optimum, as a share of that at the start. {} "
    "The gap is the objective at the agents' mean, less its minimum. The disagreement is their "
    "distance from their own mean, on the scale of the residual."
)


@dataclass(frozen=True)
class Grid:
    title: str
    header: list[str]
    rows: list[list[str]]  # the first cell of each is a name
    caption: str = ""
    key: str = ""  # what its columns mean, for a reader who has nothing else
    picture: bool = False  # whether its cells are marks, and not figures


def number(value: float | None, figures: int = 3) -> str:
    if value is None or not isfinite(value):
        return "overflow"
    if value == 0 or 1e-3 <= abs(value) < 1000:
        return f"{value:#.{figures}g}".rstrip(".") if value else "0"
    return f"{value:.1e}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


def featured(data: StudyRecord) -> list[RunRecord]:
    """The runs that get a row of their own."""
    choices = [run for run in data.runs if run.best is not False], contenders(data)
    few = (runs for runs in choices if len(runs) <= MOST_RUNS)
    return next(few, [run for run in data.runs if run.best or not run.sweep])


def contenders(data: StudyRecord) -> list[RunRecord]:
    """Without the losers of a tuning, and the ideal runs of a sweep's points."""
    return [r for r in data.runs if r.best is not False and not (r.sweep and r.name == r.ideal)]


def explained(data: StudyRecord) -> list[RunRecord]:
    """The runs that get a paragraph. Of many swept ones, the first with each verdict does."""
    runs = contenders(data)
    swept = [run for run in runs if run.sweep and not run.best]
    if len(swept) <= 6:
        return runs
    firsts = {run.verdict: run.name for run in reversed(swept)}.values()
    return [run for run in runs if run.best or not run.sweep or run.name in firsts]


def shortened(name: str, width: int) -> str:
    """Cut in the middle, since the runs of a sweep differ at the end."""
    head = width // 3
    return name if len(name) <= width else f"{name[:head]}...{name[head + 3 - width :]}"


def _verdict(run: RunRecord) -> str:
    agreeing, trials = run.verdicts[run.verdict], len(run.trials)
    return run.verdict + (f" {agreeing}/{trials}" if agreeing < trials else "")


def _ratio(value: float) -> str:
    return f"{number(value)}×" if isfinite(value) else "-"


def _has_other_controls(runs: list[RunRecord]) -> bool:
    return any(run.control and not run.control.is_ideal for run in runs)


def _baselines(data: StudyRecord, runs: list[RunRecord]) -> str:
    words = f'"Vs ideal" divides it by that of the ideal run, which is {data.runs[0].algorithm}'
    words += " on a perfect network."
    if _has_other_controls(runs):
        words += (
            ' "Vs control" divides it by that of the run\'s own method, with its own keys, on a'
        )
        words += " perfect network, and so shows what the faults and the protocol did."
    return words


def accuracy(data: StudyRecord, runs: list[RunRecord] | None = None) -> Grid:
    runs = runs or data.runs
    both = _has_other_controls(runs)
    rows = [
        [
            run.name,
            number(run.residual),
            _ratio(run.versus_ideal.ratio),
            *([_ratio(run.control.ratio) if run.control else "-"] if both else []),
            number(run.gap, 2),
            number(run.consensus, 2),
            _verdict(run),
        ]
        for run in runs
    ]
    header = [
        "run",
        "residual",
        "vs ideal",
        *["vs control"] * both,
        "gap",
        "disagreement",
        "verdict",
    ]
    medians = f"Medians of {data.scenario.trials} trials. " * (data.scenario.trials > 1)
    baselines = _baselines(data, runs)
    if both:  # then even the terminal must say what the two are
        caption = medians + baselines.replace("divides it", "divides the residual", 1)
        return Grid("How close", header, rows, caption, ACCURACY_KEY.replace("{} ", ""))
    return Grid("How close", header, rows, medians.strip(), ACCURACY_KEY.format(baselines))


def uncertainty(data: StudyRecord, runs: list[RunRecord]) -> Grid | None:
    if not runs[0].residual_interval:
        return None
    by_control = _has_other_controls(runs)
    rows = [
        [
            run.name,
            " to ".join(map(number, run.residual_interval or [])),
            " to ".join(map(_ratio, partner.interval or [])),
        ]
        for run in runs
        for partner in [run.control if by_control and run.control else run.versus_ideal]
    ]
    which = "control" if by_control else "ideal"
    caption = f"95% confidence intervals of the median. Trials are paired with the {which}'s."
    return Grid("How sure", ["run", "residual", f"vs {which}"], rows, caption)


def survivors(data: StudyRecord, runs: list[RunRecord]) -> Grid | None:
    rows = []
    for run in runs:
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
    rows = []
    for name, scores in [("the optimum", [data.optimum.test]), *named]:
        if found := [each for each in scores if each]:
            right = median([each.accuracy for each in found])
            loss = number(median([each.loss for each in found]))
            rows.append([name, f"{right:.1%}" if isfinite(right) else "-", loss])
    return Grid("On the held-out rows", ["run", "accuracy", "mean loss"], rows) if rows else None


def experiments(run: RunRecord) -> list[Grid]:
    """What `--explain` found for one run."""
    if not run.remedies:
        return []
    causes, notes = [], []
    for cause in run.causes:
        without = cause.without
        outcome = [number(without.residual), without.verdict] if without else ["-", "-"]
        causes.append([cause.what.removeprefix("of "), cause.fault or "-", *outcome])
        if spared := [f"{' → '.join(e.link)} ({number(e.residual, 2)})" for e in cause.links]:
            how = f"the first trial's residual if {cause.fault} spares that link alone"
            notes.append(f"The links that matter most, with {how}: {listing(spared)}.")
    rows = [
        [
            "as it is",
            number(run.residual),
            show_duration(run.sim_time),
            show_bytes(_mean(run, "bytes_sent")),
            run.verdict,
        ]
    ]
    for each in run.remedies:
        lines = [f"{key} = {json.dumps(value)}" for key, value in each.set.items()]
        change = "\n".join([*lines, *(f"# remove {key}" for key in each.unset)])
        costs = show_duration(each.sim_time), show_bytes(each.bytes_sent)
        rows.append([change, number(each.residual), *costs, each.verdict])
    header = ["cause", "fault", "residual without it, in a longer run", "verdict without"]
    found = Grid(f"{run.name}: causes, the strongest first", header, causes, " ".join(notes))
    header = ["change", "residual", "time", "bytes", "verdict"]
    paste = "Paste a remedy's lines into the [[run]], in place of any that set the same keys."
    paste += " If the run has a { table } of that name, put the key inside it."
    return [found] * bool(causes) + [Grid(f"{run.name}: remedies tried", header, rows, paste)]


def _mean(run: RunRecord, *keys: str) -> float:
    return fmean(map(attrgetter(".".join(keys)), run.trials))


def cost(data: StudyRecord, runs: list[RunRecord]) -> Grid:
    def share(run: RunRecord, key: str) -> str:
        part = _mean(run, "messages", key) / (_mean(run, "messages", "sent") or 1)
        return "0" if not part else "<0.1%" if part < 0.001 else f"{part:.1%}"

    def reached(run: RunRecord) -> list[str]:
        if run.rounds_to_tolerance is None or run.time_to_tolerance is None:
            return ["-", "-"]
        return [f"{run.rounds_to_tolerance:,.0f}", show_duration(run.time_to_tolerance)]

    rows = [
        [
            run.name,
            show_duration(run.sim_time),
            *reached(run),
            f"{_mean(run, 'messages', 'sent'):,.0f}",
            "-" if run.message_bytes is None else show_bytes(_mean(run, "bytes_sent")),
            share(run, "dropped"),
            share(run, "late"),
        ]
        for run in runs
    ]
    tolerance = f"{data.scenario.tolerance:g}"
    header = ["run", "simulated time", f"rounds to {tolerance}", f"time to {tolerance}"]
    return Grid("At what cost", [*header, "messages", "bytes", "lost", "late"], rows)


def timing(data: StudyRecord, runs: list[RunRecord]) -> Grid:
    rows = [
        [
            run.name,
            run.mode,
            *(
                show_duration(_mean(run, "timing", key, "mean"))
                for key in ("round", "wait", "latency")
            ),
            show_duration(_mean(run, "wall_time")),
            run.engine,
        ]
        for run in runs
    ]
    header = ["run", "mode", "mean round", "mean wait", "mean latency", "wall time", "engine"]
    return Grid("Timing", header, rows)


def rates(data: StudyRecord, runs: list[RunRecord]) -> Grid | None:
    if not data.scenario.report.rates:
        return None
    rows = [
        [
            run.name,
            number((rate.best_gap or [None])[-1]),
            "-" if rate.slope is None else f"{rate.slope:.2f}",
        ]
        for run in runs
        for rate in [run.rate]
    ]
    caption = "The slope is fitted over the last tenfold of rounds. ln k/√k has about -0.4."
    return Grid("How fast", ["run", "best gap so far", "slope"], rows, caption)


def comparison(data: StudyRecord, runs: list[RunRecord]) -> list[Grid]:
    grids = (accuracy, uncertainty, survivors, held_out, rates, cost, timing)
    return [grid for make in grids if (grid := make(data, runs))]
