"""All that the page can ask for: bounded numbers and words from a list, never a path or code."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from ddps_sim.core.protocol import Mode

EPSILONS = (1e-4, 1.5)  # the ends of the slider
LARGEST_EPSILON = 1e3  # that a request may give
SMALLEST_STEP = 1e-15  # of the step's scale
LARGEST_STEP = 1e15  # of the step's scale
FARTHEST = 1e9  # either coordinate of a starting point, from 0
LATEST_TIME = 1e7  # seconds
LATEST_ROUND = 10**9
LONGEST_NAME = 100  # characters, of an algorithm's kind
MOST_CLICKS = 60  # crashes, cuts or drops, each
MOST_POINTS = 30  # starting points, one an agent

Coordinate = Annotated[float, Field(ge=-FARTHEST, le=FARTHEST)]
Point = Annotated[list[Coordinate], Field(max_length=2)]


class Bounded(BaseModel):
    """Part of a request. It takes no unknown key, no infinity and no value of another type."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True)


class Spell(Bounded):
    """An agent that is down, or a link that is cut. Times are in seconds."""

    target: int = Field(ge=0)
    start: float = Field(ge=0, le=LATEST_TIME)
    end: float | None = Field(None, ge=0, le=LATEST_TIME)
    forgets: bool = False


class Dropped(Bounded):
    """One message that is dropped, or brought back."""

    link: int = Field(ge=0)
    round: int = Field(ge=1, le=LATEST_ROUND)


class Controls(Bounded):
    """The state of the page's controls, which says what run to simulate."""

    preset: int = Field(0, ge=0)
    loss: float = Field(0, ge=0, le=1)
    delay: float = Field(0, ge=0)
    epsilon: float = Field(0.1, gt=0, le=LARGEST_EPSILON)
    # None: the run's own, or the automatic one.
    step: float | None = Field(None, ge=SMALLEST_STEP, le=LARGEST_STEP)
    algorithm: str = Field(max_length=LONGEST_NAME)
    mode: Mode
    recovery: Literal["none", "running-sum", "retransmit"]
    crashes: list[Spell] = Field([], max_length=MOST_CLICKS)
    cuts: list[Spell] = Field([], max_length=MOST_CLICKS)
    drops: list[Dropped] = Field([], max_length=MOST_CLICKS)
    spares: list[Dropped] = Field([], max_length=MOST_CLICKS)
    start: list[Point] | None = Field(None, max_length=MOST_POINTS)  # None: the scenario's


class Inspection(Controls):
    """Asks for an agent's last update up to a round."""

    agent: int = Field(ge=0)
    round: int = Field(ge=0, le=LATEST_ROUND)
