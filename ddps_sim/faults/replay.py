"""A link fault that plays a measured trace back."""

from pathlib import Path
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import PrivateAttr

from ddps_sim.faults.base import Fate, LinkFault, Message
from ddps_sim.faults.compiled_fates import TRACE, CompiledFate
from ddps_sim.files.keys import FilePath, MeasureKeys
from ddps_sim.files.traces.traces import read_trace


class Replay(MeasureKeys, LinkFault):
    """Gives each message the delay or loss of the next probe in a ping log or CSV trace."""

    kind = "replay"
    vectorised = True
    healthy = True
    key_prefix: ClassVar[str] = "the fault's "
    file: FilePath
    """The trace. It starts again when it runs out."""
    offset: Literal["random", "none"] = "random"
    """Start each link at a probe of its own, or all at the first."""

    _delays: np.ndarray = PrivateAttr()  # one way, in seconds
    _lost: np.ndarray = PrivateAttr()

    def prepared(self, folder: Path, notes: list[str]) -> Self:
        trace = read_trace(folder / self.file, self, notes)
        loaded = self.model_copy()
        loaded._delays = np.nan_to_num(trace)
        loaded._lost = np.isnan(trace)
        return loaded

    @property
    def silences(self) -> bool:
        return bool(self._lost.any())

    def longest_delay(self, size: int) -> float:
        return float(self._delays.max())

    def compiled(self, size: int) -> CompiledFate:
        delays = np.where(self._lost, -1, self._delays).tolist()
        return CompiledFate(TRACE, 1, [self.offset == "random", *delays])

    def fate(self, message: Message) -> Fate:
        count = len(self._delays)
        first = np.int64(message.random() * count)
        if self.offset != "random":
            first *= 0  # it may be an array, which keeps its shape
        probe = first if message.memory is None else np.int64(message.memory)
        message.memory = (probe + 1) % count
        return Fate(lost=self._lost[probe], delay=self._delays[probe])
