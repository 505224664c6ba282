"""`play --export`: runs every setting of the sliders beforehand, so the page needs no server."""

import base64
import gzip
import itertools
import json
from collections.abc import Iterator
from typing import Any

from ddps_sim.core.errors import InputError
from ddps_sim.core.progress import Progress
from ddps_sim.core.units import significant
from ddps_sim.play.controls import Controls
from ddps_sim.play.session import LiveSession

KNOBS = ("preset", "algorithm", "recovery", "loss", "delay", "epsilon")  # as in stored.js
MOST_SCENES, MOST_BYTES = 160, 9_000_000
FRAMES, MESSAGES = 240, 20_000
LOSSES = (0.0, 0.1, 0.2, 0.4, 1.0)
Stops = dict[str, list[Any]]


class Exporter:
    def __init__(self, lab: LiveSession, description: dict[str, Any], progress: Progress) -> None:
        self._lab, self._description, self._progress = lab, description, progress
        self._scenes: dict[str, str] = {}  # each packed, by its controls

    def description(self) -> dict[str, Any]:
        """With the stops of each control, and a scene for every combination of them."""
        self._progress.stage("Running the scenario's own runs")
        presets = self._lab.presets
        size = max(len(self._scene(preset.controls)) for preset in presets)
        most = min(MOST_SCENES, MOST_BYTES // size) // len(presets)
        while True:
            stops = [self._stops(preset.controls, most) for preset in presets]
            pairs = zip(presets, stops, strict=True)
            settings = [each for p, own in pairs for each in self._settings(p.controls, own)]
            self._progress.stage("Running every setting of the sliders", len(settings))
            scenes, index = dict[str, int](), []
            for knobs, controls in settings:
                index.append([knobs, scenes.setdefault(self._scene(controls), len(scenes))])
                self._progress.advance(1)
            if sum(map(len, scenes)) <= MOST_BYTES or most <= 1:
                return self._description | {"stops": stops, "index": index, "scenes": list(scenes)}
            most = len(settings) // len(presets) * 2 // 3

    def _stops(self, own: Controls, most: int) -> Stops:
        """Those that the tour needs. Then others, for as many controls as there is room for."""
        stops = {knob: [getattr(own, knob)] for knob in KNOBS}
        for stop in self._description["tour"]:
            for knob, value in stop["controls"].items():
                stops[knob] = sorted({*stops[knob], value})
        wishes: Stops = {
            "loss": list(LOSSES),
            "recovery": ["none", "running-sum"],
            "epsilon": [significant(own.epsilon / 10), significant(5 * own.epsilon)],
            "delay": [0.0, significant(2 * self._lab.round), significant(6 * self._lab.round)],
        }
        for knob, values in wishes.items():
            wider = stops | {knob: sorted({*stops[knob], *values})}
            if len({c.model_dump_json() for _, c in self._settings(own, wider)}) <= most:
                stops = wider
        if not any(map(self._lab.gain_key, stops["algorithm"])):
            stops["epsilon"] = [own.epsilon]
        return stops

    def _settings(self, own: Controls, stops: Stops) -> Iterator[tuple[list[Any], Controls]]:
        """An algorithm that has no ε gets the same run at every stop of that slider."""
        for knobs in itertools.product(*(stops[knob] for knob in KNOBS)):
            changes = dict(zip(KNOBS, knobs, strict=True))
            if not self._lab.gain_key(changes["algorithm"]):
                del changes["epsilon"]
            yield list(knobs), own.model_copy(update=changes)

    def _scene(self, controls: Controls) -> str:
        if (key := controls.model_dump_json()) not in self._scenes:
            try:
                scene = json.loads(self._lab.scene(controls, Progress(), FRAMES, MESSAGES))
                scene["finding"] = json.loads(self._lab.verdict(controls, Progress()))
            except InputError as error:
                scene = {"error": f"{error.cause}. {error.mend}"}
            packed = gzip.compress(json.dumps(scene, separators=(",", ":")).encode(), mtime=0)
            self._scenes[key] = base64.b64encode(packed).decode()
        return self._scenes[key]
