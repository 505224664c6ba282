"""Probes put in order by their numbers, and the choice of one host among several."""

from collections.abc import Collection, Sequence

import numpy as np

from ddps_sim.core.errors import InputError, listing
from ddps_sim.core.limits import within_limit
from ddps_sim.files.formats import MOST_LISTED
from ddps_sim.files.keys import MeasureKeys
from ddps_sim.files.tables.cells import MISSING, Cells

PERIOD = 2**16  # of ping's counter
WRAP_JUMP = 60_000  # a jump by more than this is the counter starting again


def unwrapped(numbers: np.ndarray) -> np.ndarray:
    """As if the counter had not wrapped. A long shuffled series also jumps, and is left alone."""
    if not len(numbers) or numbers.max() >= PERIOD:
        return numbers
    straight = np.unwrap(numbers, discont=WRAP_JUMP, period=PERIOD)
    shorter = np.ptp(straight) < np.ptp(numbers)
    fewer_repeats = len(np.unique(numbers)) < len(np.unique(straight))
    return straight if shorter or fewer_repeats else numbers


def in_sequence(numbers: np.ndarray, times: np.ndarray, first: int, count: int = 0) -> np.ndarray:
    """With NaN for each number that is skipped. Of repeats, the first with a time counts."""
    count = max(count, numbers.max(initial=first - 1) + 1 - first)
    within_limit(count, "numbers in the data", "Check the sequence numbers.")
    placed = np.full(count, np.nan)
    timed = ~np.isnan(times)
    distinct, earliest = np.unique(numbers[timed], return_index=True)
    placed[distinct - first] = times[timed][earliest]
    return placed


def pick_host(names: Sequence[Collection[str]], titles: list[str], keys: MeasureKeys) -> list[int]:
    """Which of some paths, each known by several names and a title, lead to the chosen host."""
    wanted = str(keys.host).strip().casefold()
    chosen = [
        number
        for number, known in enumerate(names)
        if keys.host is None or wanted in {name.casefold() for name in [titles[number], *known]}
    ]
    offered = [titles[number] for number in chosen] or titles
    paths = dict.fromkeys(filter(None, offered))
    options = listing((f'"{title}"' for title in paths), most=MOST_LISTED)
    if not chosen:
        mend = f"Choose from {options}." if paths else f"Remove {keys.key_prefix}host."
        raise InputError(f'it has no host "{keys.host}"', mend)
    if len({title.casefold() for title in paths}) > 1:
        cause = f"it has probes of {len(paths):,} hosts, and a trace is of one path"
        raise InputError(cause, f"Set {keys.key_prefix}host to one of {options}.")
    return chosen


def _title(path: tuple[str, ...], varying: list[bool]) -> str:
    """The part of a path that tells it from the others."""
    if all(varying):
        return " to ".join(path)
    if any(varying):
        return path[varying.index(True)]
    return path[-1]


def rows_of_host(cells: Cells, columns: list[int], keys: MeasureKeys) -> Cells:
    """`columns` tell one path from another, such as the sender's and the host's."""
    by_row = [tuple(row[column] for column in columns) for row in cells.rows]
    paths = list(dict.fromkeys(by_row))
    named = [path for path in paths if path and path[-1].casefold() not in MISSING]
    if len(named) < 2 and keys.host is None:
        return cells
    varying = [len({path[n] for path in named}) > 1 for n in range(len(columns))]
    titles = [_title(path, varying) for path in named]
    chosen = {named[number] for number in pick_host(named, titles, keys)}
    if len(named) == 1:
        return cells
    if len(named) < len(paths):
        row = next(row for row, path in enumerate(by_row) if path not in named)
        raise InputError("it names no host", "Fill it in.", place=cells.place(row, columns[-1]))
    return cells.only([row for row, path in enumerate(by_row) if path in chosen])
