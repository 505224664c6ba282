"""What the live and the exported page are given, against its record."""

import json

import pytest
from transcripts import assert_on_record, lines_of

import ddps_sim
from ddps_sim.core.progress import Progress
from ddps_sim.play import export
from ddps_sim.play.controls import Controls, Inspection
from ddps_sim.play.session import LiveSession

pytestmark = pytest.mark.usefixtures("with_the_scenarios")


def test_the_live_page_is_shown_what_is_on_record():
    session = LiveSession(ddps_sim.Scenario.load("small.toml"), [])
    description = session.description()
    lines = lines_of(description)
    for changes in (
        {},
        {"recovery": "running-sum", "delay": 0.008, "cuts": [{"target": 1, "start": 0.1}]},
        {"algorithm": "push-pull", "mode": "async", "crashes": [{"target": 2, "start": 0.1}]},
    ):
        keys = description["presets"][0]["controls"] | changes
        controls = Controls.model_validate_json(json.dumps(keys))
        inspection = Inspection.model_validate(controls.model_dump() | {"agent": 1, "round": 9})
        lines += ["", json.dumps(changes)]
        lines += lines_of(json.loads(session.scene(controls, Progress())))
        lines += lines_of(json.loads(session.verdict(controls, Progress())))
        lines += map(" ".join, json.loads(session.working(inspection, Progress()))["lines"])
    assert_on_record("play", lines)


def test_an_exported_page_has_the_stops_on_record(monkeypatch):
    monkeypatch.setattr(export, "MOST_SCENES", 10)
    scenario = ddps_sim.Scenario.load("small.toml", {"rounds": 20, "look_ahead": 1})
    session = LiveSession(scenario, [])
    page = export.Exporter(session, session.description() | {"tour": []}, Progress()).description()
    assert_on_record("export", map(json.dumps, [*page["stops"], *page["index"]]))
