"""Problems with rows of data: get the rows, prepare them, and deal them out."""

import os
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import PlainSerializer, PositiveFloat, PositiveInt, WithJsonSchema, model_validator
from scipy import sparse

from ddps_sim.core.errors import InputError, counted, listing, located
from ddps_sim.core.hooks import hooks
from ddps_sim.core.limits import within_limit
from ddps_sim.core.units import Rate, show_bytes
from ddps_sim.files.datasets.datasets import Columns, from_arrays, read_dataset
from ddps_sim.files.keys import Column, FileKeys
from ddps_sim.problems.base import BaseProblem, Sources
from ddps_sim.problems.sparse_rows import SparseRows, column_sizes

Array = np.ndarray
DataSource = Annotated[
    Any,
    PlainSerializer(lambda data: "<arrays>" if isinstance(data, tuple | list) else str(data)),
    WithJsonSchema({"type": "string"}),
]
LARGE_TABLE = 1_000_000  # numbers
SPARSE_SHARE = 0.05  # of them that are not zero, below which sparse storage is the quicker
DENSE_FEATURES = 500  # up to here, a matrix with a row and a column for each is cheap
LARGEST_NUMBER = 1e100  # in the data, so that its square can be held
MOST_NAMED = 20  # classes in a message
DEFAULT_CONCENTRATION = 0.5  # of a Dirichlet split

# Synthetic data.
DEFAULT_SAMPLES = 10  # an agent
DEFAULT_FEATURES = 100
MODEL_LENGTH = 2  # of the hidden model that labels the rows
LABEL_NOISE = 0.5  # the standard deviation, where labels are numbers

# Whitening.
SET_SHARE = 1e-3  # a bounded set counts as a curvature of this times (reach / extent)²
SMALLEST_SQUARE = 1e-300  # keeps a column of zeros from dividing by zero
FULL_RANK = 1e-13  # the scores fix x if the scaled columns' lowest eigenvalue is above this
FLAT = 1e-14  # a direction whose eigenvalue is not above this is not stretched


class Dealt(NamedTuple):
    """The rows and labels that each agent gets, and those that are kept for testing."""

    rows: Any  # [agent, row, feature], or SparseRows
    labels: Array  # [agent, row]
    present: Array  # [agent, row], False for padding
    held_out: tuple[Any, Array] | None


