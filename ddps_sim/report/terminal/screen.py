"""A Rich console on which users' text stays text, whatever the terminal can show."""

import re
import unicodedata
from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ddps_sim.report.charts.description import Chart
from ddps_sim.report.tables import Grid
from ddps_sim.report.terminal.text_plot import text_plot

WIDEST = 100  # characters, however wide the terminal is
VERDICT_STYLES = {
    "converging": "green",
    "tracking": "green",
    "biased": "yellow",
    "✕": "red",
    "unstable": "red",
    "stalled": "red",
    "undecided": "blue",
}
_SPELT_OUT = {
    "ε": "epsilon", "λ": "lambda", "Υ": "Upsilon", "Σ": "sum ", "α": "alpha", "×": "x",
    "²": "^2", "₁": "_1", "‖": "|", "≤": "<=", "≥": ">=", "−": "-", "–": "-", "·": ".", "∞": "inf",
    "→": "->", "±": "+-", "│": "|", "─": "-", "└": "+", "┬": "+", "√": "sqrt ",
    "✕": "x",
}  # fmt: skip


class _Console(Console):
    """A console that leaves a closed pipe for its caller to deal with."""

    def on_broken_pipe(self) -> None:
        raise BrokenPipeError  # Rich would exit with status 1, though nothing has failed


class Screen:
    """Prints the sentences, tables and plots of a report."""

    def __init__(self, console: Console | None = None) -> None:
        self.console = console or _Console(highlight=False)
        self.width = min(self.console.width, WIDEST)

    def safe(self, text: str) -> str:
        """Without control codes, and without characters that the terminal lacks."""
        text = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)
        encoding = self.console.encoding
        if not encoding.startswith("utf"):
            text = "".join(_SPELT_OUT.get(letter) or _nearest(letter, encoding) for letter in text)
        return text.encode(encoding, "replace").decode(encoding)

    def text(self, words: str, style: str = "") -> Text:
        return Text(self.safe(words), style)

    def say(self, words: str, style: str = "") -> None:
        self.console.print(self.text(words, style), width=self.width)

    def line(self, words: str, style: str = "") -> None:
        """Unwrapped, so that a path or a message can be copied whole."""
        self.console.print(self.text(words, style), soft_wrap=True)

    def heading(self, words: str) -> None:
        self.console.print()
        self.say(words, "bold")

    def chart(self, chart: Chart) -> None:
        picture = text_plot(chart, self.width, self.safe)
        picture.plain = self.safe(picture.plain)
        self.console.print(picture, width=self.width, no_wrap=True, overflow="crop")

    def pairs(self, rows: Iterable[tuple[str, str]], label_style: str = "cyan") -> None:
        table = Table.grid(padding=(0, 2))
        table.add_column(max_width=self.width // 3, overflow="fold")
        table.add_column(overflow="fold")
        for label, words in rows:
            table.add_row(self.text(label, label_style), self.text(words))
        self.console.print(table, width=self.width)

    def grid(self, grid: Grid) -> None:
        self.heading(grid.title)
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), pad_edge=False)
        table.add_column(self.text(grid.header[0]), overflow="fold")
        for at, title in enumerate(grid.header[1:], start=1):
            # Figures never wrap or fold. Their heading and the names give way instead.
            cells = [*title.split(), *(row[at] for row in grid.rows)]
            width = max(len(self.safe(cell)) for cell in cells)
            table.add_column(self.text(title), justify="right", width=width, overflow="fold")
        for name, *cells in grid.rows:
            styled = [self.text(cell, _style_of(cell)) for cell in cells]
            table.add_row(self.text(name), *styled)
        self.console.print(table, width=self.width)
        if grid.caption:
            self.say(grid.caption, "dim")


def _style_of(cell: str) -> str:
    """A cell that begins with a verdict has its colour."""
    first_word = cell.partition(" ")[0]
    return VERDICT_STYLES.get(first_word, "")


def _nearest(letter: str, encoding: str) -> str:
    """The letter itself, or without its accent."""
    if letter.encode(encoding, "ignore"):
        return letter
    return unicodedata.normalize("NFKD", letter)[0]
