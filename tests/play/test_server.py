"""The live page, served by a process of its own."""

import http.client
import itertools
import json
import re
import signal
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from helpers import CASES, command, program, run

from ddps_sim.play import export

CONTROLS = {"algorithm": "ddps", "mode": "slotted", "recovery": "none"}


@pytest.fixture(scope="module")
def port():
    with serving() as port:
        yield port


@contextmanager
def serving(*scenario):
    server = subprocess.Popen(
        program("play", *scenario, "--port", 0, "--no-browser"),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # CI may ignore it
    )
    try:
        yield int(re.search(r"http://127\.0\.0\.1:(\d+)/", server.stdout.readline())[1])
        server.send_signal(signal.SIGINT)
        assert "Traceback" not in server.communicate(timeout=20)[1] and server.returncode == 0
    finally:
        server.kill()


def status(port, changes=None, **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request("POST", "/simulate", json.dumps(CONTROLS | (changes or {})), headers)
        return connection.getresponse().status


def test_it_answers_only_its_own_page(port):
    assert status(port) == status(port, Origin=f"http://127.0.0.1:{port}") == 200
    assert status(port, Origin=f"http://127.0.0.1:{port}0") == 403
    assert status(port, Origin="http://127.0.0.1") == 403
    assert status(port, Host=f"example.invalid:{port}") == 403
    assert status(port, Origin="http://example.invalid") == status(port, Origin="null") == 403


def test_it_takes_only_bounded_values(port):
    for wrong in (
        {"loss": 2},
        {"loss": float("nan")},
        {"delay": 1e9},
        {"epsilon": 0},
        {"algorithm": "mine.py"},
        {"plugins": ["mine.py"]},
        {"preset": 1},
        {"crashes": [{"target": 6, "start": 0}]},
        {"drops": [{"link": 10, "round": 1}]},
        {"start": [[0.0, 0.0]]},
    ):
        assert status(port, wrong) == 422, wrong
    assert status(port, {"algorithm": "x" * 20_000}) == 413


def test_a_busy_port_is_named(port):
    done = command("play", "--port", port)
    assert done.status == 2 and f"port {port} cannot be used" in done.err


@pytest.fixture
def open_page(browser, port):
    """Opens the page at a stop of the tour. Any error on it fails the test."""
    pages, errors = [], []

    def open_page(stop=2, address=f"http://127.0.0.1:{port}/", size=(1280, 720), **options):
        page = browser.new_page(viewport={"width": size[0], "height": size[1]}, **options)
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(address)
        for _ in range(stop):
            page.click("#tour-next")
        pages.append(page)
        return settled(page)

    yield open_page
    for page in pages:
        page.close()
    assert not errors


def settled(page):
    page.wait_for_selector("#finding:not(.stale)")
    return page


def outcome(page):
    settled(page).keyboard.press("End")
    return page.text_content("#verdict"), float(page.text_content("#residual-now"))


def go_to(page, round):
    settled(page).evaluate("round => player.jump(player.timeOf(round))", round)


def drag(page, selector, start, end):
    box = page.locator(selector).first.bounding_box()
    page.mouse.move(box["x"] + start * box["width"], middle := box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + end * box["width"], middle, steps=4)
    page.mouse.up()


def look_at(page, agent):
    page.locator("#digraph .agent").nth(agent).click(position={"x": 8, "y": 16})


@pytest.mark.browser
def test_a_lecture(open_page):
    page = open_page()
    assert outcome(page)[0] == "converging" and "D-DPS" in page.text_content("#caption")
    drag(page, "#loss", 0.02, 0.4)
    verdict, wrong = outcome(page)
    assert verdict == "biased" and page.locator("#digraph .lost-mass").count() > 0
    assert "You have changed" in page.text_content("#caption")

    page.select_option("#recovery", "running-sum")
    verdict, repaired = outcome(page)
    assert verdict == "converging" and repaired < wrong / 10
    drag(page, "#scale", 0.5, 0.2)
    drag(settled(page), "#plane .start", 0.5, 6)
    slower = outcome(page)[1]
    assert slower > 5 * repaired and page.evaluate("controls.start[0][0]") > -0.5

    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as("live.toml")
    assert run("live.toml").run(1)["residual"] == pytest.approx(slower, rel=5e-3)
    page.click("#reset")
    assert outcome(page)[1] < 0.01 and "D-DPS" in page.text_content("#caption")


@pytest.mark.browser
def test_the_keys_move_the_clock_whatever_was_clicked_last(open_page):
    page = open_page()
    for slider in ("#loss", "#delay"):
        drag(page, slider, 0.1, 0.2)
        before = settled(page).evaluate("controls")
        for key, clock in (("End", "round 600"), ("Home", "round 0")):
            page.keyboard.press(key)
            assert page.text_content("#clock").startswith(clock)
        assert page.evaluate("controls") == before
    page.click("#tour-next")
    settled(page).keyboard.press("Space")
    assert page.text_content("#caption").startswith("4/6") and page.text_content("#play") == "Play"


@pytest.mark.browser
@pytest.mark.parametrize("mode", ["slotted", "sync"])  # under sync, the crash stalls the run
def test_a_second_click_undoes_the_first(open_page, mode):
    page = open_page()
    page.select_option("#mode", mode)
    healthy = outcome(page)
    look_at(page, 2)
    for control in (page.locator("#crash"), page.locator("#digraph .grip").nth(1)):
        go_to(page, 100)
        control.focus()
        page.keyboard.press("Enter")
        assert outcome(page)[0] == {"slotted": "biased", "sync": "stalled"}[mode]
        page.keyboard.press("Enter")  # so it has kept the focus
        assert outcome(page) == healthy


@pytest.mark.browser
def test_a_click_drops_one_message_and_shows_an_agent_s_arithmetic(open_page):
    page = open_page()
    go_to(page, 5.9)
    page.locator("#digraph .catch").first.click()
    assert settled(page).locator("#digraph .mark.drop").count() == 1
    assert page.evaluate("controls.drops.map(drop => drop.round)") == [6]
    page.locator("#digraph .catch").last.dispatch_event("pointerdown")
    assert len(settled(page).evaluate("controls.drops")) != 1
    page.locator("#digraph .agent").nth(3).focus()
    page.keyboard.press("Enter")
    page.wait_for_selector("#working:not(.stale) tr")
    assert "Agent 3: its update in round 6" in page.text_content("#inspector")
    assert page.evaluate("document.activeElement.ariaLabel") == "Look at agent 3"
    names = [f"sensor-building-north-{k:02}" for k in range(12)] + ["a" * 30, "a" * 31]
    assert len(set(page.evaluate("names => shortNames(names)", names))) == len(names)
    names = ["Saint Petersburg", "Weather station North", "Weather station South", "Copenhagen"]
    short = page.evaluate("names => shortNames(names)", names)
    assert short == ["Saint Pete…", "Weath…North", "Weath…South", "Copenhagen"]


@pytest.mark.browser
def test_a_change_in_one_tab_leaves_another_s_alone(open_page):
    first, second = open_page(), open_page()
    first.evaluate("turn('loss', 0.3)")
    for loss in (0.1, 0.2, 0.0):
        second.evaluate("loss => turn('loss', loss)", loss)
    assert (outcome(first)[0], outcome(second)[0]) == ("biased", "converging")


@pytest.mark.browser
def test_it_fits_a_phone_and_its_text_grows_for_a_projector(open_page):
    sizes = []
    for size in ((390, 844), (1280, 720), (1920, 1080)):
        page = open_page(size=size)
        for box in (page.locator(each).bounding_box() for each in ("#plane", "#loss", "#finding")):
            assert box["y"] + box["height"] <= size[1] and box["x"] + box["width"] <= size[0]
        sizes.append(page.evaluate("parseFloat(getComputedStyle(caption).fontSize)"))
    assert sizes[2] == pytest.approx(1.5 * sizes[1], rel=0.01)


@pytest.mark.browser
def test_the_exported_tour_needs_no_server(open_page, monkeypatch):
    monkeypatch.setattr(export, "MOST_SCENES", 1)  # only what the tour needs, to be quick
    assert command("play", "--export", "tour.html").status == 0
    page = open_page(3, Path("tour.html").resolve().as_uri(), offline=True)
    live = open_page(3)
    assert outcome(page) == outcome(live) and outcome(page)[0] == "biased"
    page.focus("#loss")
    page.keyboard.press("ArrowLeft")
    assert outcome(page)[0] == "biased" and page.text_content("#loss-value") == "20%"
    assert not any(page.is_visible(each) for each in ("#save", "#scale", "#mode", "#plane .start"))


@pytest.mark.browser
def test_a_lab_hides_its_outcome_until_the_student_asks(open_page, monkeypatch):
    monkeypatch.setattr(export, "MOST_SCENES", 1)
    assert command("play", "lab1_direction", "--export", "lab.html").status == 0
    page = open_page(0, Path("lab.html").resolve().as_uri(), offline=True)
    hidden = page.locator("#plane .predicted, #residual .predicted, #residual .ahead")
    assert not page.text_content("#verdict") and not hidden.count()
    page.keyboard.press("Home")
    assert page.get_attribute("#residual .ideal", "d").count("L") < 3
    page.click("#reveal")
    assert outcome(page)[0] == "biased" and hidden.count() == 3
    assert page.get_attribute("#residual .ideal", "d").count("L") > 30


def test_an_export_never_replaces_another_page():
    Path("index.html").write_text("mine")
    for name in ("index.html", "notes.txt"):
        assert command("play", "--export", name).status == 2
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


@pytest.mark.browser
def test_in_the_primer_a_click_in_round_2_drops_a_message_of_round_2(open_page):
    with serving("primer") as port:
        page = open_page(0, f"http://127.0.0.1:{port}/")
        page.keyboard.press("Home")
        while not page.text_content("#clock").startswith("round 2,"):
            page.keyboard.press("ArrowRight")
        x, y = page.evaluate("player.stage.network.along(0, 1, 0.2)")
        marks = page.locator("#digraph .catch").all()
        places = [[float(mark.get_attribute(key)) for key in ("cx", "cy")] for mark in marks]
        _, nearest = min((abs(a - x) + abs(b - y), at) for at, (a, b) in enumerate(places))
        marks[nearest].dispatch_event("pointerdown")
        ends = settled(page).evaluate("scene.replay.frames.points.at(-1).map(point => point[0])")
        assert ends == pytest.approx([5, 5, 5], abs=1e-3)


@pytest.mark.browser
def test_a_click_brings_back_a_message_that_was_lost_by_chance(open_page):
    page = open_page(3)
    go_to(page, 5.9)
    lost = page.locator("#digraph .mark.drop")
    count = lost.count()
    spot = f'[cx="{lost.first.get_attribute("x")}"][cy="{lost.first.get_attribute("y")}"]'
    page.locator(f"#digraph .catch{spot}").dispatch_event("pointerdown")
    settled(page)
    assert lost.count() == count - 1 and page.evaluate("controls.drops") == []


@pytest.mark.browser
@pytest.mark.parametrize("mode", ["slotted", "sync"])
def test_a_crash_or_a_cut_is_drawn_while_the_page_is_paused(open_page, mode):
    page = open_page()
    page.select_option("#mode", mode)
    for round, kind, drawn in ((7 + 2 / 3, "crashes", ".agent.down"), (5.4567891, "cuts", ".cut")):
        go_to(page, round)
        page.evaluate("kind => toggle(kind, 2)", kind)
        assert settled(page).locator(f"#digraph {drawn}").count() == 1
        assert page.text_content("#play") == "Play"


@pytest.mark.browser
def test_the_last_caption_stays_only_for_the_controls_that_it_mentions(open_page):
    page = open_page(5)
    page.get_by_role("slider", name="Delay").press("ArrowRight")
    assert "Your turn" in settled(page).text_content("#caption")
    page.get_by_role("slider", name="Loss").press("ArrowRight")
    assert "You have changed" in settled(page).text_content("#caption")
    assert page.get_by_role("slider", name=re.compile("^(ε|Step size|Time)")).count() == 3


@pytest.mark.browser
def test_the_page_shows_the_weights_and_the_count_of_messages(open_page):
    page = open_page(1)
    weights = [float(text[1:]) for text in page.locator("#digraph .weight").all_text_contents()]
    assert sum(weights) == pytest.approx(6, abs=0.03) and max(weights) == weights[0] > 1.3
    assert "sends 6,000 messages in 3 s" in page.text_content("#digraph-note")


@pytest.mark.browser
def test_twelve_named_agents_can_be_told_apart_on_any_screen(open_page):
    def boxes(selector):
        return [each.bounding_box() for each in page.locator(selector).all() if each.is_visible()]

    def overlap(one, other):
        sides = (("x", "width"), ("y", "height"))
        return all(
            min(one[a] + one[b] - other[a], other[a] + other[b] - one[a]) > 4 for a, b in sides
        )

    with serving(CASES / "pictures" / "twelve_named_agents.toml") as port:
        page = open_page(0, f"http://127.0.0.1:{port}/", (1024, 768))
        page.select_option("#preset", "1")
        for round in (10, 600):
            go_to(page, round)
            for picture, others in (("#digraph", ".lost-mass"), ("#plane", ".estimate")):
                labels = boxes(f"{picture} .label")
                pairs = itertools.product(labels, boxes(f"{picture} {others}"))
                assert len(labels) == 12 and not any(itertools.starmap(overlap, pairs))
                assert not any(itertools.starmap(overlap, itertools.combinations(labels, 2)))
        assert len({dot.get_attribute("fill") for dot in page.locator(".estimate").all()}) == 12
        page.locator("#digraph .agent").nth(4).hover()
        assert page.get_attribute("#plane .estimate.pointed", "data-agent") == "4"
        for width, height in ((844, 390), (390, 844)):
            page.set_viewport_size({"width": width, "height": height})
            plane = page.locator("#plane").bounding_box()
            assert min(plane["width"], plane["height"]) > 250
            assert page.is_visible("#zoom") and float(page.inner_text("#residual-beside")) > 0
            assert page.evaluate("document.documentElement.scrollWidth") == width
