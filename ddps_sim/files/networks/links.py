"""Tables with a row for each link: edge lists, and link tables with measurements.

In an edge list without a header, a first column that always holds the same word, such as `gain`, is
skipped as a tag. If it could also be an agent, you are asked for `columns`. You are also asked if
the senders hardly ever receive and other columns look more like links, as in rows of `time person
person`. If only the rows with one tag are links, the message gives their `lines`.

A row is a link even if its third column is 0, and the notes then say so. If that column is the
share of messages delivered, set `columns = { delivery = 3 }`.
"""

import math
import re
from collections import Counter

import networkx as nx

from ddps_sim.core.errors import InputError, counted, listing
from ddps_sim.core.limits import within_limit
from ddps_sim.files.keys import GraphFileKeys
from ddps_sim.files.networks.doubts import WHOLE, refuse_doubtful_ends, share_names
from ddps_sim.files.networks.preambles import without_preamble
from ddps_sim.files.tables.cells import Cells, is_word, looks_numeric
from ddps_sim.files.tables.measures import Measures, read_measures, with_likely_roles
from ddps_sim.files.tables.probes import rows_of_host
from ddps_sim.files.tables.roles import candidates, find_roles, heading_words, unused_columns

ENDS = {"sender", "receiver"}
ROWS_PER_LINK = 10  # that a file at the limit may have
MOST_UNNAMED = 4  # columns in a list of edges whose ends are not named
_SHARE = re.compile(r"0?[.,]\d+|[01]([.,]0*)?|.*[eE]-\d+|[01]\.0+[eE]\+0+")  # from 0 to 1
_ZERO = re.compile(r"-?0+([.,]0*)?([eE][-+]?\d+)?")


def read_links(cells: Cells, keys: GraphFileKeys, notes: list[str]) -> tuple[nx.Graph, str]:
    """The graph, whose edges know their `line`, and what was read, in words."""
    within_limit(len(cells.rows) / ROWS_PER_LINK, "links", "Average the rows of each link first.")
    if cells.says("bip"):
        raise InputError("it is bipartite, and numbers its two sides alike", "Name them apart.")
    cells, sizes = without_preamble(cells, sure=keys.format == "edges" or bool(keys.roles))
    if cells.says("a?sym") and not keys.roles:  # KONECT leaves out the weights that are 1
        width = max(map(len, cells.rows))
        cells.rows = [row + [""] * (width - len(row)) for row in cells.rows]
    cells.refuse_ragged_rows(
        "Each row is one link. If the file is an adjacency list, name it *.adjlist."
    )
    roles = with_likely_roles(cells, find_roles(cells, keys), keys, notes)
    ends = find_ends(cells, roles, keys)
    roles = {role: column for role, column in roles.items() if column not in ends}
    used = {*ends}
    if keys.host is not None:
        cells = rows_of_host(cells, [roles["host"]] if "host" in roles else [], keys)
        used.add(roles["host"])
    found = read_measures(cells, roles, keys, trace=False)

    kinds = [cell.casefold() for cell in cells.cells(roles["type"])] if "type" in roles else []
    if {"directed", "undirected"} & set(kinds):
        used.add(roles["type"])
    pairs = _names(cells, ends)
    graph = _graph(cells, pairs, found, kinds)

    words = [f"links from {cells.title(ends[0])} to {cells.title(ends[1])}", *found.sources]
    sizes += cells.check_counts(len(graph), len(cells.rows))
    used |= found.used
    hubs = {sender for sender, _ in pairs}
    if len(hubs) == 1 and len(pairs) > 1 and cells.width > 2 and not (cells.header or keys.roles):
        notes.append(
            f'Every link starts at "{hubs.pop()}". If that is a tag and not an agent, name the '
            f"sender and the receiver in {keys.key_prefix}columns."
        )
    if found.loss is None:
        notes += _zeros(cells, ends, {*used, *map(cells.column, keys.ignore or [])}, keys)
    return graph, "; ".join(words) + sizes + unused_columns(cells, keys, used)


