"""Traces of probes on one path: ping logs and CSV."""

import math
import re
from pathlib import Path

import numpy as np

from ddps_sim.core.errors import InputError, counted, located
from ddps_sim.core.limits import within_limit
from ddps_sim.core.units import show_duration
from ddps_sim.files import measures
from ddps_sim.files.tables import is_word, read_cells
from ddps_sim.files.text import find, read_text

FORMATS = "the output of ping, or CSV with a column named latency, rtt or lost"
_SEQUENCE = re.compile(r"\b(?:icmp_[sr]eq|seq)[= ](\d+)", re.I)
_HEADING = re.compile(r"\bPING6?[ (]")
_TOTAL = re.compile(r"(\d+) packets transmitted")
# The word for "time" is left open, because Windows translates it.
_TIME = re.compile(r"\w\s?([=<])\s?(\d+(?:[.,]\d+)?)\s?(?:ms|мс)", re.I)


def read_trace(path: Path, unit: str | None, notes: list[str]) -> np.ndarray:
    """The one-way delay of each probe in seconds, or NaN if it was lost."""
    path = find(path)
    with located(path):
        text = read_text(path, FORMATS, notes)
        how = "round trips halved, and each lost ping counted as a lost message"
        if _SEQUENCE.search(text) or _TOTAL.search(text):
            delays = _unix_ping(text) / 2
        elif _TIME.search(text) or re.search(r"^Pinging ", text, re.M | re.I):
            delays = _windows_ping(text) / 2
        else:
            delays, how = _csv_trace(text, path.name, unit, notes)
        if not len(delays):
            raise InputError("it has no probes", f"Use {FORMATS}.")
    answered = delays[~np.isnan(delays)]
    mean = f", mean one-way delay {show_duration(answered.mean())}" if len(answered) else ""
    lost = len(delays) - len(answered)
    notes.append(f"{path.name}: {counted(len(delays), 'probe')}, {lost:,} lost{mean} ({how}).")
    return delays


def _round_trip(line: str) -> float:
    """'time<1ms' is taken as half of its bound."""
    match = _TIME.search(line)
    if not match:
        return math.nan
    return float(match[2].replace(",", ".")) / (2000 if match[1] == "<" else 1000)


def _unix_ping(text: str) -> np.ndarray:
    """Linux prints nothing for a lost probe, so probes are placed by their sequence numbers."""
    logs: list[list[str]] = [[]]
    answered: set[str] = set()
    for line in text.split("\n"):
        number = _SEQUENCE.search(line) if _TIME.search(line) and "DUP" not in line else None
        if _HEADING.search(line) or (number and number[1] in answered):  # ping was started again
            logs.append([])
            answered.clear()
        if "bytes from" in line and "time" not in line:
            raise InputError("its replies have no times", "Ping with at least 16 bytes of data.")
        answered.update(number.groups() if number else ())
        logs[-1].append(line)
    return np.concatenate([_one_unix_log("\n".join(log)) for log in logs])


def _one_unix_log(text: str) -> np.ndarray:
    replies: dict[int, float] = {}
    latest = 0
    for line in text.split("\n"):
        if match := _SEQUENCE.search(line):
            number = int(match[1])
            if latest - number > 60_000:  # the counter wraps at 16 bits
                number += round((latest - number) / 2**16) * 2**16
            latest = number
            if math.isnan(replies.get(number, math.nan)):  # a late reply counts, a repeat does not
                replies[number] = _round_trip(line)
    counts_from_zero = 0 in replies or re.search(r"\): \d+ data bytes", text)  # macOS, BusyBox
    first, total = 0 if counts_from_zero else 1, _TOTAL.search(text)
    if not _HEADING.search(text):  # an excerpt: what came before it was not lost
        first, total = min(replies, default=1), None
    return _in_sequence(replies, first, int(total[1]) if total else 0)


def _in_sequence(probes: dict[int, float], first: int, count: int = 0) -> np.ndarray:
    """With NaN for each number that is skipped."""
    count = max(count, max(probes, default=0) + 1 - first if probes else 0)
    within_limit(count, "numbers in the data", "Check the sequence numbers.")
    times = np.full(count, np.nan)
    times[np.array(list(probes), dtype=int) - first] = list(probes.values())
    return times


def _windows_ping(text: str) -> np.ndarray:
    """Windows prints a line for each probe, between a heading and the statistics."""
    trips = []
    for line in filter(None, map(str.strip, text.split("\n"))):
        if (
            line.endswith(":")
            or " = " in line
            or line.startswith(("(", "#"))
            or "%" in line
            or ">" in line
        ):
            continue  # a heading, statistics or a prompt
        if _TIME.search(line) or line.endswith((".", "。")):  # a failure is a sentence
            trips.append(_round_trip(line))
    return np.array(trips)


def _csv_trace(text: str, name: str, unit: str | None, notes: list[str]) -> tuple[np.ndarray, str]:
    if not re.search(r"[,;\t]", text):  # in a single column, an empty line is an empty cell
        text = "\n".join(line.strip('" ') or "NA" for line in text.strip().split("\n"))
    cells = read_cells(text, name, notes)
    if cells.header is None and all(map(is_word, cells.rows[0])):
        cells.take_header()
    cells.refuse_ragged_rows()
    times = measures.one_way_times(cells, unit, "the fault's unit")
    losses = measures.loss_rates(cells, times)
    if times is None and losses is None:
        raise InputError("it is not a trace, or its columns have no names", f"Use {FORMATS}.")
    delays = times.values if times else np.zeros(len(cells.rows))
    if losses is not None:
        if not np.isin(losses.values, (0, 1)).all():
            mend = "Use 0 or 1 in every row."
            raise InputError("a probe is lost or not", mend, place=losses.source)
        delays[losses.values == 1] = np.nan
    if (column := measures.find_column(cells.header, {"seq", "sequence", "seqno"})) is not None:
        numbers = cells.numbers(column)
        if (np.diff(numbers) > 0).all() and not np.mod(numbers, 1).any():
            delays = _in_sequence(
                dict(zip(map(int, numbers), delays, strict=True)), int(numbers[0])
            )
    return delays, f"from {times.source}" if times else "no delays"
