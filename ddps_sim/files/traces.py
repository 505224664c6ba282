"""Traces of probes on one path: ping logs and CSV."""

import math
import re
from pathlib import Path

import numpy as np

from ddps_sim.errors import InputError, counted, located
from ddps_sim.files import measures
from ddps_sim.files.tables import is_word, read_cells
from ddps_sim.files.text import find, read_text
from ddps_sim.limits import within_limit
from ddps_sim.units import show_duration

FORMATS = "the output of ping, or CSV with a column named latency, rtt or lost"
_SEQUENCE = re.compile(r"\b(?:icmp_[sr]eq|seq)[= ](\d+)", re.I)
# The word for "time" is left open, because Windows translates it.
_TIME = re.compile(r"\w\s?([=<])\s?(\d+(?:[.,]\d+)?)\s?(?:ms|мс)", re.I)


def read_trace(path: Path, unit: str | None, notes: list[str]) -> np.ndarray:
    """The one-way delay of each probe in seconds, or NaN if it was lost."""
    path = find(path)
    with located(path):
        text = read_text(path, FORMATS, notes)
        how = "round trips halved, and each lost ping counted as a lost message"
        if _SEQUENCE.search(text):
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
    logs = re.split(r"^(?=\s*PING6?\b)", text, flags=re.M)
    return np.concatenate([_one_unix_log(log) for log in logs])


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
    if not replies:
        return np.empty(0)
    counts_from_zero = 0 in replies or re.search(r"\): \d+ data bytes", text)  # macOS, BusyBox
    first = 0 if counts_from_zero else 1
    if not re.match(r"\s*PING", text):  # an excerpt: what came before it was not lost
        first = min(replies)
    total = re.search(r"(\d+) packets transmitted", text) if first <= 1 else None
    count = max(max(replies) + 1 - first, int(total[1]) if total else 0)
    within_limit(count, "numbers in the data", "Check the sequence numbers.")
    trips = np.full(count, np.nan)
    trips[np.array(list(replies)) - first] = list(replies.values())
    return trips


def _windows_ping(text: str) -> np.ndarray:
    """Windows prints a line for each probe, between a heading and the statistics."""
    trips = []
    for line in filter(None, map(str.strip, text.split("\n"))):
        if line.endswith(":") or " = " in line or line.startswith(("(", "#")) or ">" in line:
            continue  # a heading, statistics or a prompt
        if _TIME.search(line) or line.endswith("."):  # a failure is a sentence, in any language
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
    losses = measures.loss_rates(cells)
    if times is None and losses is None:
        raise InputError("it is not a trace, or its columns have no names", f"Use {FORMATS}.")
    delays, how = times or (np.zeros(len(cells.rows)), "no delays")
    if losses is not None:
        rates, title = losses
        if not np.isin(rates, (0, 1)).all():
            raise InputError("a probe is lost or not", "Use 0 or 1 in every row.", place=title)
        delays[rates == 1] = np.nan
    return delays, how
