"""Tables for other programs. Users' text stays text in each."""

import re

from ddps_sim.report.tables import Grid

HEADINGS = {
    "md": "<!-- From ddps-sim. -->\n\n",
    "tex": "% From ddps-sim. It needs \\usepackage{booktabs,graphicx}.\n",
}


def as_markdown(grid: Grid) -> str:
    def line(cells: list[str]) -> str:
        escaped = (
            re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", " ".join(cell.split())) for cell in cells
        )
        return f"| {' | '.join(escaped)} |"

    rule = "|---|" + "---:|" * (len(grid.header) - 1)
    key = line([f"{grid.caption} {grid.key}"]).strip("| ")
    parts = [
        f"**{line([grid.title]).strip('| ')}**",
        "\n".join([line(grid.header), rule, *map(line, grid.rows)]),
        key,
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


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
    "λ": r"$\lambda$",
    "√": r"$\surd$",
}


def _in_latex(text: str) -> str:
    """A letter that pdfLaTeX lacks is given by its number, so that the table always compiles."""
    letters = " ".join(text.split())
    return "".join(
        _LATEX.get(c, c if c.isascii() or "À" <= c <= "ÿ" else f"(U+{ord(c):04X})") for c in letters
    )


def as_latex(grid: Grid, label: str) -> str:
    """A table that needs the booktabs and graphicx packages. It shrinks to fit its column."""

    def line(cells: list[str]) -> str:
        return " & ".join(map(_in_latex, cells)) + r" \\"

    caption = " ".join(
        f"{part.rstrip('.')}." for part in (grid.title, grid.caption, grid.key) if part
    )
    fit = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
    lines = [r"\begin{table}", r"\centering", rf"\caption{{{_in_latex(caption)}}}"]
    lines += [rf"\label{{{label}}}", fit]
    lines += [
        rf"\begin{{tabular}}{{l{'r' * (len(grid.header) - 1)}}}",
        r"\toprule",
        line(grid.header),
    ]
    lines += [r"\midrule", *map(line, grid.rows), r"\bottomrule", r"\end{tabular}}", r"\end{table}"]
    return "\n".join([*lines, r"\clearpage" * (len(grid.rows) > 40)]).strip() + "\n"


def as_file(grids: list[Grid], ending: str) -> str:
    """Each LaTeX table is labelled after its title, as in tab:how-close."""
    if ending == "md":
        return HEADINGS[ending] + "\n".join(map(as_markdown, grids))
    labels: list[str] = []
    for grid in grids:
        label = "tab:" + "-".join(re.findall(r"[a-z0-9]+", grid.title.lower())[:6])
        labels.append(f"{label}-{len(labels) + 1}" if label in labels else label)
    return HEADINGS[ending] + "\n".join(map(as_latex, grids, labels))
