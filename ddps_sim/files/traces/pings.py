"""The output of ping, fping and hping in any language. It is read by its shape, not its words."""

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ddps_sim.core.errors import InputError, counted, listing
from ddps_sim.core.units import SECONDS
from ddps_sim.files.keys import MeasureKeys
from ddps_sim.files.tables.measures import HIGH_SENTINELS
from ddps_sim.files.tables.probes import WRAP_JUMP, in_sequence, pick_host, unwrapped
from ddps_sim.files.tables.roles import unit_of

# Windows saves a log in the console's code page, which the unit or the word for time gives away.
TELLTALES = {
    "cp866": "мс TTL", "cp1251": "мс TTL", "cp932": "時間 ", "gbk": " 时间", "big5": " 時間",
    "cp949": " 시간",
}  # fmt: skip

MS_A_SECOND = 1000

_MS = r"(\d+(?:[.,]\d*)?)\s?(?:ms(?!g)|мс|毫秒|ミリ秒)"
_TIME = re.compile(rf"(?:\w\s?([=<])\s?|bytes, ){_MS}", re.I)
_NUMBERED = re.compile(r"\b(?:icmp_[sr]eq|seq)[= ](\d{1,9})| : \[(\d{1,9})\], ", re.I)
_FAILED = re.compile(r"[=,;|\t\"](time[ -]?out|timed out|lost|failed)\s*($|[,;|\t\"])", re.I)
_HEADING = re.compile(r"\bH?PING6?(?:\(.*--> | )([^\s(:]\S*?|::\S*?)(?::? |\(|$)")
_FROM_ZERO = re.compile(r"\): \d+ data bytes|HPING|PING6\(| seq=|timeout for icmp_seq| : \[\d+\], ")
_SUMMARIES = [  # each finds the numbers sent and received
    re.compile(r"(\d+) packets transmitted(?:, (\d+))?"),
    re.compile(r"%loss = (\d+)/(\d+)"),
    re.compile(r"= ?(\d+)[,，、;][^\d=]+= ?(\d+)[,，、;][^\d=]+= ?\d+"),
    re.compile(r"(?<![\d/:.])(\d+)[^\d,，、:]*(?:[,;] |[，、])[^\d,]*(\d+)(?![\d.%]|,\d).*%"),
]
_STATISTICS = re.compile(r"min/\S+ = [\d.,/]*[1-9]")  # printed only if something answered
_LISTED = re.compile(r"(\S+) +:((?: +(?:\d+(?:\.\d+)?|-))+)")  # by fping -C
_ADDRESS = re.compile(r"\d+(?:\.\d+){3}|(?:[\da-f]*:){2,}[\da-f]+(?:%\w+)?", re.I)
_CLOCK = re.compile(r"\b\d\d?:\d\d:\d\d\b(?![:a-f])")
_STAMP = re.compile(r"(?!\d+(\.\d+){3}$|.*::)([][\d:./TZ+-]*|[AP]M)$")  # a time, but no address
_WINDOWS_REPLY = re.compile(rf"TTL ?=|(^|[:：])\s*(\w+ ?= ?\d+ )?\w+\s?[=<]\s?{_MS}\.?$", re.I)
_ASIDE = re.compile(r"---.*---| = |^\(.*%.*\)|^#|^\^C|^Control-|[:：]$")  # statistics and comments


class _Summary(NamedTuple):
    """The line in which ping counts what it sent and received."""

    line: int
    sent: int
    received: int | None
    probe_lines: int  # above it


@dataclass
class _PingRun:
    """One start of ping."""

    host: str
    heading: str = ""
    names: set[str] = field(default_factory=set)
    numbers: list[int] = field(default_factory=list)  # none from Windows
    trips: list[float] = field(default_factory=list)  # a line each, NaN for no reply
    lines: list[int] = field(default_factory=list)
    from_zero: bool = False
    errors: list[int] = field(default_factory=list)  # lines that Windows counts as received
    summaries: list[_Summary] = field(default_factory=list)
    timed: bool = False  # whether statistics of round trips stand beside it

    def add(self, line: int, trip: float) -> None:
        self.lines.append(line)
        self.trips.append(trip)


