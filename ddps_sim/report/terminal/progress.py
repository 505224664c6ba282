"""Shows what a study is doing: as a bar on a terminal or in a notebook, and as lines in a log."""

import threading
import time
from typing import Any, Self

from rich import progress
from rich.console import Console

from ddps_sim.core.progress import Progress
from ddps_sim.report.terminal.screen import Screen

BAR_AFTER = 0.3  # seconds before the bar appears
PATIENCE = 3.0  # seconds before a log's first line, and at least between two lines
LOG_EVERY = 30.0  # seconds between a log's lines about one stage
LOOK_EVERY = 0.2  # seconds between looks at whether a line is due


class ShownProgress(Progress):
    """Progress that a thread of its own shows on the standard error, within a `with` block."""

    def __init__(self) -> None:
        self._screen = Screen(Console(stderr=True))
        console = self._screen.console
        self._live = console.is_terminal or console.is_jupyter
        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
            console=console,
            transient=True,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task("Starting", total=None)
        self._over = threading.Event()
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
        done = self._task
        self._task = self._bar.add_task(self._screen.safe(name), total=rounds)
        self._bar.remove_task(done)

    def advance(self, rounds: int) -> None:
        self._bar.advance(self._task, rounds)

    def note(self, words: str) -> None:
        self._screen.line(words, "yellow")

    def _watch(self) -> None:
        """A quick study shows nothing."""
        if self._over.wait(BAR_AFTER if self._live else PATIENCE):
            return
        if self._live:
            self._bar.start()
        else:
            self._log()

    def _log(self) -> None:
        last_stage = ""
        last_time = 0.0
        while True:
            task = self._bar.tasks[-1]
            pause = LOG_EVERY if task.description == last_stage else PATIENCE
            if time.monotonic() - last_time > pause:
                last_stage = task.description
                last_time = time.monotonic()
                share = f" ({task.percentage:.0f}%)" if task.total else ""
                self._screen.line(f"{task.description}{share} ...")
            if self._over.wait(LOOK_EVERY):
                return
