"""What each command does."""

import json
import shlex
import sys
import webbrowser
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from threading import Thread
from typing import TYPE_CHECKING, Any

from rich.console import Console

from ddps_sim.api.repeat import SavedScenario, load_scenario
from ddps_sim.api.results import Results
from ddps_sim.cli.examples import example_meant_by, examples, write_example
from ddps_sim.core.errors import InputError, counted, listing, located
from ddps_sim.core.parts import choose
from ddps_sim.core.units import show_bytes
from ddps_sim.report import curves, exports, sweeps, tables
from ddps_sim.report.page import page
from ddps_sim.report.terminal.check import show_check
from ddps_sim.report.terminal.limit import show_limits
from ddps_sim.report.terminal.progress import ShownProgress
from ddps_sim.report.terminal.report import show_report
from ddps_sim.report.terminal.screen import Screen
from ddps_sim.results.folder import refuse_to_replace, save_files
from ddps_sim.scenario.plugins import build_catalog, plugin_options
from ddps_sim.scenario.reference import json_schema, reference
from ddps_sim.scenario.toml import read_setting
from ddps_sim.study.execution.options import Options

if TYPE_CHECKING:
    from ddps_sim.play.session import LiveSession
    from ddps_sim.study.experiments.search.budget import Budget
    from ddps_sim.study.study import Study


@contextmanager
def _study(arguments: Namespace, options: Options | None = None) -> Iterator["Study"]:
    with redirect_stdout(sys.stderr), ShownProgress() as progress:  # a plugin may print()
        progress.stage("Reading the scenario")
        if name := example_meant_by(arguments.scenario):
            mend = f"{name} is an example: run `ddps-sim example {name}`, and then {name}.toml."
            raise InputError(f"there is no file {arguments.scenario}", mend)
        overrides = dict(map(read_setting, arguments.set))
        scenario = load_scenario(arguments.scenario, overrides, arguments.plugin)
        from ddps_sim.study.study import Study  # only now, so that a mistake is reported sooner

        yield Study(scenario, options, progress)


def run(arguments: Namespace) -> None:
    aside = Screen(Console(stderr=True))
    out = Path(arguments.out or Path("reports", _study_name(Path(arguments.scenario))))
    trace = Path(arguments.trace) if arguments.trace else None
    where = arguments.engine, arguments.jobs, arguments.scheduler
    options = Options(out, *where, arguments.resume, trace, explain=arguments.explain)
    with _study(arguments, options) as study:
        from ddps_sim.api.functions import complete

        for warning in study.warnings():
            aside.line(f"warning: {warning}", "yellow")
        results = complete(study)
    if arguments.json:
        print(results.to_json())
    else:
        show_report(results.record, Screen())
    if isinstance(study.scenario, SavedScenario) and not arguments.set:
        if change := study.scenario.differences(results.record):
            aside.line(f"\nwarning: {change}", "yellow")
        else:
            aside.line("\nEvery run has the same timeline and residual as the saved one.")
    aside.line(f"\nSaved results.json, history.csv and report.html in {out}", "dim")


def _study_name(path: Path) -> str:
    if path.is_dir() or path.suffix.lower() == ".json":
        return f"{(path if path.is_dir() else path.parent).resolve().name}-again"
    return path.stem.strip(".") or "run"


def check(arguments: Namespace) -> None:
    with _study(arguments) as study:
        findings = study.check()
    if arguments.json:
        print(findings.to_json())
    else:
        show_check(findings, Screen())


def limit(arguments: Namespace) -> None:
    from ddps_sim.api.searches import budget_of_drops

    budget = budget_of_drops(_budget(arguments, None))
    options = Options(None, arguments.engine, arguments.jobs, arguments.scheduler)
    with _study(arguments, options) as study:
        plans = study.named(arguments.run)
        limits = study.limits(plans, arguments.vary, tuple(arguments.between), budget)
    if arguments.json:
        each = [found.to_json() for found in limits]
        print(each[0] if len(each) == 1 else f"[{','.join(each)}]")
    else:
        show_limits(limits, Screen())


def worst(arguments: Namespace) -> None:
    from ddps_sim.api.searches import find_worst

    budget, screen = _budget(arguments, arguments.place), Screen()
    out = Path(arguments.out or Path("reports", f"{_study_name(Path(arguments.scenario))}-worst"))
    options = Options(out, "auto", arguments.jobs, arguments.scheduler, arguments.resume)
    with _study(arguments, options) as study:
        found, results = find_worst(study, arguments.run, budget, arguments.plugin)
    if arguments.json:
        print(found.to_json())
    else:
        show_report(results.record, screen)
        screen.heading("The worst case")
        screen.say(found.summary)
    saved = shlex.quote(str(found.scenario)) + plugin_options(arguments.plugin)
    Screen(Console(stderr=True)).line(
        f"\nSaved report.html, results.json and history.csv in {out}\n"
        f"Repeat it with: ddps-sim {saved}\nWatch it with: ddps-sim play {saved}",
        "dim",
    )
    if found.interrupted:
        raise KeyboardInterrupt


def _budget(arguments: Namespace, place: int | None) -> "Budget":
    from ddps_sim.study.experiments.search.budget import Budget

    limits = arguments.drops, arguments.in_a_row, arguments.longest_period
    return Budget(*limits, place, arguments.effort, arguments.seed)


