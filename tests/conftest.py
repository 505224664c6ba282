import os
import shutil

import pytest
import strategies
import tomli_w
from hypothesis import HealthCheck, Phase, settings
from transcripts import TRANSCRIPTS

from ddps_sim.study.experiments import advice, inquiry

# The same few cases on every run. `make soak` sets SOAK to draw that many new timelines, and a
# hundredth as many cases for each property that needs the solver too.
soak = int(os.environ.get("SOAK", 0))
settings.register_profile(
    "ddps-sim",
    max_examples=max(soak // 100, 25),
    derandomize=not soak,
    database=None,
    deadline=None,
    phases=[Phase.generate, Phase.shrink],
    report_multiple_bugs=False,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("ddps-sim")


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")


@pytest.fixture
def with_the_scenarios(in_a_scratch_folder):
    for scenario in TRANSCRIPTS.glob("*.toml"):
        shutil.copy(scenario, ".")


@pytest.fixture
def no_advice(monkeypatch):
    """For tests that read no advice. Trying remedies can take longer than the rest of a study."""
    monkeypatch.setattr(advice, "MOST_TRIES", 0)


@pytest.fixture
def verdicts_only(monkeypatch, no_advice):
    """For tests that read no cause either."""
    monkeypatch.setattr(inquiry, "causes_of", lambda *_: [])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """A random scenario that fails is saved, so that it can be run from the command line."""
    strategies.LATEST.clear()
    try:
        return (yield)
    except Exception as error:
        for scenario in strategies.LATEST:
            path = item.config.rootpath / "reports" / "failing" / f"{item.originalname}.toml"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(tomli_w.dumps(scenario), "utf-8")
            error.add_note(f"The scenario is saved in {path}")
        raise


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    found = next(filter(None, map(shutil.which, names)), None)
    assert found, "Install Chromium, or name it in the CHROMIUM environment variable."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found)