def read_pings(text: str, keys: MeasureKeys) -> tuple[np.ndarray, list[str]] | None:
    """The round trips in seconds and remarks for the notes, or None if it is no ping log."""
    numbered = _NUMBERED.search(text) or _SUMMARIES[0].search(text) or _SUMMARIES[1].search(text)
    listed = not (numbered or keys.separator) and re.search(f"(?m)^{_LISTED.pattern} *$", text)
    if not (numbered or listed or _HEADING.search(text) or _TIME.search(text) or ":\n" in text):
        return None
    if numbered:
        text = _with_times_in_ms(text, keys)
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    if listed:
        runs, strays = _listed_runs(lines)
        trips_of = _listed_trips
    elif numbered or re.search(r"^PING6?[ (].*\d", text, re.M):
        runs, strays = _UnixLog().read(lines)
        trips_of = _unix_trips
    else:
        runs, strays = _windows_runs(lines)
        trips_of = _windows_trips
    sure = any(run.summaries or run.numbers for run in runs)
    if not runs or (not sure and len(strays) > sum(len(run.lines) for run in runs)):
        return None

    chosen = pick_host([run.names for run in runs], [run.host for run in runs], keys)
    remarks: list[str] = []
    trips = [trips_of(runs[number], remarks) for number in chosen]
    if len(chosen) < len(runs):
        remarks.append(f"only the probes of {keys.host}")
    if strays:
        remarks.append(f"skipped {counted(len(strays), 'other line')}: {listing(strays)}")
    return np.concatenate(trips), list(dict.fromkeys(remarks))


def _with_times_in_ms(text: str, keys: MeasureKeys) -> str:
    """Logs that were cut into cells have time=10, with the unit in the next cell or nowhere."""
    has_units = bool(_TIME.search(text))
    lines = text.split("\n")
    for index, line in enumerate(lines):
        probe = _NUMBERED.search(line)
        if not probe or line.lstrip().startswith("#") or _TIME.search(line) or _FAILED.search(line):
            continue
        between_commas = line[probe.end() :].lstrip('"').startswith(",")
        number = r"\d+(?:\.\d+)?" if between_commas else r"\d+(?:[.,]\d+)?"
        word = "rtt" if "rtt=" in line.casefold() else "time"
        time = re.search(rf'\b{word}([=<])({number}(?:e[-+]?\d+)?)[\s,;|"]*([^\W\d]*)', line, re.I)
        if not time or (has_units and not unit_of(time[3])):
            continue
        _refuse_what_is_no_round_trip(time, place=f"line {index + 1}")
        unit = unit_of(time[3]) or keys.unit
        if unit is None:
            mend = f'Set {keys.key_prefix}unit = "ms" (or "s", "us").'
            raise InputError("the times have no unit", mend, place=f"line {index + 1}")
        milliseconds = float(time[2].replace(",", ".")) * (SECONDS[unit] / SECONDS["ms"])
        lines[index] = f"{line[: time.start(2)]}{milliseconds:.9f} ms{line[time.end(2) :]}"
    return "\n".join(lines)


def _refuse_what_is_no_round_trip(time: re.Match[str], place: str) -> None:
    if re.match(r"[:/-]\d", time.string[time.end(2) :]):
        mend = "Call the round trip rtt, as in rtt=12."
        raise InputError("its time is a date or a time of day", mend, place=place)
    if float(time[2].replace(",", ".")) in HIGH_SENTINELS and not unit_of(time[3]):
        mend = "Write its unit after it if it is a time, and otherwise take it out."
        raise InputError(f"{time[2]} could be a time or mean no answer", mend, place=place)


def _in_a_cell(line: str, probe: re.Match[str]) -> bool:
    """Whether the probe's number is a cell of a table, and not a word in a sentence of ping."""
    before = line[: probe.start()]
    after = line[probe.end() :]
    if probe[2] or re.search(r"\bfrom ", before):
        return False
    return bool(re.search(r'[,;|\t"]$', before) or re.match(r'[,;|\t"]', after))


