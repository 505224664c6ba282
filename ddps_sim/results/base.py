"""What all records share. A field that is added needs a default, so that older results load."""

import math
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

Number = Annotated[float, BeforeValidator(lambda value: math.nan if value is None else value)]
Numbers = list[float | None]  # both are saved with null for whatever overflowed
Interval = Annotated[list[Number], Field(min_length=2, max_length=2)] | None


class Record(BaseModel):
    """Something that is saved as JSON. Keys that it does not know are kept."""

    model_config = ConfigDict(extra="allow", defer_build=True)

    def plain(self) -> dict[str, Any]:
        return self.model_dump(exclude_unset=True, by_alias=True)

    def to_json(self) -> str:
        """Strict JSON in plain ASCII, which any terminal and pipe can take."""
        return self.model_dump_json(exclude_unset=True, by_alias=True, ensure_ascii=True)


class HowFarOff(Record):
    """Something that says how far off a run is."""

    residual: Number
    """‖X − 1x*‖_F / ‖X⁰ − 1x*‖_F. If the agents start at x*, the root-mean-square distance. It is
    null if there is no optimum."""
    stationarity: Number | None = None
    """If there is no optimum: the [slope](models.md#runs-with-no-optimum) at the agents' mean, as
    a share of that at the start."""

    @property
    def shortfall(self) -> float:
        """Whichever of the two it has."""
        return self.residual if self.stationarity is None else self.stationarity

    @property
    def reading(self) -> dict[str, Any]:
        return self.model_dump(include={"residual", "stationarity"}, exclude_unset=True)
