"""report.html in real headless Chromium. Run with `make test-all`."""

from pathlib import Path

import numpy as np
import pytest
from helpers import CASES, NASTY, ROOT, run

import ddps_sim

pytestmark = pytest.mark.browser
PICTURES = CASES / "pictures"


@pytest.fixture
def open_report(browser):
    """Opens results as a page, offline. Any error, dialog or request fails the test."""
    page, trouble = browser.new_page(offline=True), []
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on(
        "request", lambda r: r.url.startswith(("file:", "data:", "blob:")) or trouble.append(r.url)
    )

    def open_report(results):
        results.save("out")
        page.goto(Path("out/report.html").resolve().as_uri())
        page.wait_for_selector("#convergence .scatterlayer .trace")
        return page

    yield open_report
    page.close()
    assert not trouble


def curves(page, chart="convergence"):
    script = (
        f"document.getElementById('{chart}').data.filter(t => t.name && t.visible !== 'legendonly')"
    )
    return page.evaluate(script + ".map(t => ({name: t.name, x: t.x, y: t.y}))")


def seek(page, seconds):
    page.evaluate("time => player.jump(time)", seconds)


def test_curves_follow_the_menus_and_runs_can_be_toggled(open_report):
    results = run(trials=6, run=[{"faults": ["loss"]}, {"faults": ["delay"]}])
    page = open_report(results)
    assert curves(page)[1]["y"][-1] == pytest.approx(results.run(1)["residual"], rel=1e-4)
    assert "residual against round" in page.get_attribute("#convergence", "aria-label")
    assert page.locator("#convergence .js-fill").count() == 3  # the bands
    page.select_option("#axis", "time")
    assert curves(page)[2]["x"][-1] == pytest.approx(results.run(2)["sim_time"])
    page.locator("#convergence .legendtoggle").nth(1).click()
    page.wait_for_function("convergence.data.some(t => t.visible === 'legendonly')")
    page.select_option("#axis", "messages")
    assert [(curve["name"], curve["x"][-1]) for curve in curves(page)] == [
        ("ideal", 1000),
        ("delay", 1000),
    ]
    page.select_option("#agents-curve", "length of the surplus y")
    assert len(curves(page, "agents")) == 10


def test_the_replay_shows_what_happened(open_report):
    faults = [
        {"kind": "drop", "links": [[0, 1]], "rounds": [1]},
        {"kind": "delay", "links": [[1, 2]], "time": "8ms"},
        {"kind": "crash", "agents": [4], "start": "20ms", "end": "50ms"},
    ]
    page = open_report(run(faults=faults, protocol={"period": "10ms"}))
    page.select_option("#replay-run", "1")

    def shown():
        return [
            page.locator(f"#digraph {kind}").count()
            for kind in (".deliver", ".late", ".drop", ".down")
        ]

    def points():
        return [dot.get_attribute("cx") for dot in page.locator("#plane .estimate").all()]

    seek(page, 0.005)
    at_first = points()
    assert page.text_content("#clock") == "round 1, 5 ms" and shown() == [19, 0, 1, 0]
    seek(page, 0.012)
    assert shown()[1] == 1  # a message turns late once its round is over
    seek(page, 0.03)
    assert shown()[3] == 1 and points() != at_first
    assert page.locator("#spacetime rect.down").count() == 1
    assert page.locator("#residual .event").count() == 2  # the crash and the restart
    page.select_option("#speed", "100")
    page.click("#play")
    page.wait_for_function("slider.value == 1")
    assert page.text_content("#clock") == "round 50, 500 ms"
    page.select_option("#replay-run", "0")
    assert page.locator("#spacetime line.awaited").count() > 100


def test_lost_mass_piles_up_unless_running_sums_bring_it_back(open_report):
    page = open_report(run(ROOT / "scenarios/labs/lab5_repair.toml"))
    for name, piles in (("no repair", True), ("running sums", False)):
        page.select_option("#replay-run", label=name)
        seek(page, 1e9)
        assert bool(page.locator("#digraph .lost-mass").count()) == piles