def _hosts_in_cells(line: str, probe: re.Match[str]) -> list[str]:
    """The cells that may name the host, the likeliest last."""
    words = re.split(r'[\s,;|"]+', line)
    if addresses := [word for word in words if _ADDRESS.fullmatch(word) and not _STAMP.match(word)]:
        return addresses
    before = re.split(r'[\s,;|"]+', line[: probe.start()])
    return [word for word in before if "=" not in word and not _STAMP.match(word)]


def _untimed_reply(line: str, probe: re.Match[str], at: int) -> InputError:
    if _in_a_cell(line, probe):
        mend = (
            f'If it is a table, take "{probe[0].rstrip("0123456789")}" out of its cells, and name '
            "its columns in the key columns, like { sequence = 2, rtt = 4 }."
        )
    elif re.search(r"\b(ttl|hlim)=\d+( \(.*\))?$", line):
        mend = "Ping with at least 16 bytes of data."
    else:
        mend = "If the line was cut short, remove it. Otherwise write the time as in time=10 ms."
    return InputError("its reply has no time in ms", mend, place=f"line {at}")


def _round_trip(line: str) -> float:
    """'time<1ms' is taken as half of its bound."""
    match = _TIME.search(line)
    if not match:
        return math.nan
    seconds = float(match[2].replace(",", ".")) / MS_A_SECOND
    return seconds / 2 if match[1] == "<" else seconds


def _summary(line: str) -> tuple[int, int | None] | None:
    """The numbers sent and received, if the line is a summary."""
    for pattern in _SUMMARIES:
        if found := pattern.search(line):
            sent, received = found.groups()
            return int(sent), int(received) if received else None
    return None


def _addresses(line: str) -> list[str]:
    return _ADDRESS.findall(_CLOCK.sub("", line))


def _listed_runs(lines: list[tuple[int, str]]) -> tuple[list[_PingRun], list[int]]:
    """A line for each host lists its round trips in milliseconds, with a dash for a loss."""
    runs = []
    strays = []
    for at, line in lines:
        if found := _LISTED.fullmatch(line):
            trips = [float(word.replace("-", "nan")) / MS_A_SECOND for word in found[2].split()]
            runs.append(_PingRun(found[1], trips=trips, lines=[at] * len(trips)))
        elif not line.startswith("#"):
            strays.append(at)
    return runs, strays


def _listed_trips(run: _PingRun, remarks: list[str]) -> np.ndarray:
    return np.array(run.trips)


