"""What the pictures and the replay of a run show."""

from typing import Self

from pydantic import Field, model_validator

from ddps_sim.results.base import Numbers, Record


class AgentCurves(Record):
    """Each agent's own curves in the first trial."""

    names: list[str]
    round: list[int]
    residual: list[Numbers] | None = None  # each is [agent][sample]
    disagreement: list[Numbers]
    surplus: list[Numbers] | None = None
    x1: list[Numbers] | None = None
    x2: list[Numbers] | None = None
    numbers: list[int] | None = None  # of these agents
    own_loss: Numbers | None = None  # at the mean of the last estimates
    optimal_loss: Numbers | None = None

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        lengths = [len(self.round)] * len(self.names)
        for table in (self.residual, self.disagreement, self.surplus, self.x1, self.x2):
            if table is not None and list(map(len, table)) != lengths:
                raise ValueError("its curves differ in length")
        return self


class Frames(Record):
    """The agents' states at the rounds that a replay shows."""

    round: list[int] = Field(min_length=1)
    time: list[float]
    residual: Numbers
    stationarity: Numbers | None = None  # in its place, if there is no optimum
    optimum: list[Numbers] | None = None  # in the plane, if it moves
    points: list[list[Numbers]]  # [frame][agent]: its estimate in the plane
    arrows: list[list[Numbers]] | None  # its surplus
    lost: list[Numbers] | None  # the norm of the mass that was meant for it, and is gone
    waiting: list[Numbers] | None  # or that running sums will yet bring
    survivors: Numbers | None = None  # the residual to the optimum of the honest agents that live


class Plane(Record):
    """The fixed things in the plane in which a replay draws the estimates."""

    projected: bool
    outline: list[Numbers] | None
    own: list[Numbers] | None
    optimum: Numbers | None
    predicted: Numbers | None
    survivors: Numbers | None = None  # the optimum of their data alone


class Mark(Record):
    """A moment that is marked on a curve, such as a crash."""

    what: str
    time: float
    round: int


class ReplayRecord(Record):
    """A window of the first trial's timeline. Agents are numbered by their place in `agents`."""

    start: float
    end: float
    waits: bool  # for messages, and not for the clock
    agents: list[int]
    agent_count: int | None = None  # in the whole network
    links: list[tuple[int, int]]
    errors: Numbers  # as the window opens
    cycles: list[tuple[int, float, float, float | None, float | None]]  # began, sent, updated
    messages: list[tuple[int, int, float, float, str, int]]  # from, to, sent, due, outcome, round
    changes: list[tuple[int, float, bool]]  # agent, time, alive
    roles: list[tuple[int, str]] = []  # agent, and "liar" or "slow"
    frames: Frames | None = None
    plane: Plane | None = None
