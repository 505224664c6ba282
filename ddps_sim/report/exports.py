"""Tables for other programs. Users' text stays text in each."""

import re

from ddps_sim.report.tables import Grid


def as_markdown(grid: Grid) -> str:
    def line(cells: list[str]) -> str:
        escaped = (
            re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", " ".join(cell.split())) for cell in cells
        )
        return f"| {' | '.join(escaped)} |"

    rule = "|---|" + "---:|" * (len(grid.header) - 1)
    return "\n".join([line(grid.header), rule, *map(line, grid.rows)]) + "\n"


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
    "λ": r"$\lambda$",
    "√": r"$\surd$",
}


def as_latex(grid: Grid) -> str:
    """A tabular that needs the booktabs package."""

    def line(cells: list[str]) -> str:
        return (
            " & ".join(" ".join(c.split()).translate(str.maketrans(_LATEX)) for c in cells) + r" \\"
        )

    begin = rf"\begin{{tabular}}{{l{'r' * (len(grid.header) - 1)}}}"
    body = [r"\toprule", line(grid.header), r"\midrule", *map(line, grid.rows), r"\bottomrule"]
    return "\n".join([begin, *body, r"\end{tabular}"]) + "\n"
