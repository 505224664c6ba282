"""Which column holds what: as the scenario says, or else by the usual names.

A name may stand beside a unit and common words, as in `mean_link_latency_ms` or `src_host`. A
heading with other words, such as `uplink_loss` or `smoothed_rtt_ms`, is read if no other column
could have that role and its values fit. A note then says so. A column is not read if its other
words name another quantity, as in `bytes_received`, `rtt_stddev` or `path_loss_db`.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

from ddps_sim.core.errors import InputError, listing
from ddps_sim.core.units import time_unit
from ddps_sim.files.formats import MOST_LISTED
from ddps_sim.files.keys import MeasureKeys
from ddps_sim.files.tables.cells import Cells, plain_name


def _words(text: str) -> frozenset[str]:
    return frozenset(word.replace("_", " ") for word in text.split())


class _Meaning(NamedTuple):
    """The words by which a heading gives its column a role."""

    names: frozenset[str]
    qualifiers: frozenset[str]  # words that may stand beside a name, and leave its meaning alone


LONGEST_SYMBOL = 3  # letters. A longer word for a unit may be singular or plural

UNITS = _words("ns us ms s")
PERCENT = _words("% pct percent percentage perc")
SHARE = _words("rate ratio probability prob fraction frac share")
_AVERAGE = _words("mean avg average median")
_PLAIN = UNITS | PERCENT | SHARE | _AVERAGE | {"in", "id"}
_MEASURED = _PLAIN | _words(
    "link edge hop network net channel measured observed estimated est expected typical total "
    "overall packet packets pkt pkts frame frames message messages msg msgs probe probes icmp udp "
    "tcp value of end to e2e wifi radio wireless"
)
_TIMED = _MEASURED | _words("time times propagation p50 base communication comm inter node path")
_COUNTED = _MEASURED | _words("count cnt number num n no p is was ping pings")
_AGENT = _words(
    "id idx index no number name label node vertex agent host hostname ip ipv4 ipv6 addr address "
    "mac router switch server device station sensor mote peer site city country region zone "
    "location dc datacenter pop as asn code"
)
_OF_A_PROBE = _words("ping probe reply link icmp code status state result")
_MEANINGS = {
    "sender": _Meaning(_words("src source from sender tx transmitter origin fromnodeid"), _AGENT),
    "receiver": _Meaning(
        _words("dst dest destination target to receiver recipient rx tonodeid"), _AGENT
    ),
    "rtt": _Meaning(
        _words("rtt round_trip roundtrip ping pingtime response_time two_way"),
        _TIMED | {"latency", "delay", "ping", "rtt"},
    ),
    "latency": _Meaning(_words("latency delay owd one_way oneway"), _TIMED | {"latency", "delay"}),
    "loss": _Meaning(
        _words(
            "loss losses lost plr per drop drops dropped packetloss lossrate packet_error failed"
        ),
        _COUNTED,
    ),
    "delivery": _Meaning(
        _words("pdr prr delivery delivered received recv reception success ok"), _COUNTED
    ),
    "sent": _Meaning(_words("sent transmitted"), _COUNTED),
    "status": _Meaning(_words("status result outcome state reachable"), _OF_A_PROBE),
    "error": _Meaning(_words("error"), _OF_A_PROBE),  # a status with the opposite sense
    "sequence": _Meaning(
        _words("seq sequence seqno seqnum"), _words("icmp packet probe ping no nr num number id")
    ),
    "host": _Meaning(
        _words("host hostname server peer ip address addr"), _AGENT | {"remote", "ping"}
    ),
    "type": _Meaning(_words("type"), _words("edge link")),  # Gephi's, directed or undirected
}
_PAIRS = [  # headings that name the two ends of a link together
    ("u", "v"), ("i", "j"), ("host", "peer"),
    ("v1", "v2"), ("va", "vb"), ("v 1", "v 2"), ("v a", "v b"),
    ("node1", "node2"), ("nodea", "nodeb"), ("node 1", "node 2"), ("node a", "node b"),
    ("id1", "id2"), ("ida", "idb"), ("id 1", "id 2"), ("id a", "id b"),
    ("host1", "host2"), ("hosta", "hostb"), ("host 1", "host 2"), ("host a", "host b"),
]  # fmt: skip
_MEASUREMENT = re.compile(
    "laten[cz]|delay|rtt|round.?trip|owd|loss|lost|drop|pdr|prr|deliver|time.?d?.?out|fail", re.I
)
# Everyday words, which among unknown ones need a unit or a word such as "rate" beside them.
_WEAK = _words("ping drop drops success failed reception recv two_way")
_ONLY_ALONE = _words("per ok from to tx rx state reachable")
_OTHER_QUANTITY = _words(
    "min max minimum maximum std stdev stddev sd dev mdev deviation var variance variation jitter "
    "spread range iqr mad ci stderr sem diff difference delta change trend skew threshold limit "
    "budget bound deadline sla slo allowed required tolerance timeout interval period timestamp "
    "ts date epoch score rank cost penalty byte bytes bit bits octets kb mb gb kib mib size length "
    "bandwidth throughput bps kbps mbps gbps product km mile miles lat lon db dbm"
)
_NO_TIME = SHARE | PERCENT | _words("count cnt samples num number error flag is has slots ticks")
_NO_SHARE = UNITS | _words(
    "time duration delay latency rtt minute hour day ppm mille permille 100 1000 burst run "
    "consecutive reason cause duplicate duplicates path propagation insertion return fading "
    "shadowing attenuation optical train training val validation model function log at class "
    "distance port queue power energy rssi snr signal"
)
_NOT_BESIDE = {
    "rtt": _NO_TIME,
    "latency": _NO_TIME,
    "loss": _NO_SHARE,
    "delivery": _NO_SHARE,
    "sent": _NO_SHARE,
    "sender": _NO_SHARE,
    "receiver": _NO_SHARE,
}
_ONE_OF = [{"latency", "rtt"}, {"loss", "delivery"}]  # naming one leaves no room for the other


def heading_words(heading: str) -> list[str]:
    """'meanRTTms' gives mean, rtt and ms."""
    spaced = re.sub(r"(?i)(latency|delay|rtt|owd|ping)([nmu]s)\b", r"\1 \2", heading)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z]\w)|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", spaced)
    return [unit_of(word) or word for word in plain_name(spaced).split()]


def column_words(cells: Cells, column: int) -> list[str]:
    return heading_words(cells.header[column]) if cells.header else []


def unit_of(word: str) -> str | None:
    spellings = [word, word + "s", word.removesuffix("s")] if len(word) > LONGEST_SYMBOL else [word]
    return next((unit for unit in map(time_unit, spellings) if unit in UNITS), None)


def _fit(heading: str, role: str) -> int | None:
    """0 for the role's name, alone or with a unit or 'mean'; 1 with other qualifiers."""
    names, qualifiers = _MEANINGS[role]
    words = heading_words(heading)
    padded = f" {' '.join(words)} "
    found = [name for name in names if f" {name} " in padded]
    rests = [set(padded.replace(f" {name} ", " ", 1).split()) for name in found]
    if "per" in words and not any(rest <= _PLAIN for rest in rests):
        return None  # the English word, not the packet error rate
    return min((0 if rest <= _PLAIN else 1 for rest in rests if rest <= qualifiers), default=None)


