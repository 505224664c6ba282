"""Signs that the first two columns of an edge list are not the ends of its links.

Senders that hardly ever receive may be time stamps or tags. But a star and a bipartite graph have
such senders too, so a file is refused only if other columns look more like links.
"""

import re
from collections import defaultdict
from itertools import combinations, pairwise

import networkx as nx

from ddps_sim.core.errors import InputError, listing
from ddps_sim.files.tables.cells import Cells, is_word, looks_numeric

MOST_COLUMNS = 8  # a wider table is more likely a damaged matrix than a list of links
MOST_TAGS = 10  # kinds of row in one file
FEWEST_AGENTS = 3  # two columns of figures may well share fewer values than this by chance
FEW_LOOPS = 0.1  # of the rows that would name one agent twice if a column held weights

WHOLE = re.compile(r"-?\d+(\.0+)?|-?\d(\.\d+)?[eE]\+\d\d")  # as NumPy, pandas and R write them
_TIME_STAMP = re.compile(
    r"1\d{9}(\d{3}){0,3}(\.\d+)?"  # since 1970, in seconds or a finer unit
    r"|(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})([T ].*)?"
    r"|\d\d?:\d\d(:\d\d([.,]\d+)?)?"
)


def share_names(cells: Cells, one: int, other: int) -> bool:
    """Whether at least half of the names in two columns are in both."""
    these = set(cells.cells(one))
    those = set(cells.cells(other))
    return 2 * len(these & those) >= len(these | those)


def refuse_doubtful_ends(cells: Cells, free: list[int]) -> None:
    """`free` has the columns without a role, of which the first two would be taken."""
    if not 2 < len(free) <= MOST_COLUMNS:
        return
    senders = set(cells.cells(free[0]))
    receivers = set(cells.cells(free[1]))
    if 2 * len(senders & receivers) >= len(senders):
        return
    if 1 < len(senders) <= MOST_TAGS and all(map(is_word, senders)):
        _refuse_tagged_rows(cells, free)
    if ends := _likelier_ends(cells, free):
        side = 1 if ends[0] == free[0] else 0  # the first end that is in doubt
        verb = ("start", "end")[side]
        taken = free[side]
        raise InputError(
            f"the links could {verb} in {cells.title(taken)} or {cells.title(ends[side])}, as the "
            f"names in {cells.title(free[0])} hardly ever come up in {cells.title(free[1])}",
            f"If {cells.title(taken)} holds something else, such as times or tags, set "
            f"{_setting(cells, *ends)}. If it holds agents, set {_setting(cells, *free[:2])}.",
        )


def _setting(cells: Cells, sender: int, receiver: int) -> str:
    roles = f"sender = {sender + 1}, receiver = {receiver + 1}"
    return f"{cells.keys.key_prefix}columns = {{ {roles} }}"


def _kind(cells: Cells, column: int) -> str:
    """Agents go by "words" or "whole numbers", and hardly ever by "figures" such as times."""
    values = set(cells.cells(column))
    if all(map(_TIME_STAMP.fullmatch, values)):
        return "figures"
    if not all(map(looks_numeric, values)):
        return "words"
    if all(WHOLE.fullmatch(value) and float(value) % 1 == 0 for value in values):
        return "whole numbers"
    return "figures"


def _likelier_ends(cells: Cells, free: list[int]) -> tuple[int, int] | None:
    first, second, third = free[:3]
    kinds = {column: _kind(cells, column) for column in free}
    pairs = list(pairwise(free[1:]))
    if kinds[first] != kinds[second] or kinds[first] == "words":
        pairs.append((first, third))  # with a time or a tag between the ends
    pairs = [(one, other) for one, other in pairs if kinds[one] == kinds[other] != "figures"]
    if kinds[first] == kinds[second] == "words":  # then numbers are the figures of their links
        pairs = [pair for pair in pairs if kinds[pair[0]] == "words"]

    for pair in pairs:
        if _look_like_links(cells, *pair):
            return pair
    if is_word(cells.rows[0][third]) and share_names(cells, second, third):
        return second, third
    long_ids = kinds[first] == kinds[second] and cells.rows[0][first].isdecimal()
    if "figures" in (kinds[first], kinds[second]) and not long_ids:
        names = [column for column in free if kinds[column] != "figures"]
        alike = (pair for pair in combinations(names, 2) if kinds[pair[0]] == kinds[pair[1]])
        return next(alike, None)
    for pair in pairs:
        if _meet(cells, *pair) and not _is_plain_graph(cells, first, second):
            return pair
    return None


def _meet(cells: Cells, one: int, other: int) -> bool:
    """Whether two columns share names, but hardly ever in one row.

    Weights that happen to be in the range of the agents' numbers equal them now and then.
    """
    these = set(cells.cells(one))
    those = set(cells.cells(other))
    if these.isdisjoint(those) or len(these | those) < FEWEST_AGENTS:
        return False
    loops = sum(row[one] == row[other] for row in cells.rows)
    by_chance = len(cells.rows) * len(these & those) / (len(these) * len(those))
    return loops <= by_chance * FEW_LOOPS


def _look_like_links(cells: Cells, one: int, other: int) -> bool:
    return share_names(cells, one, other) and _meet(cells, one, other)


def _is_plain_graph(cells: Cells, one: int, other: int) -> bool:
    """Whether two columns, as undirected edges, name each edge once and leave no agent cut off."""
    graph = nx.Graph([(row[one], row[other]) for row in cells.rows])
    return graph.number_of_edges() == len(cells.rows) and nx.is_connected(graph)


def _refuse_tagged_rows(cells: Cells, free: list[int]) -> None:
    """Refuse a file in which only the rows with some tags are links."""
    first, second, third = free[:3]
    rows_of: dict[str, list[int]] = defaultdict(list)
    for number, row in enumerate(cells.rows):
        rows_of[row[first]].append(number)
    tags = [
        tag for tag, rows in rows_of.items() if _look_like_links(cells.only(rows), second, third)
    ]
    if not tags:
        return
    linking = cells.only([n for n, row in enumerate(cells.rows) if row[first] in tags])
    agents = {*linking.cells(second), *linking.cells(third)}
    others = [row for row in cells.rows if row[first] not in tags]
    if all(row[third] in agents and row[third] != row[second] for row in others):
        return  # they may all be links
    # A hub names each leaf once, and the weights of all hubs are alike.
    names_again = len({(row[first], row[second]) for row in linking.rows}) < len(linking.rows)
    if not names_again and any(row[third] in agents for row in others):
        return

    start = linking.lines[0]
    end = linking.lines[-1]
    named = listing(f'"{tag}"' for tag in tags)
    if sum(start <= line <= end for line in cells.lines) == len(linking.rows):
        choose = f'set {cells.keys.key_prefix}lines = "{start}-{end}" and'
    else:
        choose = "remove the other rows and set"
    raise InputError(
        f"{cells.title(first)} could hold agents, or tags of which only {named} marks a link",
        f"If it holds tags, {choose} {_setting(cells, second, third)}. "
        f"If it holds agents, set {_setting(cells, first, second)}.",
    )
