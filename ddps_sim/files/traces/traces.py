"""Traces of probes on one path: ping logs and tables.

Probes are put in the order of their sequence numbers. A missing number or an empty time is a loss,
and of duplicates only the first counts. If the file has probes of several hosts, choose one with
`host`. A log is refused if it disagrees with the summary at its end, or if that summary reports
replies but the log has no line for each. If the beginning of the log is missing, the notes say so.

A log that was cut into cells such as `icmp_seq=1,time=10` is read as a log, and needs `unit` if its
times have none.
"""

import re
from contextlib import nullcontext, suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from ddps_sim.core.errors import InputError, counted, listing
from ddps_sim.core.units import show_duration
from ddps_sim.files.formats import refuse_known_text
from ddps_sim.files.keys import MeasureKeys
from ddps_sim.files.tables.cells import SAMPLED_ROWS, Cells, is_word, looks_numeric
from ddps_sim.files.tables.measures import FIGURES, read_measures, with_likely_roles
from ddps_sim.files.tables.probes import PERIOD, in_sequence, rows_of_host, unwrapped
from ddps_sim.files.tables.roles import (
    candidates,
    find_roles,
    may_hold,
    names_roles,
    unused_columns,
)
from ddps_sim.files.tables.tables import MOST_TITLES, read_cells
from ddps_sim.files.text import opened
from ddps_sim.files.traces.pings import TELLTALES, read_pings

LARGEST_EXACT = 2**53  # up to which a float holds every whole number
FEW_NUMBERS = 5  # so few different numbers may share a stride by chance
MOST_NUMBERS_A_ROW = 100  # that a column of probes' numbers may span

FORMATS = "the output of ping or fping, or CSV with a column named latency, rtt or lost"
_MEASURES = [{role} for role in FIGURES]


def read_trace(path: Path, keys: MeasureKeys | None, notes: list[str]) -> np.ndarray:
    """The one-way delay of each probe in seconds, or NaN if it was lost."""
    keys = keys or MeasureKeys()
    with opened(path) as file:
        text = file.text(FORMATS, notes, keys, TELLTALES)
        refuse_known_text(text, file, FORMATS)
        pings = None if keys.roles else read_pings(text, keys)
        if pings:
            delays, remarks = pings
            how = "; ".join(["each lost ping counted as a lost message", *remarks])
            if keys.halves(True):
                delays = delays / 2
                how = f"round trips halved, and {how}"
        else:
            delays, how = _from_table(_cells(text, file.name, keys, notes), keys, notes)
        if not len(delays):
            raise InputError("it has no probes", f"Use {FORMATS}.")
    answered = delays[~np.isnan(delays)]
    mean = f", mean one-way delay {show_duration(answered.mean())}" if len(answered) else ""
    lost = len(delays) - len(answered)
    notes.append(f"{file.name}: {counted(len(delays), 'probe')}, {lost:,} lost{mean} ({how}).")
    return delays


