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
from ddps_sim.play.session import STOP_WAITING, LiveSession

KNOBS = ("preset", "algorithm", "recovery", "loss", "delay", "epsilon")  # as in stored.js
MOST_SCENES = 160  # in one page
MOST_BYTES = 9_000_000  # of all the scenes, packed
FRAMES = 240  # that a scene keeps
MESSAGES = 20_000  # that a scene keeps
LOSSES = (0.0, 0.1, 0.2, 0.4, 1.0)  # the stops of that slider
DELAYS = (2, 6)  # its stops besides 0, in rounds
EPSILON_DIVISOR = 10  # the stop below the run's own ε is this many times smaller
EPSILON_FACTOR = 5  # and the stop above it is this many times larger
PAST_THE_LIMIT = 2  # or this many times the limit on ε, if the run is below that
Stops = dict[str, list[Any]]  # the values that each control can take


class Exporter:
    """Simulates the scenes that an exported page carries, as many as there is room for."""

    def __init__(
        self, session: LiveSession, description: dict[str, Any], progress: Progress
    ) -> None:
        self._session = session
        self._description = description
        self._progress = progress
        self._scenes: dict[str, str] = {}  # each packed, by its controls

    def description(self) -> dict[str, Any]:
        """With the stops of each control, and a scene for every combination of them."""
        self._progress.stage("Running the scenario's own runs")
        presets = self._session.presets
        size = max(len(self._scene(preset.controls)) for preset in presets)
        most = min(MOST_SCENES, MOST_BYTES // size) // len(presets)
        while True:
            stops = [self._stops(preset.controls, most) for preset in presets]
            settings: list[tuple[list[Any], Controls]] = []
            for preset, own_stops in zip(presets, stops, strict=True):
                settings += self._settings(preset.controls, own_stops)
            scenes, index = self._run_all(settings)
            if sum(map(len, scenes)) <= MOST_BYTES or most <= 1:
                return self._description | {"stops": stops, "index": index, "scenes": scenes}
            most = len(settings) // len(presets) * 2 // 3  # try again with a third fewer

    def _run_all(self, settings: list[tuple[list[Any], Controls]]) -> tuple[list[str], list[Any]]:
        """The scenes, each once, and each setting's knobs with the number of its scene."""
        self._progress.stage("Running every setting of the sliders", len(settings))
        numbers: dict[str, int] = {}
        index = []
        for knobs, controls in settings:
            scene = self._scene(controls)
            if scene not in numbers:
                numbers[scene] = len(numbers)
            index.append([knobs, numbers[scene]])
            self._progress.advance(1)
        return list(numbers), index

    def _stops(self, own: Controls, most: int) -> Stops:
        """Those that the tour needs. Then others, for as many controls as there is room for."""
        stops = {knob: [getattr(own, knob)] for knob in KNOBS}
        for stop in self._description["tour"]:
            for knob, value in stop["controls"].items():
                stops[knob] = sorted({*stops[knob], value})
        plan = self._session.presets[own.preset].plan
        limit = plan.gain_limit or 0
        epsilons = [own.epsilon / EPSILON_DIVISOR, EPSILON_FACTOR * own.epsilon]
        if limit > own.epsilon:
            epsilons[1] = PAST_THE_LIMIT * limit
        delays = [significant(rounds * self._session.round) for rounds in DELAYS]
        wishes: Stops = {
            "loss": list(LOSSES),
            "recovery": ["none", "running-sum"],
            "epsilon": [significant(epsilon) for epsilon in epsilons],
            "delay": [0.0, *delays],
        }
        if plan.task.rules.waits_for_all and not plan.task.rules.retry:
            del wishes["loss"]  # it would only stall, and an exported page cannot change the mode
        for knob, values in wishes.items():
            wider = stops | {knob: sorted({*stops[knob], *values})}
            runs = {controls.model_dump_json() for _, controls in self._settings(own, wider)}
            if len(runs) <= most:
                stops = wider
        if not any(map(self._session.gain_key, stops["algorithm"])):
            stops["epsilon"] = [own.epsilon]
        return stops

    def _settings(self, own: Controls, stops: Stops) -> Iterator[tuple[list[Any], Controls]]:
        """An algorithm that has no ε gets the same run at every stop of that slider."""
        for knobs in itertools.product(*(stops[knob] for knob in KNOBS)):
            changes = dict(zip(KNOBS, knobs, strict=True))
            if not self._session.gain_key(changes["algorithm"]):
                del changes["epsilon"]
            yield list(knobs), own.model_copy(update=changes)

    def _scene(self, controls: Controls) -> str:
        key = controls.model_dump_json()
        if key not in self._scenes:
            try:
                scene = json.loads(self._session.scene(controls, Progress(), FRAMES, MESSAGES))
                finding = json.loads(self._session.verdict(controls, Progress()))
                finding["summary"] = finding["summary"].removesuffix(f" {STOP_WAITING}")
                scene["finding"] = finding
            except InputError as error:
                scene = {"error": f"{error.cause}. {error.mend}"}
            text = json.dumps(scene, separators=(",", ":"))
            packed = gzip.compress(text.encode(), mtime=0)
            self._scenes[key] = base64.b64encode(packed).decode()
        return self._scenes[key]
