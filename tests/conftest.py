import os

import pytest
from hypothesis import HealthCheck, Phase, settings

# The same few cases on every run. `make soak` sets SOAK to draw thousands of new ones.
soak = int(os.environ.get("SOAK", 0))
settings.register_profile(
    "ddps-sim",
    max_examples=soak or 25,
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