class RowProblem(FileKeys, BaseProblem):
    """The keys that say where the rows come from."""

    samples: PositiveInt | None = None
    """Synthetic data: the rows of all agents together. Unset: 10 an agent."""
    features: PositiveInt | None = None
    """Synthetic data: the columns. Unset: 100."""
    data: DataSource = None
    """A table, or a LIBSVM, ARFF, .npz, .npy or .mat file, or (features, labels) from Python.
    Unset: synthetic."""
    label: Column | None = None
    """The label's column, by name or by number from 1. Unset: one named label, or the last."""
    positive: int | str | None = None
    """The class that becomes +1, against all the rest. Unset: the later of the two in order."""
    ignore: list[Column] = []
    """Columns to leave out."""
    categorical: list[Column] | None = None
    """Columns that become one feature for each value, as columns of words do by themselves."""
    missing: Literal["refuse", "drop"] = "refuse"
    """What to do with a row that lacks a value."""
    standardize: bool = False
    """Give each feature mean 0 and population deviation 1. A constant one becomes 0."""
    intercept: bool = False
    """Add a last feature that is always 1."""
    split: Literal["shuffle", "in-order", "by-label", "dirichlet"] = "shuffle"
    """How rows are dealt to agents. dirichlet draws the agents' shares of each class."""
    concentration: PositiveFloat | None = None
    """dirichlet: the smaller, the fewer agents hold each class. Unset: 0.5."""
    shares: list[PositiveFloat] | None = None
    """The relative number of rows of each agent. Unset: equal."""
    holdout: Rate = 0.0
    """The share of the rows that no agent gets, on which the answer is tested."""

    key_prefix: ClassVar[str] = "problem."
    classifies: ClassVar[bool] = False
    """Whether labels are classes. Two are read as −1 and +1."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.data is not None and (self.samples or self.features):
            raise InputError(
                "samples and features size synthetic data, but data is given", "Remove them."
            )
        if self.data is None and (self.label or self.ignore or hooks(self).categorical):
            raise InputError("label and ignore name columns, but there is no data", "Add data.")
        if self.split == "dirichlet" and (self.shares or not self.classifies):
            mend = "Use it on a problem with classes, and without shares."
            raise InputError("a Dirichlet split draws the shares of each class", mend)
        if hooks(self).concentration and self.split != "dirichlet":
            raise InputError("concentration is for a Dirichlet split", 'Set split = "dirichlet".')
        return self

    def stated_size(self) -> tuple[int, int]:
        return self.features or 1, self.samples or 0

    def synthetic_labels(self, rows: Array, model: Array, generator: np.random.Generator) -> Array:
        scores = rows @ (MODEL_LENGTH * model / np.linalg.norm(model))
        if self.classifies:
            chances = 1 / (1 + np.exp(-scores))
            return np.where(generator.random(len(rows)) < chances, 1.0, -1.0)
        return scores + LABEL_NOISE * generator.standard_normal(len(rows))

    def encode_classes(self, labels: Array, names: list[str], notes: list[str]) -> Array:
        """From each row's place among the names to −1 or +1."""
        if names in (["1"], ["-1"]) and self.positive is None:
            return np.full(len(labels), float(names[0]))
        if len(names) < 2 or (len(names) > 2 and self.positive is None):
            raise InputError(
                f"the label has {counted(len(names), 'value')} ({listing(names)}), not two classes",
                "Name the right column with problem.label, or one class against the rest with "
                'problem.positive, or use kind = "softmax" or "least-squares".',
            )
        plus = 0 if names[0] == "+" else 1
        if self.positive is not None:
            spellings = [name.lower() for name in names]
            if str(self.positive).lower() not in spellings:
                cause = f'problem.positive is "{self.positive}", which no row has'
                raise InputError(cause, f"Choose from {listing(names, most=MOST_NAMED)}.")
            plus = spellings.index(str(self.positive).lower())
        rest = listing(f'"{name}"' for name in names if name != names[plus])
        notes.append(f'Labels: {rest} read as -1, "{names[plus]}" as +1.')
        return np.where(labels == plus, 1.0, -1.0)

    def deal(self, sources: Sources) -> Dealt:
        agents = len(sources.names)
        seed = sources.seed
        notes = sources.notes
        rows: Any
        if self.data is None:
            rows, labels = _synthetic(self, agents, seed.child("data").generator())
        else:
            with located(place="problem.data"):
                rows, labels = _given(self, sources.folder, notes)
        tested = _held_out(self, len(labels), seed.child("holdout").generator())
        if self.standardize:
            if sparse.issparse(rows):
                rows = _made_dense(rows, sources)
            rows = _standardized(rows, rows[~tested], notes)
        if self.intercept:
            rows = _with_ones(rows)
        if not sparse.issparse(rows) and _is_large_and_mostly_zeros(rows):
            rows = sparse.csr_array(rows)
        kept = np.flatnonzero(~tested)
        order, sizes = _split(self, labels[kept], agents, seed.child("split").generator())
        idle = int((sizes == 0).sum())
        if idle:
            notes.append(f"{len(kept):,} rows in all leave {counted(idle, 'agent')} with no data.")
        dealt_rows, dealt_labels, present = _by_agent(rows, labels, kept[order], sizes)
        held_out = (rows[tested], labels[tested]) if tested.any() else None
        return Dealt(dealt_rows, dealt_labels, present, held_out)


def _with_ones(rows: Any) -> Any:
    ones = np.ones((rows.shape[0], 1))
    if sparse.issparse(rows):
        return sparse.hstack([rows, ones], "csr")
    return np.c_[rows, ones]


def _by_agent(rows: Any, labels: Array, order: Array, sizes: Array) -> tuple[Any, Array, Array]:
    """The rows and the labels, padded to one size for all agents, and which are not padding."""
    width = 1 if sparse.issparse(rows) else rows.shape[1]
    within_limit(len(sizes) * sizes.max() * width, "numbers in the data", "Even the shares.")
    present = np.arange(sizes.max()) < sizes[:, None]
    dealt_labels = np.ones(present.shape)
    dealt_labels[present] = labels[order]
    if sparse.issparse(rows):
        return SparseRows(rows[order], present), dealt_labels, present
    dealt_rows = np.zeros((*present.shape, width))
    dealt_rows[present] = rows[order]
    return dealt_rows, dealt_labels, present


def _is_large_and_mostly_zeros(rows: Array) -> bool:
    """Budgets count only the numbers that are not zero, so a gradient should not read the rest."""
    return rows.size > LARGE_TABLE and int(np.count_nonzero(rows)) < SPARSE_SHARE * rows.size


def _made_dense(rows: Any, sources: Sources) -> Array:
    count = rows.shape[0] * rows.shape[1]
    why = "Standardizing subtracts each column's mean, which fills in the zeros of sparse data."
    with located(place="problem.standardize"):
        within_limit(count, "numbers in the data", f"{why} Remove problem.standardize.")
    words = f"{why} It will take {show_bytes(8 * count)} as a dense table."
    sources.tell(words)
    sources.notes.append(words)
    return rows.toarray()


def _standardized(rows: Array, known: Array, notes: list[str]) -> Array:
    """By the mean and deviation of the rows that the agents get."""
    constant = np.ptp(known, axis=0) == 0  # not std == 0, which rounding can spoil
    note = "Features standardized"
    if constant.any():
        note += f"; {counted(int(constant.sum()), 'constant column')} became 0"
    notes.append(f"{note}.")
    centred = np.where(constant, 0, rows - known.mean(axis=0))
    return centred / np.where(constant, 1, known.std(axis=0))


