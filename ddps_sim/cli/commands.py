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
from ddps_sim.cli.drawing import report, study_name
from ddps_sim.cli.examples import example_meant_by, examples, write_example
from ddps_sim.core.errors import InputError, counted, listing
from ddps_sim.core.parts import choose
from ddps_sim.core.units import show_bytes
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
    name = study_name(Path(arguments.scenario))
    out = Path(arguments.out or Path("reports", name))
    options = Options(
        out=out,
        engine=arguments.engine,
        jobs=arguments.jobs,
        scheduler=arguments.scheduler,
        resume=arguments.resume,
        trace=Path(arguments.trace) if arguments.trace else None,
        explain=arguments.explain,
    )
    with _study(arguments, options) as study:
        from ddps_sim.api.functions import complete

        for warning in study.warnings():
            aside.line(f"warning: {warning}", "yellow")
        results = complete(study)
    if arguments.json:
        print(results.to_json())
    else:
        show_report(results.record, Screen(), with_evidence=arguments.explain)
    if isinstance(study.scenario, SavedScenario) and not arguments.set:
        if change := study.scenario.differences(results.record):
            aside.line(f"\nwarning: {change}", "yellow")
        else:
            aside.line("\nEvery run has the same timeline and outcome as the saved one.")
    aside.line(f"\nSaved results.json, history.csv and report.html in {out}", "dim")


def check(arguments: Namespace) -> None:
    with _study(arguments) as study:
        findings = study.check()
    if arguments.json:
        print(findings.to_json())
    else:
        show_check(findings, Screen())


def limit(arguments: Namespace) -> None:
    from ddps_sim.api.limits import budget_of_drops, find_limits
    from ddps_sim.study.experiments.limits.survey import Question

    budget = budget_of_drops(_budget(arguments, None))
    question = Question(arguments.vary, tuple(arguments.between), budget, arguments.until)
    out = Path(arguments.out) if arguments.out else None
    options = Options(out, arguments.engine, arguments.jobs, arguments.scheduler, arguments.resume)
    with _study(arguments, options) as study:
        found = find_limits(study, arguments.run, question, arguments.plugin)
    if arguments.json:
        each = [limit.to_json() for limit in found.limits]
        print(each[0] if len(each) == 1 else f"[{','.join(each)}]")
    else:
        show_limits(found, Screen())
    if out:
        saved = f"\nSaved map.json, map.html, the figures and the scenarios in {out}"
        Screen(Console(stderr=True)).line(saved, "dim")


def worst(arguments: Namespace) -> None:
    from ddps_sim.api.searches import find_worst

    budget = _budget(arguments, arguments.place)
    screen = Screen()
    name = study_name(Path(arguments.scenario))
    out = Path(arguments.out or Path("reports", f"{name}-worst"))
    options = Options(
        out=out, jobs=arguments.jobs, scheduler=arguments.scheduler, resume=arguments.resume
    )
    with _study(arguments, options) as study:
        found, results = find_worst(study, arguments.run, budget, arguments.plugin)
    if arguments.json:
        print(found.to_json())
    else:
        show_report(results.record, screen)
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

    return Budget(
        drops=arguments.drops,
        in_a_row=arguments.in_a_row,
        longest_period=arguments.longest_period,
        place=place,
        effort=arguments.effort,
        seed=arguments.seed,
    )


def list_kinds(arguments: Namespace) -> None:
    screen = Screen()
    sections = reference(build_catalog(arguments.plugin))
    if arguments.topic:
        entries = {entry.title: [entry] for section in sections.values() for entry in section}
        topics = sections | entries
        topic = choose(arguments.topic, topics, "topic")
        sections = {topic: topics[topic]}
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
        titles = []
        for name, path in examples().items():
            first_line = path.read_text("utf-8").partition("\n")[0]
            titles.append((name, first_line.removeprefix("# ")))
        screen.pairs(titles)
        return
    files = write_example(arguments.name, Path())
    plugins = plugin_options(file for file in files if file.suffix == ".py")
    screen.line(f"Wrote {listing(files)}. Run it with: ddps-sim {files[0]}{plugins}")


def play(arguments: Namespace) -> None:
    if arguments.export:
        _export(arguments, Path(arguments.export))
    else:
        _serve(arguments)


def _serve(arguments: Namespace) -> None:
    from ddps_sim.play import server
    from ddps_sim.play.page import render_page

    with server.listen(arguments.port) as listening:
        title, session, description = _open_session(arguments)
        port = listening.getsockname()[1]
        address = f"http://127.0.0.1:{port}/"
        with suppress(KeyboardInterrupt):
            print(f"The live page is at {address}\nStop it with Ctrl-C.", flush=True)
            if not arguments.no_browser:
                Thread(target=webbrowser.open, args=[address], daemon=True).start()
            server.serve(session, render_page(title, description), listening)


def _export(arguments: Namespace, path: Path) -> None:
    from ddps_sim.play.export import Exporter
    from ddps_sim.play.page import render_page

    if path.suffix != ".html":
        raise InputError(f"--export {path} is not the name of a web page", "End it with .html.")
    refuse_to_replace(path.parent, [path.name], mend="Move it, or export to another name.")
    with redirect_stdout(sys.stderr), ShownProgress() as progress:
        title, session, description = _open_session(arguments)
        description = Exporter(session, description, progress).description()
    save_files(path.parent, {path.name: render_page(title, description)})
    runs = counted(len(description["scenes"]), "run")
    size = show_bytes(path.stat().st_size)
    Screen().line(f"Wrote {path} ({runs}, {size}). It opens in any browser, with no server.")


def _open_session(arguments: Namespace) -> tuple[str, "LiveSession", dict[str, Any]]:
    """The page's title, the session behind it, and what the page is told of that."""
    from ddps_sim.play.page import describe
    from ddps_sim.play.session import LiveSession

    file = Path(arguments.scenario or examples()["meeting_point"])
    plugins = arguments.plugin
    if name := example_meant_by(str(file)):
        if name != str(file).removesuffix(".toml"):
            raise InputError(f"there is no file {file}", f"Did you mean `ddps-sim play {name}`?")
        file = examples()[name]
        plugins = [*plugins, *map(str, file.parent.glob(f"{name}.py"))]
    overrides = dict(map(read_setting, arguments.set))
    scenario = load_scenario(file, overrides, plugins)
    session = LiveSession(scenario, plugins)
    with_tour = not (arguments.scenario or arguments.set)
    description = describe(session, scenario.file or file, with_tour)
    return scenario.keys.name, session, description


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