@pytest.mark.parametrize("width", [390, 1280])
def test_it_opens_on_a_chart_that_fills_the_screen(open_report, width):
    page = open_report(run(faults=["loss"]))
    page.set_viewport_size({"width": width, "height": 720})
    page.reload()
    plot = page.locator("#convergence .nsewdrag").bounding_box()
    assert plot["y"] < 300 and plot["width"] > min(0.7 * width, 600)
    assert page.evaluate("document.documentElement.scrollWidth") == width


def test_results_of_format_1_still_have_their_page(open_report):
    page = open_report(ddps_sim.Results.load(CASES / "format_1"))
    assert len(curves(page)) == 4 and page.locator("#digraph .agent").count() == 4


def test_names_stay_text(open_report):
    edges = [[a, b] for a, b in zip(NASTY, [*NASTY[1:], NASTY[0]], strict=True)]
    runs = [{"name": name, "faults": ["loss"]} for name in NASTY]
    page = open_report(run(name=NASTY[0], network={"edges": edges}, run=runs))
    assert page.title() == NASTY[0]
    assert page.locator("#convergence .legendtext").all_text_contents() == ["ideal", *NASTY]
    assert page.locator("#agents .legendtext").all_text_contents() == NASTY
    assert page.locator("#comparison tbody th").all_text_contents()[1 : 1 + len(NASTY)] == NASTY


def test_a_thousand_agents_stay_usable(open_report):
    page = open_report(
        run(network={"agents": 1000}, problem={"features": 3}, faults=["loss"], rounds=20)
    )
    assert page.locator("#digraph .agent").count() == 30 and len(curves(page, "agents")) == 20
    assert Path("out/report.html").stat().st_size < 6e6


def test_a_sweep_of_200_runs_stays_usable(open_report):
    sweep = {"faults.0.rate": np.arange(20) / 25, "algorithm.step.scale": np.arange(1, 11) / 100}
    page = open_report(run(rounds=20, run=[{"faults": ["loss"], "sweep": sweep}]))
    assert len(curves(page)) == 16 and page.locator("#sweeps .heatmaplayer image").count() == 1
    assert page.locator("#diagnosis article").count() == 201
    assert Path("out/report.html").stat().st_size < 7e6


def y_labels(page):
    return page.locator("#convergence .ytick text").all_text_contents()


def test_the_ticks_follow_the_curves_that_are_shown(open_report):
    results = run(
        ddps_sim.Scenario.load(ROOT / "scenarios/fair_comparison.toml", {"look_ahead": 1})
    )
    page = open_report(results)
    assert len(y_labels(page)) >= 3
    lowest = page.evaluate("convergence.layout.yaxis.range[0]")
    for name in [curve["name"] for curve in curves(page) if "push" in curve["name"]]:
        page.locator("#convergence .legend .traces", has_text=name).click()
        page.wait_for_function("name => !data.runs.find(run => run.label === name).shown", arg=name)
    assert page.evaluate("convergence.layout.yaxis.range[0]") > lowest + 2
    assert len(y_labels(page)) >= 3


def test_a_run_that_blows_up_is_marked_and_has_no_bars(open_report):
    page = open_report(run(ddps_sim.Scenario.load(PICTURES / "odd_runs.toml", {"look_ahead": 1})))
    assert page.evaluate("convergence.layout.yaxis.range[1]") < 1
    assert "▲ blows up" in page.text_content("#convergence-key")
    page.select_option("#agents-run", "7")
    assert not page.is_visible("#own-loss") and "too far off" in page.text_content("#agents-note")
    page.select_option("#replay-run", "6")
    seek(page, 1e9)
    assert page.text_content("#clock").startswith("round 87,")
    assert "stalls after round 87" in page.text_content("#replay-note")
    listed = page.text_content("#conditions")
    assert "Faults: loss (rate 0.2). Protocol: slotted (period 6ms), with running sums." in listed


def test_methods_against_faults_get_a_panel_for_each_fault(open_report):
    page = open_report(run(PICTURES / "comparison.toml"))
    page.select_option("#axis", "time")
    script = "[...panels.children].map(p => [p.layout.yaxis.range, p.layout.xaxis.title.text])"
    first, *others = page.evaluate(script)
    assert others == [first, first] and first[1] == "simulated time (s)"
    assert page.locator("#panels .legendtext").count() == 9
