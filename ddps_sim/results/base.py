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