@dataclass
class _UnixLog:
    """The runs of a log in the style of Unix, as far as it has been read.

    Pings may write to one file at once, so a line goes to the open run of the host it names.
    """

    runs: list[_PingRun] = field(default_factory=list)
    strays: list[int] = field(default_factory=list)  # lines that were not understood
    running: dict[str, _PingRun] = field(default_factory=dict)  # by each name of the host
    answered: dict[str, set[int]] = field(default_factory=dict)  # numbers, by host
    current: _PingRun | None = None
    title: str = ""  # the host named above the coming summary
    timed: bool = False  # whether statistics of round trips came before any run

    def read(self, lines: list[tuple[int, str]]) -> tuple[list[_PingRun], list[int]]:
        for at, line in lines:
            if line.startswith("#"):
                continue
            if probe := _NUMBERED.search(line):
                self._add_probe(at, line, probe)
            elif heading := _HEADING.search(line):
                self.current = self._start(heading[1], line)
            else:
                self._add_other_line(at, line)
        return self.runs, self.strays

    def _start(self, host: str, heading: str = "") -> _PingRun:
        addresses = _addresses(heading.rpartition("-->")[2])
        run = _PingRun(host, heading, {host, *addresses[:1]})
        run.from_zero = bool(_FROM_ZERO.search(heading))
        self.runs.append(run)
        self.running.update(dict.fromkeys(run.names, run))
        self.answered[host] = set()
        return run

    def _add_probe(self, at: int, line: str, probe: re.Match[str]) -> None:
        number = int(probe[1] or probe[2])
        trip = _round_trip(line)
        replied = not math.isnan(trip)
        if not replied and re.search(r"\b(ttl|hlim)=\d", line):
            raise _untimed_reply(line, probe, at)
        host = _host_of(line, probe, replied)
        run = self.running.get(host, self.current)
        if run and not run.heading and not run.host and not run.summaries:
            run.host = host
            run.names = {host}
            self.running[host] = run
        if run is None or run.summaries:
            run = self._start(host)
        elif not run.heading and host and "DUP" not in line.upper():
            # With no heading to go by, another host or a number again is another run.
            if host != run.host or (replied and number in self.answered.get(host, ())):
                run = self._start(host)
            elif run.numbers[-1] - number > WRAP_JUMP:
                self.answered[host] = set()
        if replied and not run.heading:
            self.answered.setdefault(host, set()).add(number)
        if not run.numbers or not replied:
            run.from_zero |= bool(_FROM_ZERO.search(line))
        run.numbers.append(number)
        run.add(at, trip)
        self.current = run

    def _add_other_line(self, at: int, line: str) -> None:
        named = (self.running[word] for word in line.split() if word in self.running)
        run = next(named, self.current)
        if counts := _summary(line):
            if run is None or run.summaries:
                run = self._start(self.title)
            run.timed = self.timed and not run.heading
            run.summaries.append(_Summary(at, *counts, len(run.lines)))
            self.title = ""
            self.timed = False
            self.running = {name: other for name, other in self.running.items() if other is not run}
        elif title := re.fullmatch(r"--- (\S+) \w+ statistics? ---", line):
            self.title = title[1]
        elif not _ASIDE.search(line):
            self.strays.append(at)
        if _STATISTICS.search(line):
            self.timed = run is None
            if run:
                run.timed = True
        self.current = run


def _host_of(line: str, probe: re.Match[str], replied: bool) -> str:
    """An error comes from a router on the way, but fping names the host on every line."""
    by_fping = probe[2] is not None
    if not replied and not by_fping:
        return ""
    if _in_a_cell(line, probe):
        names = _hosts_in_cells(line, probe)
    else:
        before = line[: probe.start()].split()
        by_hping = [word.removeprefix("ip=") for word in before if word.startswith("ip=")]
        names = by_hping or [word for word in before if "=" not in word]
    return names[-1].strip("(),").removesuffix(":").strip(")") if names else ""


def _unix_trips(run: _PingRun, remarks: list[str]) -> np.ndarray:
    """Linux prints nothing for a lost probe, so probes are placed by their numbers."""
    numbers = unwrapped(np.array(run.numbers, dtype=int))
    trips = np.array(run.trips)
    summary = run.summaries[0] if run.summaries else None
    replies = len(np.unique(numbers[~np.isnan(trips)]))
    if repeats := int((~np.isnan(trips)).sum()) - replies:
        remarks.append(f"skipped {counted(repeats, 'duplicate')}")
    if summary and run.timed and not run.lines:
        raise _no_probes(summary)
    # Without a heading, what came before the first line was not lost, unless the summary says so.
    whole = run.heading or (summary and summary.received == replies)
    if not whole and len(numbers):
        if summary:
            counts = f"{summary.sent:,} sent and {summary.received or 0:,} received"
            remarks.append(f"it is a part of a run whose summary has {counts}")
        else:
            remarks.append("no summary to check it against")
        return in_sequence(numbers, trips, int(numbers.min()))
    beyond = summary and numbers.max(initial=0) == summary.sent  # only if it counts from 1
    counts_from = 0 if run.from_zero and not beyond else 1
    first = min(counts_from, int(numbers.min(initial=1)))
    placed = in_sequence(numbers, trips, first, summary.sent if summary else 0)
    _check(summary, len(placed), range(replies, replies + 1), remarks)
    return placed


def _no_probes(summary: _Summary) -> InputError:
    return InputError(
        "it has only summaries, and no probes to play back",
        "Run ping without -q or -f, so that it prints a line for each probe.",
        place=f"line {summary.line}",
    )


