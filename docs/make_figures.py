"""Remakes the pictures of the README and the primer. That of the live page needs Chromium."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import networkx as nx
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import ddps_sim
from ddps_sim.report.charts.description import COLOURS
from ddps_sim.report.figures.drawing import rendered
from ddps_sim.report.figures.figures import render_figures
from ddps_sim.report.view import View

ROOT = Path(__file__).parent.parent
FOLDER = ROOT / "reports" / "figures"
SHOWN = {
    "lossy": ["convergence-round"],
    "loss_sweep": ["sweep-1"],
    "paper": ["agents", "convergence-round"],
}


def scenarios() -> None:
    for scenario, names in SHOWN.items():
        results = ddps_sim.run(ROOT / "scenarios" / f"{scenario}.toml")
        files = render_figures(
            results.record, ["png"], View(), "residual", [], dpi=160
        )  # small in git
        for name in names:
            (FOLDER / f"{scenario}-{name}.png").write_bytes(files[f"{name}.png"])


def primer() -> None:
    """From the primer's own code."""
    text, names = (ROOT / "docs" / "primer.md").read_text("utf-8"), {}
    exec(text.partition("```python\n")[2].partition("```")[0], names)

    figure = Figure((3.2, 2.2), layout="constrained")
    axes, places = figure.subplots(), {0: (0, 1), 1: (1, 0), 2: (-1, 0)}
    look = {"node_size": 2000, "arrowsize": 18, "font_color": "white", "font_size": 9}
    nx.draw(
        nx.DiGraph(names["scenario"]["network"]["edges"]),
        places,
        axes,
        labels={agent: f"agent {agent}\nx = {x}" for agent, x in enumerate((18, 0, 0))},
        node_color=COLOURS[:3],
        connectionstyle="arc3,rad=-0.18",
        **look,
    )
    axes.margins(0.12, 0.22)
    figure.savefig(FOLDER / "primer-network.png", dpi=120)

    figure = Figure((7, 2.2), layout="constrained")
    titles = {"averaging": "Averaging", "ideal": "D-DPS", "one lost message": "One lost message"}
    for axes, (run, title) in zip(figure.subplots(1, 3, sharey=True), titles.items(), strict=True):
        axes.set_prop_cycle(color=COLOURS)
        axes.plot(names["results"].iterates(run)[0, :21, :, 0])
        axes.axhline(6, color="black", linestyle=":", linewidth=1)
        axes.set(title=title, xlabel="round", yticks=range(0, 19, 6))
    figure.axes[0].set_ylabel("each agent's x")
    figure.savefig(FOLDER / "primer-paths.png", dpi=110)


def worst_case() -> None:
    with tempfile.TemporaryDirectory() as folder:
        found = ddps_sim.worst(ROOT / "scenarios" / "worst_case.toml", run="ddps", out=folder)
        results = ddps_sim.Results.load(folder)
        lines = [(results.curve(run, "round")[0], results.curve(run)[0]) for run in range(3)]
    figure = Figure((8, 2.8), layout="constrained")
    grid, curves = figure.subplots(1, 2, width_ratios=(2, 3))
    dropped = np.zeros((10, found["period"]))
    for sender, _, round in found["drops"]:
        dropped[sender, round - 1] = 1
    grid.pcolor(dropped, cmap=ListedColormap(["0.95", COLOURS[1]]), edgecolors="w", linewidth=2)
    grid.set_xticks(np.arange(found["period"]) + 0.5, range(1, found["period"] + 1))
    grid.set_yticks(np.arange(10) + 0.5, [f"{k} → {(k + 1) % 10}" for k in range(10)], size=8)
    grid.set(xlabel="round of the period", ylabel="link", title="The messages that are dropped")
    grid.invert_yaxis()
    names = "no loss", f"this pattern ({found['share']:.1%})", found["usual"]["name"]
    looks = {"color": "k"}, {"color": COLOURS[1]}, {"color": COLOURS[0], "linestyle": "--"}
    for line, name, look in zip(lines, names, looks, strict=True):
        curves.semilogy(*line, label=name, **look)
    curves.set(xlabel="round", ylabel="residual", title="D-DPS with running sums")
    curves.legend(frameon=False)
    figure.savefig(FOLDER / "worst-case.png", dpi=110)


def stability_map() -> None:
    found = ddps_sim.limit(
        ROOT / "scenarios" / "stability_map.toml",
        vary="algorithm.epsilon",
        between=(0.001, 0.1),
        until="unstable",
        drops="same",
    )
    (FOLDER / "map.png").write_bytes(rendered(found.plot(), "png", dpi=160))


def live_page() -> None:
    words = [sys.executable, "-m", "ddps_sim", "play", "--port", "0", "--no-browser"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server:
        try:
            with sync_playwright() as playwright:
                browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
                page = browser.new_page(viewport={"width": 1280, "height": 720})
                page.goto(re.search(r"http\S+", server.stdout.readline())[0])
                page.click("#tour-next", click_count=3)
                page.wait_for_selector("#finding:not(.stale)")
                page.evaluate("player.jump(player.timeOf(300.8))")
                page.screenshot(path=FOLDER / "play.png")
        finally:
            server.terminate()


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    scenarios()
    primer()
    worst_case()
    stability_map()
    live_page()