def _graph(
    cells: Cells, pairs: list[tuple[str, str]], found: Measures, kinds: list[str]
) -> nx.Graph:
    """`kinds` is empty, or says for each row whether it is directed."""
    within_limit(len({name for pair in pairs for name in pair}), "agents")
    within_limit(sum(sender != receiver for sender, receiver in set(pairs)), "links")
    figures = {"latency": found.latency, "loss": found.loss}
    columns = {key: values.tolist() for key, values in figures.items() if values is not None}
    graph = nx.MultiGraph() if cells.says("sym|undirected") else nx.MultiDiGraph()
    for row, (sender, receiver) in enumerate(pairs):
        data = {key: values[row] for key, values in columns.items() if not math.isnan(values[row])}
        graph.add_edge(sender, receiver, measured=data, line=cells.lines[row])
        if kinds and kinds[row] == "undirected":
            graph.add_edge(receiver, sender, measured=data, line=cells.lines[row])
    return graph


def _zeros(cells: Cells, ends: tuple[int, int], used: set[int], keys: GraphFileKeys) -> list[str]:
    """Some tables list every pair of agents, with a 0 beside those that have no link."""
    column = max(ends) + 1
    if column in used or column >= cells.width:
        return []
    figures = Counter(row[column] for row in cells.rows if row[ends[0]] != row[ends[1]])
    zeros = sum(count for cell, count in figures.items() if _ZERO.fullmatch(cell))
    if not zeros or not all(looks_numeric(cell) for cell in figures if cell):
        return []
    mend = "remove those rows"
    if all(map(_SHARE.fullmatch, figures)):
        roles = keys.roles | {"delivery": column + 1}
        given = ", ".join(f"{role} = {name!r}" for role, name in roles.items())
        mend += f", or set {keys.key_prefix}columns = {{ {given} }} if it is the share delivered"
    return [
        f"There is a 0 in {cells.title(column)} of {counted(zeros, 'row')}, and each is still read "
        f"as a link. If 0 means that there is no link, {mend}."
    ]


def find_ends(cells: Cells, roles: dict[str, int], keys: GraphFileKeys) -> tuple[int, int]:
    """The columns of the sender and the receiver."""
    if roles.keys() >= ENDS:
        return roles["sender"], roles["receiver"]
    if len(ENDS & keys.roles.keys()) == 1:
        missing = listing(ENDS - keys.roles.keys())
        mend = f"Add the {missing} to {keys.key_prefix}columns."
        raise InputError("only one end of the links has a column", mend)
    return _twins(cells) or _likely_ends(cells, roles, keys) or _first_columns(cells, roles, keys)


def _likely_ends(
    cells: Cells, roles: dict[str, int], keys: GraphFileKeys
) -> tuple[int, int] | None:
    """The only heading that could mean each end, if the two columns have a name in common."""

    def columns_for(end: str) -> list[int]:
        return [roles[end]] if end in roles else [*candidates(cells, keys, roles.values(), end)]

    senders = columns_for("sender")
    receivers = columns_for("receiver")
    if len(senders) != 1 or len(receivers) != 1 or senders == receivers:
        return None
    if set(cells.cells(senders[0])).isdisjoint(cells.cells(receivers[0])):
        return None
    return senders[0], receivers[0]


def _first_columns(cells: Cells, roles: dict[str, int], keys: GraphFileKeys) -> tuple[int, int]:
    """With no names to go by, the first two columns, unless that could be a wrong guess."""
    other = {column for role, column in roles.items() if role not in {*ENDS, "host"}}
    other |= {cells.column(name) for name in keys.ignore or []}
    start = 1 if cells.has_row_names else 0
    free = [
        column
        for column in range(start, cells.width)
        if column not in other and any(row[column] not in ("", "->", "--") for row in cells.rows)
    ]
    if len(free) < 2:
        mend = f"Give each row two names{cells.or_set('separator', ' to what sets them apart')}."
        raise InputError("a link needs a sender and a receiver", mend)
    mend = f"Set {keys.key_prefix}columns = {{ sender = 1, receiver = 2 }} or the like."
    named = cells.header and not all(cell.isdecimal() for cell in cells.header[-2:])
    backwards = roles.get("receiver") == free[0] or roles.get("sender") == free[1]
    if named and (len(free) > 2 or backwards):
        names = listing(filter(None, cells.header or []))
        raise InputError(f"its header ({names}) names no sender and receiver", mend)
    while len(free) > 2 and _is_tag(cells, free[:3], keys):
        del free[0]
    if not cells.says("a?sym"):  # KONECT always starts with the ends
        refuse_doubtful_ends(cells, free)
    if len(free) > MOST_UNNAMED:
        cause = f"{len(cells.rows):,} rows of {cells.width} are neither a square matrix nor edges"
        raise InputError(cause, f"Make it square, or name the ends of the links. {mend}")
    return free[0], free[1]


