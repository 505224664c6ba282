"""A scenario once its runs are expanded and everything is validated."""

from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
)

from ddps_sim.algorithms.base import Algorithm
from ddps_sim.core.catalog import one_of
from ddps_sim.core.limits import within_limit
from ddps_sim.core.parts import DEFAULT_KINDS, Table
from ddps_sim.core.protocol import Protocol
from ddps_sim.core.units import Duration
from ddps_sim.faults.base import Fault
from ddps_sim.problems.base import BaseProblem
from ddps_sim.topology.keys import NetworkKeys


def _not_too_long(rounds: int) -> int:
    within_limit(rounds, "rounds")
    return rounds


Rounds = Annotated[PositiveInt, AfterValidator(_not_too_long)]
SomeAlgorithm = Annotated[Algorithm, *one_of("algorithm")]
SomeFault = Annotated[Fault, *one_of("fault")]
SomeProblem = Annotated[BaseProblem, *one_of("problem")]


class Run(Table):
    """One row of the report. Its tables override the top-level ones key by key."""

    name: str = ""
    """What the report calls it. Unset: after its faults."""
    faults: list[SomeFault] = []
    """Applied in order. They replace the top-level list."""
    protocol: Protocol = Protocol()
    """Overrides [protocol]."""
    algorithm: SomeAlgorithm = Field(DEFAULT_KINDS["algorithm"], validate_default=True)
    """Overrides [algorithm], its default. Another kind inherits only the keys that it has. If its
    steps are of another sort, it takes just the warm-up and the milestones of the step."""
    rounds: Rounds | None = None
    """Its own length. Unset: that of the scenario."""
    sweep: dict[str, Any] = {}
    """Makes one run for each combination: { "faults.0.rate" = [0.1, 0.2] }. Keys are under
    faults, protocol, algorithm, network or problem, or are seed or rounds."""
    best: str | list[str] = []
    """Keys of the sweep to tune, such as "algorithm.step.scale". For each combination of the other
    keys, only the run that does best by report.measure is compared."""


class Report(Table):
    """What the reports show."""

    replay_start: Duration | None = None
    """Where the replay begins. Unset: just before the first timed fault, or at 0."""
    replay_rounds: int = Field(12, ge=0, le=100)
    """How long the replay is. 0 leaves it out."""
    measure: str | None = None
    """What a sweep shows and its best run is chosen by: rounds-to-tolerance, time-to-tolerance or
    a column of the history. A column is also what the tolerance, `limit` and `worst` go by.
    Unset: residual, or stationarity if there is no optimum."""
    x_axis: Literal["log", "linear"] = "log"
    """The horizontal axis of the charts. On a linear one, a linear rate is a straight line."""
    rates: bool = False
    """Also show the best gap so far and its slope, as in the paper's rate analysis."""
    verdicts: bool | None = None
    """Also show a table of verdicts, with a row for each method and a column for each [[run]].
    Unset: false."""


class ScenarioKeys(Table):
    """The top level of a scenario."""

    format: Literal[1] = 1
    """The version of this format."""
    name: str = ""
    """The title of the report. Unset: the file's name."""
    seed: NonNegativeInt = 0
    """Decides everything that is random."""
    rounds: Rounds = 2000
    """The length of each run that has none of its own."""
    trials: PositiveInt = 1
    """How often each run is repeated, with other faults and timing."""
    tolerance: PositiveFloat = 0.02
    """The residual, or the value of report.measure, for which the report gives the rounds and the
    time."""
    stop_at_tolerance: bool = False
    """End each trial at the first round in which it is within the tolerance."""
    measure_against: Literal["all", "honest"] = "all"
    """Whose data the optimum is of: that of all agents, or of those that do not lie in that run."""
    look_ahead: Annotated[float, Field(ge=1, le=1000)] | Literal["auto"] = "auto"
    """How many times its rounds a run goes on for its verdict. Its results do not change. 1 is not
    at all. Auto: 8 times, or as far as a fixed amount of work allows."""
    network: NetworkKeys = NetworkKeys()
    """The graph and its timing."""
    problem: SomeProblem = Field(DEFAULT_KINDS["problem"], validate_default=True)
    """What is minimised. The default kind is logistic."""
    algorithm: SomeAlgorithm = Field(DEFAULT_KINDS["algorithm"], validate_default=True)
    """The algorithm of the ideal run, and the default of the others. The default kind is ddps."""
    protocol: Protocol = Protocol()
    """The default of every run but the ideal."""
    faults: list[SomeFault] = []
    """The default of every run but the ideal."""
    report: Report = Report()
    """What the reports show."""
    run: list[Run] = []
    """The runs to compare with the ideal."""