def may_hold(heading: str, role: str) -> bool:
    """Whether it has the role's name among words that name no other quantity."""
    words = heading_words(heading)
    others = _OTHER_QUANTITY | _NOT_BESIDE.get(role, frozenset())
    if not others.isdisjoint(words) or (role != "receiver" and words[:1] == ["target"]):
        return False
    names = _MEANINGS[role].names - _ONLY_ALONE
    if (UNITS | PERCENT | SHARE).isdisjoint(words):
        names -= _WEAK
    padded = f" {' '.join(words)} "
    return any(f" {name} " in padded for name in names)


def candidates(
    cells: Cells, keys: MeasureKeys, taken: Collection[int], *roles: str
) -> dict[int, str]:
    """The free columns that may hold one of these roles, each with the first that it may."""
    skipped = {*taken, *_ignored(cells, keys)}
    return {
        column: role
        for role in reversed(roles)
        for column, heading in enumerate(cells.header or [])
        if column not in skipped and may_hold(heading, role)
    }


def _by_name(header: list[str], taken: set[int]) -> dict[str, int]:
    found: dict[str, int] = {}
    others = [role for role in _MEANINGS if role != "error"]
    for role in ["error", *others]:  # so that error_status is an error
        fits = []
        for column, heading in enumerate(header):
            if column in taken or column in found.values():
                continue
            fit = _fit(heading, role)
            if fit is not None:
                fits.append((fit, column))
        if fits:
            _, found[role] = min(fits)
    if not {"sender", "receiver"} <= found.keys() and "V3" not in header:  # else a matrix from R
        names = ["" if c in taken else plain_name(heading) for c, heading in enumerate(header)]
        for sender, receiver in _PAIRS:
            if sender in names and receiver in names:
                return found | {"sender": names.index(sender), "receiver": names.index(receiver)}
    return found


def names_roles(row: list[str], keys: MeasureKeys, *choices: set[str]) -> bool:
    """Whether a row, as a header, has a name that the scenario gives, or one set of the roles."""
    given = {str(name).casefold() for name in keys.roles.values() if not str(name).isdecimal()}
    if given:
        return given <= {cell.casefold() for cell in row}
    if any(cell.lstrip("-")[:1].isdigit() for cell in row):
        return False
    found = _by_name(row, set())
    return any(choice <= found.keys() for choice in choices)


def find_roles(cells: Cells, keys: MeasureKeys) -> dict[str, int]:
    """Each role's column."""
    given = {role: cells.column(name) for role, name in keys.roles.items()}
    for roles in [*_ONE_OF, {"sender", "receiver"}]:
        if not roles <= given.keys():
            continue
        if roles in _ONE_OF or given["sender"] == given["receiver"]:
            cause = f"{keys.key_prefix}columns has {listing(sorted(roles))} for the same thing"
            raise InputError(cause, "Keep one.")
    settled = {role for roles in _ONE_OF if roles & given.keys() for role in roles}
    found = _by_name(cells.header or [], {*given.values(), *_ignored(cells, keys)})
    return {role: column for role, column in found.items() if role not in settled} | given


def _ignored(cells: Cells, keys: MeasureKeys) -> set[int]:
    return {cells.column(name) for name in keys.ignore or []}


def looks_measured(heading: str) -> bool:
    return bool(_MEASUREMENT.search(heading) or {"ms", "us"} & set(heading_words(heading)[1:]))


def unused_columns(cells: Cells, keys: MeasureKeys, used: set[int]) -> str:
    """Words for the notes. A column that may be a measurement is never lost in a long list."""
    unused = [column for column in range(cells.width) if column not in used]
    doubtful = [c for c in unused if cells.header and looks_measured(cells.header[c])]
    doubtful = [column for column in doubtful if column not in _ignored(cells, keys)]
    words = f"; not using {listing(map(cells.title, unused))}" if unused else ""
    if doubtful:
        names = listing(map(cells.title, doubtful), most=MOST_LISTED)
        words += f"; if {names} should be read, give the role in {keys.key_prefix}columns"
    return words