def _is_tag(cells: Cells, columns: list[int], keys: GraphFileKeys) -> bool:
    """Whether the first column has one value, such as "edge", that is not the hub of a star."""
    first, second, third = columns
    tags = set(cells.cells(first))
    senders = set(cells.cells(second))
    receivers = set(cells.cells(third))
    if len(tags) > 1 or len(senders) < 2:
        return False
    tag = tags.pop()
    numbered = all(map(WHOLE.fullmatch, senders | receivers))
    if not numbered and not all(map(is_word, senders | receivers)):
        return False
    repeats = len(senders) < len(cells.rows)
    loops = any(row[second] == row[third] for row in cells.rows)
    if not repeats and (loops or (numbered and len(receivers) == 1)):
        return False  # each leaf once, with a weight
    shared = share_names(cells, second, third)
    if is_word(tag) and shared:
        return True
    if shared or (senders & receivers and (is_word(tag) or tag in senders)):
        raise InputError(
            f'{cells.title(first)} always holds "{tag}", which could be a tag or an agent',
            f"Set {keys.key_prefix}columns = {{ sender = {second + 1}, receiver = {third + 1} }} "
            f"for a tag, or {{ sender = {first + 1}, receiver = {second + 1} }} for an agent.",
        )
    return False


def _twins(cells: Cells) -> tuple[int, int] | None:
    """Columns such as source_pier and target_pier are the ends if they hold the same names."""
    headings = [" ".join(heading_words(heading)) for heading in cells.header or []]
    senders = _by_other_words(headings, "src|source|sender|origin|from")
    receivers = _by_other_words(headings, "dst|dest|destination|target|receiver|to")
    for rest, sender in senders.items():
        if rest not in receivers or "port" in headings[sender].split():
            continue
        if share_names(cells, sender, receivers[rest]):
            return sender, receivers[rest]
    return None


def _by_other_words(headings: list[str], words: str) -> dict[str, int]:
    """The columns whose headings have one of these words, by the rest of the heading."""
    columns = {}
    for column, heading in enumerate(headings):
        rest = re.sub(rf"\b({words})\b", "", heading)
        if rest != heading:
            columns[rest] = column
    return columns


def _names(cells: Cells, ends: tuple[int, int]) -> list[tuple[str, str]]:
    """Names are text. Only if all are whole numbers is 1.0 or 1e+00 the same agent as 1."""
    pairs = [(row[ends[0]], row[ends[1]]) for row in cells.rows]
    names = {name for pair in pairs for name in pair}
    gaps = names & {"", "nan", "NaN", "NA"}
    numbers = all(WHOLE.fullmatch(name) and float(name) % 1 == 0 for name in names - gaps)
    if not numbers:
        gaps.discard("NA")  # among words, it may be a name
    if gaps:
        line = next(n for n, pair in zip(cells.lines, pairs, strict=True) if gaps & set(pair))
        mend = f"Mend or remove it, or leave it out with {cells.keys.key_prefix}lines."
        raise InputError("a link needs a sender and a receiver", mend, place=f"line {line}")
    floats = [name for name in names if numbers and not name.lstrip("-").isdecimal()]
    if not floats:
        return pairs
    plain = {n: f"{float(n):.0f}" if "e" in n.lower() else n.partition(".")[0] for n in floats}
    return [(plain.get(a, a), plain.get(b, b)) for a, b in pairs]