def _sizes(rows: int, shares: Array) -> Array:
    """Equal shares give the sizes of `numpy.array_split`."""
    exact = rows * shares / shares.sum()
    sizes = exact.astype(int)
    left_over = rows - sizes.sum()
    furthest_short = np.argsort(sizes - exact, kind="stable")
    sizes[furthest_short[:left_over]] += 1
    return sizes


def whitening(rows: Any, problem: BaseProblem, reach: float, copies: int = 1) -> tuple[Array, bool]:
    """A basis in which a unit step changes the scores by 1, and whether they fix x.

    A step is also kept within what the set and the l2 term allow. For many features, only the
    basis's diagonal is given.
    """
    count, features = rows.shape
    extent = hooks(problem.constraint).extent(features * copies)
    least = 2 * problem.l2 / count
    if extent:
        least += (reach / extent) ** 2 * SET_SHARE
    if sparse.issparse(rows):
        squares = rows.power(2).sum(0) / count
    else:
        squares = np.vecdot(rows.T, rows.T) / count
    units = 1 / np.sqrt(np.where(squares + least > 0, squares + least, 1))
    if features * copies > DENSE_FEATURES or count < features:
        return np.tile(units, copies), False
    gram = rows.T @ rows / count
    if sparse.issparse(gram):
        gram = gram.toarray()
    values, vectors = np.linalg.eigh((gram + least * np.eye(features)) * units * units[:, None])
    own = 1 / np.sqrt(squares.clip(min=SMALLEST_SQUARE))
    full_rank = np.linalg.eigvalsh(gram * own * own[:, None])[0] > FULL_RANK
    basis = units[:, None] * vectors / np.sqrt(np.where(values > FLAT, values, 1))
    return np.kron(np.eye(copies), basis), bool(full_rank)


def _synthetic(
    problem: RowProblem, agents: int, generator: np.random.Generator
) -> tuple[Array, Array]:
    """Standard normal rows, labelled with noise by a hidden model."""
    samples = problem.samples or DEFAULT_SAMPLES * agents
    features = problem.features or DEFAULT_FEATURES
    with located(place="problem.features"):
        within_limit(features, "features")
    with located(place="problem.samples"):
        within_limit(max(samples, agents) * features, "numbers in the data")
    model = generator.standard_normal(features)
    rows = generator.standard_normal((samples, features))
    return rows, hooks(problem).synthetic_labels(rows, model, generator)


def _given(problem: RowProblem, folder: Path, notes: list[str]) -> tuple[Any, Array]:
    drop = problem.missing == "drop"
    categorical = hooks(problem).categorical or ()
    columns = Columns(problem.label, problem.ignore, drop, problem.classifies, categorical)
    if isinstance(problem.data, str | os.PathLike):
        path = folder / problem.data
        rows, labels = read_dataset(path, columns, hooks(problem), notes)
    else:
        path = Path()
        rows, labels = from_arrays(problem.data, columns, notes)
    if column_sizes(rows).max() > LARGEST_NUMBER:
        raise InputError("the data has numbers above 1e100", "Rescale or remove them.")
    if not problem.classifies:
        return rows, labels
    words = labels.dtype.kind == "U"
    spelt = np.char.lower(labels) if words else labels
    _, first, index = np.unique(spelt, return_index=True, return_inverse=True)
    names = [str(labels[row]) if words else f"{labels[row]:.15g}" for row in first]
    with located(path if path.name else ""):
        return rows, hooks(problem).encode_classes(index, names, notes)


def _held_out(problem: RowProblem, rows: int, generator: np.random.Generator) -> Array:
    tested = np.zeros(rows, dtype=bool)
    count = round(hooks(problem).holdout * rows)
    if hooks(problem).holdout:
        if not 0 < count < rows:
            cause = f"that is {count:,} of {counted(rows, 'row')}"
            raise InputError(cause, "Leave some on both sides.", place="problem.holdout")
        tested[generator.permutation(rows)[:count]] = True
    return tested


def _split(
    problem: RowProblem, labels: Array, agents: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The rows in the order in which they are dealt, and how many each agent gets."""
    order = np.arange(len(labels))
    if problem.split == "by-label":
        order = np.argsort(labels, kind="stable")
    elif problem.split != "in-order":
        order = rng.permutation(order)
    if problem.split == "dirichlet":
        concentration = hooks(problem).concentration or DEFAULT_CONCENTRATION
        owners = np.zeros(len(labels), dtype=int)
        for label in np.unique(labels):
            members = order[labels[order] == label]
            shares = rng.dirichlet(np.full(agents, concentration))
            owners[members] = np.repeat(np.arange(agents), _sizes(len(members), shares))
        return np.argsort(owners, kind="stable"), np.bincount(owners, minlength=agents)
    if problem.shares and len(problem.shares) != agents:
        cause = f"{len(problem.shares)} shares for {agents} agents"
        raise InputError(cause, "Give one each.", place="problem.shares")
    return order, _sizes(len(labels), np.array(problem.shares or [1.0] * agents))