def list_kinds(arguments: Namespace) -> None:
    screen, sections = Screen(), reference(build_catalog(arguments.plugin))
    if arguments.topic:
        entries = {entry.title: [entry] for section in sections.values() for entry in section}
        topic = choose(arguments.topic, sections | entries, "topic")
        sections = {topic: (sections | entries)[topic]}
    for title, section in sections.items():
        screen.say(title.upper(), "bold underline")
        for entry in section:
            screen.say(f"{entry.title}: {entry.summary}", "bold")
            screen.pairs(
                (f"  {name}", f"{meaning} [{default}]".removesuffix(" []"))
                for name, default, meaning in entry.keys
            )
            screen.console.print()


def example(arguments: Namespace) -> None:
    screen = Screen()
    if arguments.name is None:
        titles = (
            (name, path.read_text("utf-8").partition("\n")[0]) for name, path in examples().items()
        )
        screen.pairs((name, title.removeprefix("# ")) for name, title in titles)
        return
    files = write_example(arguments.name, Path())
    plugins = plugin_options(file for file in files if file.suffix == ".py")
    screen.line(f"Wrote {listing(files)}. Run it with: ddps-sim {files[0]}{plugins}")


def report(arguments: Namespace) -> None:
    from ddps_sim.report.figures.figures import render_figures

    if (given := Path(arguments.folder)).suffix.lower() == ".toml":
        saved = Path("reports", _study_name(given))
        first = (
            ""
            if (saved / "results.json").is_file()
            else f"Run `ddps-sim {shlex.quote(str(given))}` first. "
        )
        cause = "it is a scenario, and report draws the results of one"
        raise InputError(
            cause, f"{first}Use `ddps-sim report {shlex.quote(str(saved))}`.", str(given)
        )
    data, folder = Results.load(arguments.folder).record, Path(arguments.folder)
    data = curves.with_x_axis(data, arguments.x_axis)
    out = Path(arguments.out or (folder if folder.is_dir() else folder.parent))
    formats = arguments.format or ["pdf", "svg", "png", "md", "tex"]
    aside = Screen(Console(stderr=True))
    with located(place="--run"):
        runs = curves.named(data, arguments.run)
    notes: list[str] = []
    files: dict[str, str | bytes] = {"report.html": page.render_page(data)}
    files |= render_figures(data, [f for f in formats if f in ("pdf", "svg", "png")], runs, notes)
    grids = tables.comparison(data, [run for run in data.runs if run.best is not False])
    grids += [grid for sweep in sweeps.sweeps(data) for grid in sweeps.sweep_grids(sweep, 6)]
    files |= {f"table.{e}": exports.as_file(grids, e) for e in ("md", "tex") if e in formats}
    save_files(out, files)
    show_report(data, Screen())
    for note in notes:
        aside.line(f"note: {note}", "yellow")
    aside.line(f"\nWrote {listing(files, most=30)} in {out}", "dim")


def play(arguments: Namespace) -> None:
    if arguments.export:
        return _export(arguments, Path(arguments.export))
    from ddps_sim.play import server
    from ddps_sim.play.page import render_page

    with server.listen(arguments.port) as listening:
        title, lab, description = _open_lab(arguments)
        address = f"http://127.0.0.1:{listening.getsockname()[1]}/"
        with suppress(KeyboardInterrupt):
            print(f"The live page is at {address}\nStop it with Ctrl-C.", flush=True)
            if not arguments.no_browser:
                Thread(target=webbrowser.open, args=[address], daemon=True).start()
            server.serve(lab, render_page(title, description), listening)
    return None


def _export(arguments: Namespace, path: Path) -> None:
    from ddps_sim.play.export import Exporter
    from ddps_sim.play.page import render_page

    if path.suffix != ".html":
        raise InputError(f"--export {path} is not the name of a web page", "End it with .html.")
    refuse_to_replace(path.parent, [path.name], mend="Move it, or export to another name.")
    with redirect_stdout(sys.stderr), ShownProgress() as progress:
        title, lab, description = _open_lab(arguments)
        description = Exporter(lab, description, progress).description()
    save_files(path.parent, {path.name: render_page(title, description)})
    runs, size = counted(len(description["scenes"]), "run"), show_bytes(path.stat().st_size)
    Screen().line(f"Wrote {path} ({runs}, {size}). It opens in any browser, with no server.")


def _open_lab(arguments: Namespace) -> tuple[str, "LiveSession", dict[str, Any]]:
    from ddps_sim.play.page import describe
    from ddps_sim.play.session import LiveSession

    file, plugins = Path(arguments.scenario or examples()["meeting_point"]), arguments.plugin
    if name := example_meant_by(str(file)):
        if name != str(file).removesuffix(".toml"):
            raise InputError(f"there is no file {file}", f"Did you mean `ddps-sim play {name}`?")
        file = examples()[name]
        plugins = [*plugins, *map(str, file.parent.glob(f"{name}.py"))]
    scenario = load_scenario(file, dict(map(read_setting, arguments.set)), plugins)
    lab, toured = LiveSession(scenario, plugins), not (arguments.scenario or arguments.set)
    return scenario.keys.name, lab, describe(lab, scenario.file or file, toured)


def schema(arguments: Namespace) -> None:
    print(json.dumps(json_schema(build_catalog(arguments.plugin)), indent=1))


COMMANDS: dict[str, Callable[[Namespace], None]] = {
    "run": run,
    "check": check,
    "play": play,
    "limit": limit,
    "worst": worst,
    "list": list_kinds,
    "example": example,
    "report": report,
    "schema": schema,
}
