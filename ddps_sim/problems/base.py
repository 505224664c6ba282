"""A problem: a loss on each row of data, and the keys that say where the rows come from."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import (
    Field,
    PlainSerializer,
    PositiveFloat,
    PositiveInt,
    WithJsonSchema,
    model_validator,
)

from ddps_sim.core.catalog import one_of
from ddps_sim.core.errors import InputError
from ddps_sim.core.parts import Part
from ddps_sim.problems.sets import Ball, ConvexSet

Column = PositiveInt | str
SomeSet = Annotated[ConvexSet, *one_of("set")]
DataSource = Annotated[
    Any,
    PlainSerializer(lambda data: "<arrays>" if isinstance(data, tuple | list) else str(data)),
    WithJsonSchema({"type": "string"}),
]


class Problem(Part):
    """Minimise Σ loss(row · x, label) + l1 ‖x‖₁ + l2 ‖x‖² over a set."""

    constraint: SomeSet = Ball()
    """The set."""
    l1: float = Field(0.0, ge=0)
    """The weight of ‖x‖₁. The agents share it equally."""
    l2: float = Field(0.0, ge=0)
    """The weight of ‖x‖². The agents share it equally."""
    start: Literal["zero", "random"] | list[float] = "zero"
    """Where agents start: at 0, each at a standard normal point, or all at a given one."""
    samples: PositiveInt | None = None
    """Synthetic data: the rows of all agents together. Unset: 10 an agent."""
    features: PositiveInt | None = None
    """Synthetic data: the columns. Unset: 100."""
    data: DataSource = None
    """A CSV, TSV, LIBSVM or .npz file, or (features, labels) from Python. Unset: synthetic."""
    encoding: str | None = None
    """The file's code page, if it is not UTF-8, UTF-16 or Windows-1252."""
    label: Column | None = None
    """The label's column, by name or by number from 1. Unset: one named label, or the last."""
    positive: int | str | None = None
    """The class that becomes +1. Unset: the later of the two in order."""
    ignore: list[Column] = []
    """Columns to leave out."""
    missing: Literal["refuse", "drop"] = "refuse"
    """What to do with a row that lacks a value."""
    standardize: bool = False
    """Give each feature mean 0 and population deviation 1. A constant one becomes 0."""
    intercept: bool = False
    """Add a last feature that is always 1."""
    split: Literal["shuffle", "in-order", "by-label"] = "shuffle"
    """How rows are dealt to agents."""
    shares: list[PositiveFloat] | None = None
    """The relative number of rows of each agent. Unset: equal."""

    classifies: ClassVar[bool] = False
    """Whether labels are two classes, read as −1 and +1."""
    curvature: ClassVar[float | None] = None
    """A bound on the loss's second derivative. None if it has a kink."""
    attains_minimum: ClassVar[bool] = True
    """False if the loss keeps falling as label × score grows, so that x can run away."""

    bounded_slope: ClassVar[bool] = True
    """Whether the slope is bounded, as the paper assumes."""
    only_averages: ClassVar[bool] = False
    """Whether there is no objective, and the answer is the mean of the starting points."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.data is not None and (self.samples or self.features):
            raise InputError(
                "samples and features size synthetic data, but data is given", "Remove them."
            )
        if self.data is None and (self.label or self.ignore):
            raise InputError("label and ignore name columns, but there is no data", "Add data.")
        return self

    @abstractmethod
    def loss(self, scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """The loss of each row, where score = row · x."""

    @abstractmethod
    def slope(self, scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Its derivative in the score, or a subgradient."""

    def expression(self, scores: Any, labels: np.ndarray) -> Any:
        """`loss` in CVXPY. Only a loss with a kink needs it."""
        raise NotImplementedError
