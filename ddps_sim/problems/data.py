"""From a problem's keys to its objective: get the rows, prepare them, and deal them out."""

import os
from pathlib import Path

import numpy as np
from scipy.special import expit

from ddps_sim.core.errors import InputError, counted, listing, located
from ddps_sim.core.limits import within_limit
from ddps_sim.core.randomness import Key
from ddps_sim.files.datasets import Columns, from_arrays, read_dataset
from ddps_sim.problems.base import Problem
from ddps_sim.problems.checks import check_problem
from ddps_sim.problems.objective import Objective


def build_objective(
    problem: Problem, agents: int, folder: Path, seed: Key, notes: list[str]
) -> Objective:
    if problem.data is None:
        rows, labels = _synthetic(problem, agents, seed.child("data").generator())
    else:
        with located(place="problem.data"):
            rows, labels = _given(problem, folder, notes)
    if problem.standardize:
        rows = _standardized(rows, notes)
    if problem.intercept:
        rows = np.column_stack([rows, np.ones(len(rows))])
    with located(place="problem.constraint"):
        problem.constraint.check_size(rows.shape[1])
    check_problem(problem, rows.shape[1])

    sizes = _sizes(problem, len(rows), agents)
    if idle := int((sizes == 0).sum()):
        notes.append(f"{len(rows):,} rows in all leave {counted(idle, 'agent')} with no data.")
    within_limit(agents * max(sizes) * rows.shape[1], "numbers in the data", "Even the shares out.")
    order = np.arange(len(rows))
    if problem.split == "shuffle":
        order = seed.child("split").generator().permutation(order)
    elif problem.split == "by-label":
        order = np.argsort(labels, kind="stable")

    present = np.arange(sizes.max()) < sizes[:, None]
    dealt_rows, dealt_labels = np.zeros((*present.shape, rows.shape[1])), np.ones(present.shape)
    dealt_rows[present], dealt_labels[present] = rows[order], labels[order]
    start = _start(problem, (agents, rows.shape[1]), seed.child("start").generator())
    return Objective(problem, dealt_rows, dealt_labels, present, start)


def _synthetic(
    problem: Problem, agents: int, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Standard normal rows, labelled with noise by a hidden model of length 2."""
    samples, features = problem.samples or 10 * agents, problem.features or 100
    with located(place="problem.features"):
        within_limit(features, "features")
    with located(place="problem.samples"):
        within_limit(max(samples, agents) * features, "numbers in the data")
    model = generator.standard_normal(features)
    rows = generator.standard_normal((samples, features))
    scores = rows @ (2 * model / np.linalg.norm(model))
    if problem.classifies:
        return rows, np.where(generator.random(samples) < expit(scores), 1.0, -1.0)
    return rows, scores + 0.5 * generator.standard_normal(samples)


def _given(problem: Problem, folder: Path, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    columns = Columns(problem.label, problem.ignore, problem.missing == "drop", problem.classifies)
    if isinstance(problem.data, str | os.PathLike):
        path = folder / problem.data
        rows, labels = read_dataset(path, columns, problem.encoding, notes)
    else:
        path = Path()
        rows, labels = from_arrays(problem.data, columns, notes)
    if np.abs(rows).max() > 1e100:
        raise InputError("the data has numbers above 1e100", "Rescale or remove them.")
    if problem.classifies:
        with located(path if path.name else ""):
            labels = _signs(labels, problem.positive, notes)
    return rows, labels


def _signs(labels: np.ndarray, positive: int | str | None, notes: list[str]) -> np.ndarray:
    """Two classes as −1 and +1."""
    words = labels.dtype.kind == "U"
    classes, first, index = np.unique(
        np.char.lower(labels) if words else labels, return_index=True, return_inverse=True
    )
    names = [str(labels[row]) if words else f"{labels[row]:g}" for row in first]
    if len(classes) == 1 and names[0] in ("1", "-1") and positive is None:
        return labels
    if len(classes) != 2:
        raise InputError(
            f"the label has {counted(len(classes), 'value')} ({listing(names)}), not two classes",
            'Name the right column with problem.label, or use kind = "least-squares".',
        )
    plus = int(names[0] != "+")
    if positive is not None:
        spellings = [name.lower() for name in names]
        if str(positive).lower() not in spellings:
            raise InputError(
                f'problem.positive is "{positive}", which no row has', f"Use {' or '.join(names)}."
            )
        plus = spellings.index(str(positive).lower())
    notes.append(f'Labels: "{names[1 - plus]}" read as -1, "{names[plus]}" as +1.')
    return np.where(index == plus, 1.0, -1.0)


def _standardized(rows: np.ndarray, notes: list[str]) -> np.ndarray:
    constant = np.ptp(rows, axis=0) == 0  # not std == 0, which rounding can spoil
    note = f"; {counted(int(constant.sum()), 'constant column')} became 0" if constant.any() else ""
    notes.append(f"Features standardized{note}.")
    return np.where(constant, 0, rows - rows.mean(axis=0)) / np.where(constant, 1, rows.std(axis=0))


def _sizes(problem: Problem, samples: int, agents: int) -> np.ndarray:
    """Rows for each agent. Equal shares give the sizes of `numpy.array_split`."""
    shares = np.array(problem.shares or [1.0] * agents)
    if len(shares) != agents:
        raise InputError(
            f"{len(shares)} shares for {agents} agents", "Give one each.", place="problem.shares"
        )
    exact = samples * shares / shares.sum()
    sizes = exact.astype(int)
    sizes[np.argsort(sizes - exact, kind="stable")[: samples - sizes.sum()]] += 1
    return sizes


def _start(problem: Problem, shape: tuple[int, int], generator: np.random.Generator) -> np.ndarray:
    if problem.start == "random":
        return generator.standard_normal(shape)
    if problem.start == "zero":
        return np.zeros(shape)
    if len(problem.start) != shape[1]:
        raise InputError(
            f"{len(problem.start)} entries for {shape[1]} features",
            "Give one each.",
            place="problem.start",
        )
    return np.full(shape, problem.start)
