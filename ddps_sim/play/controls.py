"""All that the page can ask for: bounded numbers and words from a list, never a path or code."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from ddps_sim.core.protocol import Mode

EPSILONS = (1e-4, 1.5)
Point = Annotated[list[Annotated[float, Field(ge=-1e9, le=1e9)]], Field(max_length=2)]


class Bounded(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True)


class Spell(Bounded):
    """An agent that is down, or a link that is cut. Times are in seconds."""

    target: int = Field(ge=0)
    start: float = Field(ge=0, le=1e7)
    end: float | None = Field(None, ge=0, le=1e7)
    forgets: bool = False


class Dropped(Bounded):
    """One message."""

    link: int = Field(ge=0)
    round: int = Field(ge=1, le=10**9)


class Controls(Bounded):
    preset: int = Field(0, ge=0)
    loss: float = Field(0, ge=0, le=1)
    delay: float = Field(0, ge=0)
    epsilon: float = Field(0.1, gt=0, le=1e3)
    step: float | None = Field(None, ge=1e-15, le=1e15)  # None: the run's own, or the automatic one
    algorithm: str = Field(max_length=100)
    mode: Mode
    recovery: Literal["none", "running-sum", "retransmit"]
    crashes: list[Spell] = Field([], max_length=60)
    cuts: list[Spell] = Field([], max_length=60)
    drops: list[Dropped] = Field([], max_length=60)
    start: list[Point] | None = Field(None, max_length=30)  # each agent's. None: the scenario's


class Inspection(Controls):
    """Asks for an agent's last update up to a round."""

    agent: int = Field(ge=0)
    round: int = Field(ge=0, le=10**9)
