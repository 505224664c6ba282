"""What the figures show, against its record."""

import json

import numpy as np
import pytest
from helpers import run
from transcripts import assert_on_record, sample

pytestmark = pytest.mark.usefixtures("with_the_scenarios")


def drawn_on(axes):
    words = [axes.get_title(), axes.get_xlabel(), axes.get_ylabel()]
    yield json.dumps([*words, axes.get_xscale(), axes.get_yscale()], ensure_ascii=False)
    yield f"Its frame: {[side for side, spine in axes.spines.items() if spine.get_visible()]}"
    if axes.images or (axes.collections and axes.texts):  # a heat map, whose ticks are our own
        yield str([label.get_text() for label in axes.get_xticklabels()])
    for line in axes.lines:
        name = line.get_label().partition("_child")[0]
        style = [line.get_linestyle(), line.get_linewidth(), line.get_marker(), line.get_alpha()]
        points = np.asarray(line.get_xydata()).tolist()
        yield json.dumps([name, *style, sample(points)], ensure_ascii=False)
    for text in axes.texts:
        yield json.dumps([text.get_text(), sample(list(map(float, text.get_position())))])


@pytest.mark.parametrize(
    ("name", "figures"),
    [("faults", ["residual", "agents"]), ("sweeps", ["gap", "rates", "paths", "sweep"])],
)
def test_the_figures_show_what_is_on_record(name, figures, no_advice):
    results = run(f"{name}.toml")
    drawn = [results.plot(what) for what in figures]
    drawn.append(results.plot(figures[-1], runs=[results["runs"][-1]["name"]]))
    lines = []
    for figure in drawn:
        lines += ["", f"A figure of {sample(figure.get_size_inches().tolist())} inches"]
        for axes in figure.axes:
            lines += drawn_on(axes)
    assert_on_record(f"figures_of_{name}", lines)