def _check(summary: _Summary | None, probes: int, received: range, remarks: list[str]) -> None:
    if summary is None:
        remarks.append("no summary to check it against")
    elif summary.sent == probes and summary.received in (None, *received):
        remarks.append("it agrees with its summary")
    elif not summary.probe_lines:
        raise _no_probes(summary)
    else:
        raise InputError(
            f"the summary has {summary.sent:,} sent and {summary.received or 0:,} received, but "
            f"the lines above it show {probes:,} and {received[0]:,}",
            "Use the whole log, or leave the summary out with the key lines to take the probes as "
            "they are.",
            place=f"line {summary.line}",
        )


def _windows_runs(lines: list[tuple[int, str]]) -> tuple[list[_PingRun], list[int]]:
    """Windows prints a line for each probe: a reply with a time, or a sentence for a failure."""
    runs = [_PingRun("")]
    strays = []
    heading = ""  # or the title of the statistics, if no probe follows
    for at, line in lines:
        if line.startswith("#"):
            continue
        if line.endswith((":", "：")):
            heading = line if re.search(r"\d", _CLOCK.sub("", line)) else ""
            continue
        trip = _round_trip(line)
        reply = not math.isnan(trip) and " = " not in line and _WINDOWS_REPLY.search(line)
        counts = None if reply else _summary(line)
        if counts:
            runs[-1].summaries.append(_Summary(at, *counts, len(runs[-1].lines)))
            heading = ""
        elif reply or (line.endswith((".", "。")) and not re.search(r"^\(|>| = ", line)):
            if heading:
                runs.append(_windows_run(heading))
            elif reply and not runs[-1].heading:
                _follow_the_sender(runs, line)
            runs[-1].add(at, trip if reply else math.nan)
            if not reply and re.search("[:：]", _CLOCK.sub("", line)):
                runs[-1].errors.append(at)
            heading = ""
        elif not _ASIDE.search(line):
            strays.append(at)
    for run in runs:
        strays += _drop_sentences(run)
    return [run for run in runs if run.lines or run.summaries], sorted(strays)


def _windows_run(heading: str) -> _PingRun:
    named = re.search(r"(\S+) \[", heading) or re.match(r"Pinging (\S+)", heading)
    names = [named[1]] if named else []
    names += _addresses(heading)[:1]
    names.append("")
    return _PingRun(names[0], heading, set(names))


def _follow_the_sender(runs: list[_PingRun], reply: str) -> None:
    """With no heading to go by, a reply from another address starts another run."""
    addresses = _addresses(reply)
    if not addresses or addresses[0] == runs[-1].host:
        return
    if runs[-1].host:
        runs.append(_PingRun(""))
    runs[-1].host = addresses[0]


def _drop_sentences(run: _PingRun) -> list[int]:
    """Sentences before a heading or after the last summary are no probes. Returns their lines."""
    if run.heading and not run.summaries:
        return []
    end = run.summaries[-1].probe_lines if run.summaries else 0
    if not np.isnan(run.trips[end:]).all():
        return []
    dropped = run.lines[end:]
    del run.lines[end:]
    del run.trips[end:]
    return dropped


def _windows_trips(run: _PingRun, remarks: list[str]) -> np.ndarray:
    trips = np.array(run.trips)
    if not run.summaries:
        _check(None, 0, range(0), remarks)
    for summary in run.summaries:  # Ctrl-Break prints one on the way
        probes = summary.probe_lines
        replies = int((~np.isnan(trips[:probes])).sum())
        errors = sum(at < summary.line for at in run.errors)
        received = range(replies, replies + errors + 1)
        if probes and summary.sent == probes + 1 and summary.received in received:
            remarks.append("its summary counts one more probe, which was still on its way")
        elif not run.heading and 0 < probes < summary.sent:
            remarks.append(f"it is a part of a run whose summary has {summary.sent:,} sent")
        else:
            _check(summary, probes, received, remarks)
    return trips
