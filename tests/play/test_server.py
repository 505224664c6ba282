"""The live page, served by a process of its own."""

import http.client
import json
import re
import signal
import subprocess
from contextlib import closing

import pytest
from helpers import command, program, run

CONTROLS = {"algorithm": "ddps", "mode": "slotted", "recovery": "none"}


@pytest.fixture(scope="module")
def port():
    server = subprocess.Popen(
        program("play", "--port", 0, "--no-browser"),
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
    ):
        assert status(port, wrong) == 422, wrong
    assert status(port, {"algorithm": "x" * 20_000}) == 413


def test_a_busy_port_is_named(port):
    done = command("play", "--port", port)
    assert done.status == 2 and f"port {port} cannot be used" in done.err


@pytest.mark.browser
def test_a_lecture(port, browser):
    page, errors = browser.new_page(viewport={"width": 1280, "height": 720}), []
    page.on("pageerror", lambda error: errors.append(error))

    def outcome():
        page.wait_for_selector("#finding:not(.stale)")
        page.evaluate("document.activeElement.blur()")
        page.keyboard.press("End")
        return page.text_content("#verdict"), float(page.text_content("#residual-now"))

    page.goto(f"http://127.0.0.1:{port}/")
    page.click("#tour-next", click_count=2)
    assert outcome()[0] == "converging"
    assert page.evaluate("document.documentElement.scrollHeight") <= 720

    slider = page.locator("#loss").bounding_box()
    page.mouse.move(slider["x"] + 5, middle := slider["y"] + slider["height"] / 2)
    page.mouse.down()
    page.mouse.move(slider["x"] + 0.4 * slider["width"], middle, steps=12)
    page.mouse.up()
    verdict, wrong = outcome()
    assert verdict == "biased" and page.locator("#digraph .lost-mass").count() > 0

    page.select_option("#recovery", "running-sum")
    verdict, repaired = outcome()
    assert verdict == "converging" and repaired < wrong / 10
    assert page.locator("#digraph .lost-mass").count() == 0

    page.locator("#digraph .agent").nth(2).click(position={"x": 6, "y": 14})
    crashed = outcome()[1]
    assert page.locator("#digraph .agent.down").count() == 1 and crashed != repaired

    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as("live.toml")
    assert run("live.toml").run(1)["residual"] == pytest.approx(crashed, rel=5e-3)
    assert not errors
