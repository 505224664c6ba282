"""Shows what a study is doing: as a bar on a terminal or in a notebook, and as lines in a log."""

import threading
import time
from typing import Any, Self

from rich import progress
from rich.console import Console

from ddps_sim.core.progress import Progress
from ddps_sim.report.terminal.screen import Screen

PATIENCE, LOG_EVERY = 3.0, 30.0  # seconds


class ShownProgress(Progress):
    def __init__(self) -> None:
        self._screen = Screen(Console(stderr=True))
        console = self._screen.console
        self._live = console.is_terminal or console.is_jupyter
        columns = progress.TextColumn("{task.description}", markup=False), progress.BarColumn()
        self._bar = progress.Progress(
            *columns,
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
            console=console,
            transient=True,
            redirect_stdout=False,
        )
        self._task, self._over = self._bar.add_task("Starting", total=None), threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> Self:
        self._watcher.start()
        return self

    def __exit__(self, *_: Any) -> None:
        self._over.set()
        self._watcher.join()
        if self._bar.live.is_started:
            self._bar.stop()

    def stage(self, name: str, rounds: int | None = None) -> None:
        done, self._task = self._task, self._bar.add_task(self._screen.safe(name), total=rounds)
        self._bar.remove_task(done)

    def advance(self, rounds: int) -> None:
        self._bar.advance(self._task, rounds)

    def note(self, words: str) -> None:
        self._screen.line(words, "yellow")

    def _watch(self) -> None:
        """A quick study shows nothing."""
        if self._over.wait(0.3 if self._live else PATIENCE):
            return None
        if self._live:
            return self._bar.start()
        said, when = "", 0.0
        while True:
            task, waited = self._bar.tasks[-1], time.monotonic() - when
            if waited > (LOG_EVERY if task.description == said else PATIENCE):
                said, when = task.description, time.monotonic()
                self._screen.line(f"{said}{f' ({task.percentage:.0f}%)' if task.total else ''} ...")
            if self._over.wait(0.2):
                return None
