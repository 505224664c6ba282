"""Tables for other programs. Users' text stays text in each."""

import re
import unicodedata

from ddps_sim.report.tables import Grid

HEADINGS = {
    "md": "<!-- From ddps-sim. -->\n\n",
    "tex": "% From ddps-sim. It needs \\usepackage{booktabs,graphicx}.\n",
}
LONG_TABLE = 40  # rows. A LaTeX table with more is followed by a page break
LABEL_WORDS = 6  # how many words of its title a LaTeX table's label has


def as_markdown(grid: Grid) -> str:
    def line(cells: list[str]) -> str:
        return f"| {' | '.join(map(_in_markdown, cells))} |"

    title = line([grid.title]).strip("| ")
    rule = "|---|" + "---:|" * (len(grid.header) - 1)
    table = "\n".join([line(grid.header), rule, *map(line, grid.rows)])
    parts = [f"**{title}**", table]
    if key := line([f"{grid.caption} {grid.key}"]).strip("| "):
        parts.append(key)
    return "\n\n".join(parts) + "\n"


def _in_markdown(text: str) -> str:
    one_line = " ".join(text.split())
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", one_line)


_GREEK = "αβγδζηθικμνξπρστυφχψωΓΔΘΞΠΣΦΨΩ"  # LaTeX has a command with the name of each
_LATEX = {mark: f"\\{mark}" for mark in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break it would be read as an option, and so would a star
    "*": "{*}",
    "×": r"$\times$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "ε": r"$\varepsilon$",
    "→": r"$\to$",
    "±": r"$\pm$",
    "−": "$-$",
    "λ": r"$\lambda$",  # Unicode spells it otherwise
    "Λ": r"$\Lambda$",
    "–": "--",
    "—": "---",
    "‘": "`",
    "’": "'",
    "“": "``",
    "”": "''",
    "√": r"$\surd$",
}


def _in_latex(text: str) -> str:
    one_line = " ".join(text.split())
    escaped = "".join(map(_letter_in_latex, one_line))
    return re.sub(r'"([^"]*)"', r"``\1''", escaped)  # LaTeX sets every " as a closing mark


def _figure_in_latex(cell: str) -> str:
    """2.5e-7 is set with a power of ten."""
    return re.sub(r"(-?\b\d(?:\.\d+)?)e(-?\d+)\b", r"$\1\\cdot10^{\2}$", _in_latex(cell))


def _letter_in_latex(letter: str) -> str:
    """A letter that pdfLaTeX lacks is given by its number, so that the table always compiles."""
    if letter in _LATEX:
        return _LATEX[letter]
    if letter in _GREEK:
        name = unicodedata.name(letter).split()[-1]
        return f"$\\{name.lower() if letter.islower() else name.capitalize()}$"
    if letter.isascii() or "À" <= letter <= "ÿ":
        return letter
    return f"(U+{ord(letter):04X})"


def as_latex(grid: Grid, label: str) -> str:
    """A table that needs the booktabs and graphicx packages. It shrinks to fit its column."""

    def line(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    sentences = [f"{part.rstrip('.')}." for part in (grid.title, grid.caption, grid.key) if part]
    caption = _in_latex(" ".join(sentences))
    alignments = "l" + "r" * (len(grid.header) - 1)
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{caption}}}",
        rf"\label{{{label}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{alignments}}}",
        r"\toprule",
        line(list(map(_in_latex, grid.header))),
        r"\midrule",
        *(line([_in_latex(name), *map(_figure_in_latex, cells)]) for name, *cells in grid.rows),
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table}",
    ]
    if len(grid.rows) > LONG_TABLE:
        lines.append(r"\clearpage")
    return "\n".join(lines) + "\n"


def as_file(grids: list[Grid], ending: str) -> str:
    """Each LaTeX table is labelled after its title, as in tab:how-close."""
    if ending == "md":
        return HEADINGS[ending] + "\n".join(map(as_markdown, grids))
    labels: list[str] = []
    for grid in grids:
        words = re.findall(r"[a-z0-9]+", grid.title.lower())
        label = "tab:" + "-".join(words[:LABEL_WORDS])
        if label in labels:
            label += f"-{len(labels) + 1}"
        labels.append(label)
    return HEADINGS[ending] + "\n".join(map(as_latex, grids, labels))