def _cells(text: str, name: str, keys: MeasureKeys, notes: list[str]) -> Cells:
    def known(row: list[str]) -> bool:
        return names_roles(row, keys, *_MEASURES)

    bare = re.sub(r'(?m)^"([^"\n]*)"$', r"\1", text).rstrip("\n ")
    lines = [line.strip(" ") for line in bare.split("\n")]
    if all(line.endswith((",", ";")) for line in lines if line):
        lines = [line[:-1] for line in lines]
    top = next((n for n, line in enumerate(lines) if looks_numeric(line)), 0)
    above = range(top - 1, max(-1, top - MOST_TITLES), -1)
    header = next((n for n in above if known([lines[n]])), None)
    if header is None and " " not in lines[top]:  # a longer name counts only just above them
        nearest = [n for n in above if lines[n]][:1]
        alone = (n for n in nearest if not re.search(r"[,;|\t]", lines[n]))
        header = next((n for n in alone if any(may_hold(lines[n], r) for r in FIGURES)), None)
    sample = filter(None, lines[top :: len(lines) // SAMPLED_ROWS + 1])
    lone = [
        not is_word(line) and (header is not None or not re.search("[, ]", line)) for line in sample
    ]
    if not keys.separator and 2 * sum(lone) > len(lone):
        # In a single column a comma is a decimal mark, and an empty line is an empty cell.
        first = top if header is None else header
        empty = lines[first:].count("")
        if 0 < empty < (len(lines) - first - 1) / 2:  # else it is double-spaced
            lines[first:] = [line or "NA" for line in lines[first:]]
            notes.append(f"{name}: took {counted(empty, 'empty line')} for a lost probe each.")
        return read_cells("\n".join(lines), name, keys, notes, known, separator="\t")
    return read_cells(text, name, keys, notes, known)


def _from_table(cells: Cells, keys: MeasureKeys, notes: list[str]) -> tuple[np.ndarray, str]:
    roles = find_roles(cells, keys)
    if roles.keys() & FIGURES or candidates(cells, keys, (), *FIGURES):
        cells.refuse_ragged_rows()
        roles = with_likely_roles(cells, roles, keys, notes, trace=True)
    if not roles.keys() & FIGURES:
        if cells.header:
            unnamed = f"none of {listing(cells.header)} is a known name"
        else:
            unnamed = "its columns have no names"
        raise InputError(
            f"it is not a trace, or {unnamed}",
            f"Set {keys.key_prefix}columns, like {{ rtt = 2 }} or {{ latency = 2, loss = 3 }}. "
            f"Otherwise use {FORMATS}.",
        )
    counts = cells.check_counts(len(cells.rows), cells.width)
    far_end = "receiver" if "receiver" in roles and "host" not in keys.roles else "host"
    path = [roles[role] for role in ("sender", far_end) if role in roles]
    cells = rows_of_host(cells, path, keys)

    found = read_measures(cells, roles, keys, trace=True)
    delays = np.zeros(len(cells.rows)) if found.latency is None else found.latency
    if found.loss is not None:
        whole = np.isin(found.loss, (0, 1))
        if not whole.all():
            place = f"line {cells.lines[whole.argmin()]}"
            raise InputError("a probe is lost or not", "Use 0 or 1 in every row.", place=place)
        delays[found.loss == 1] = np.nan
    words = list(found.sources)
    if found.latency is None:
        words.append("no delays")
    if keys.host is not None:
        words.append(f"only the rows of {keys.host}")
    numbered = "sequence" in roles
    likely = [roles["sequence"]] if numbered else [*candidates(cells, keys, found.used, "sequence")]
    if len(likely) == 1:
        with nullcontext() if numbered else suppress(InputError):
            if numbered or (np.diff(cells.numbers(likely[0])) > 0).all():
                delays, order = _by_sequence(cells, likely[0], delays, keys)
                found.used.add(likely[0])
                words.append(order)
    return delays, "; ".join(words) + counts + unused_columns(cells, keys, {*found.used, *path})


def _by_sequence(
    cells: Cells, column: int, delays: np.ndarray, keys: MeasureKeys
) -> tuple[np.ndarray, str]:
    mend = f"Mend it, or name the column in {keys.key_prefix}ignore to take the rows as they come."
    values = cells.numbers(column, mend)
    wrong = ~(values >= 0) | (values % 1 > 0) | (values > LARGEST_EXACT)
    if wrong.any():
        place = cells.place(int(wrong.argmax()), column)
        raise InputError("a probe's number is a whole number, from 0", mend, place=place)
    numbers = unwrapped(values.astype(int))
    distinct = np.unique(numbers)
    stride = np.gcd.reduce(np.diff(distinct)) if len(distinct) > FEW_NUMBERS else 1
    if stride > 2 or np.ptp(numbers) > MOST_NUMBERS_A_ROW * len(numbers) + PERIOD:
        cause = "its numbers could be those of probes, most of them lost, or something else"
        raise InputError(cause, mend, place=cells.title(column))

    starts = _restarts(numbers.tolist()) if len(distinct) < len(numbers) else []
    runs = list(zip(np.split(numbers, starts), np.split(delays, starts), strict=True))
    words = f"in the order of {cells.title(column)}"
    if starts:
        words += f", which starts again {counted(len(starts), 'time')}"
    if repeats := sum(len(run) - len(set(run)) for run, _ in runs):
        words += f", without {counted(repeats, 'duplicate')}"
    return np.concatenate([in_sequence(run, times, run.min()) for run, times in runs]), words


def _restarts(numbers: list[int]) -> list[int]:
    """One number again is a duplicate. Falling back and rising through old ones is a new run."""
    if len(set(numbers)) == 1:
        return list(range(1, len(numbers)))
    starts = []
    seen = {numbers[0]}
    for at, (number, following) in enumerate(pairwise(numbers[1:]), start=1):
        if number < numbers[at - 1] and number < following and {number, following} <= seen:
            starts.append(at)
            seen = set()
        seen.add(number)
    return starts
