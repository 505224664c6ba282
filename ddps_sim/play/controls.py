"""All that the page can ask for: bounded numbers and words from a list, never a path or code."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from ddps_sim.core.protocol import Mode

EPSILONS = (1e-4, 1.5)


class Bounded(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True)


class Spell(Bounded):
    """An agent that is down, or a link that is cut. Times are in seconds."""

    target: int = Field(ge=0)
    start: float = Field(ge=0, le=1e6)
    end: float | None = Field(None, ge=0, le=1e6)


class Controls(Bounded):
    preset: int = Field(0, ge=0)
    loss: float = Field(0, ge=0, le=1)
    delay: float = Field(0, ge=0)
    epsilon: float = Field(0.1, ge=EPSILONS[0], le=EPSILONS[1])
    algorithm: str = Field(max_length=100)
    mode: Mode
    recovery: Literal["none", "running-sum", "retransmit"]
    crashes: list[Spell] = Field([], max_length=30)
    cuts: list[Spell] = Field([], max_length=30)
