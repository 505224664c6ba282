"""Refuses a network that is far too large, in one pass that keeps little of the file.

Every count here errs low. A network that is only just too large is refused once it has been read.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice

import numpy as np

from ddps_sim.core.errors import InputError
from ddps_sim.core.limits import LIMITS, within_limit
from ddps_sim.files.arrays import check_matrix_market, is_matrix_market
from ddps_sim.files.formats import refuse_known_binary
from ddps_sim.files.keys import FileKeys, GraphFileKeys
from ddps_sim.files.networks.graphs import graph_format
from ddps_sim.files.networks.links import ENDS, ROWS_PER_LINK, find_ends
from ddps_sim.files.stored import Stored
from ddps_sim.files.tables.cells import Cells
from ddps_sim.files.tables.measures import HIGH_SENTINELS
from ddps_sim.files.tables.roles import find_roles, names_roles
from ddps_sim.files.tables.separators import split
from ddps_sim.files.tables.tables import read_cells
from ddps_sim.files.text import Contents

BYTES_AN_AGENT = 10  # a file with fewer for each agent at the limit is not counted first
TOP_OF_TABLE = 2**16  # characters from which a table's form is told
SPARE_PER_AGENT = 3  # labels, a diagonal or a list of the agents may have been counted too
ROWS_AT_A_TIME = 200  # many live lists keep the garbage collector busy

Pairs = Callable[[str], Iterable[tuple[str, str]]]

_NAME = r"""["']?[\s:=]+("[^"]*"|'[^']*'|[^\s,}\]]+)"""
_EDGE = re.compile(rf"""source{_NAME}[\s,]+"?target{_NAME}""")  # in XML, GML and JSON alike
_NODE = re.compile(r"node(?:\s+id=|\s*\[)")
_NUMBERED = re.compile(r"^[ \t]*(\d+)[ \t]+(\d+)\b", re.M)


def check_text(file: Contents, keys: FileKeys) -> None:
    if file.size < BYTES_AN_AGENT * LIMITS["agents"]:
        return
    refuse_known_binary(file, "a file of text")
    start = next(file.pieces(keys), "")
    if form := graph_format(start):
        link = _NUMBERED if form == "Pajek" else _EDGE
        _count_links(file, keys, link.findall)
    elif file.suffix == ".adjlist":
        _count_links(file, keys, _neighbours)
    else:
        if is_matrix_market(start) and re.search(r"^[ \t]*\d.*\n", start, re.M):
            check_matrix_market(start)
        _count_rows(file, keys)
        _check_table(file, keys, start[: start.find("\n", TOP_OF_TABLE)])


def _check_table(file: Contents, keys: FileKeys, start: str) -> None:
    named = keys if isinstance(keys, GraphFileKeys) else GraphFileKeys()
    try:
        top = read_cells(start, "", keys, [], lambda row: names_roles(row, named, ENDS))
    except InputError:
        return  # the reader will say why
    width = top.width
    whole = [number for number, row in enumerate(top.rows) if len(row) == width]
    if not whole:
        return
    try:
        ends = find_ends(top.only(whole), find_roles(top, named), named)
    except InputError:
        _count_cells(file, keys, top)
        return
    if named.host is None:  # else only some of the rows are read
        _count_links(file, keys, lambda text: _ends_in(text, top, ends))


def check_array(array: Stored) -> None:
    within_limit(array.shape[0], "agents")
    if array.shape[0] ** 2 > LIMITS["links"]:
        _count_entries(array.blocks(), ROWS_PER_LINK if array.repeats else 1)


def _refuse_if_far_past(count: float, what: str) -> None:
    if count > LIMITS[what] + SPARE_PER_AGENT * LIMITS["agents"]:
        raise InputError(f"it is past the limit of {LIMITS[what]:,} {what}", "Use fewer.")


def _count_rows(file: Contents, keys: FileKeys) -> None:
    most = ROWS_PER_LINK * LIMITS["links"]
    if file.size <= most:
        return
    rows = 0
    for piece in file.pieces(keys):
        marks = np.frombuffer(piece.encode().translate(None, b' \t,;|"'), np.uint8)
        starts = marks[1:][marks[:-1] == ord("\n")]
        rows += int((starts > ord("%")).sum())  # neither empty nor a comment
        if rows > most + LIMITS["agents"]:
            raise InputError(
                f"it is past the limit of {LIMITS['links']:,} links, with more than {most:,} rows",
                f"Average the rows of each link first, or choose some with {keys.key_prefix}lines.",
            )


def _count_links(file: Contents, keys: FileKeys, pairs_in: Pairs) -> None:
    agents: set[str] = set()
    links = np.zeros(0, np.int64)  # the hash of each, in order and once
    nodes = 0
    for piece in file.pieces(keys):
        hashes = []
        for pair in pairs_in(piece):
            agents.update(pair)
            hashes.append(hash(pair))
        links = np.concatenate([links, np.sort(np.array(hashes, np.int64))])
        links.sort(kind="stable")  # which only has to merge the two parts
        links = links[np.diff(links, prepend=0) != 0]
        nodes += len(_NODE.findall(piece))
        _refuse_if_far_past(max(nodes, len(agents)), "agents")
        _refuse_if_far_past(len(links), "links")


def _rows(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    rest = (line for line in lines if line.strip()[:1] not in "#%")
    while some := list(islice(rest, ROWS_AT_A_TIME)):
        with suppress(InputError):  # a quotation may go on in the next lines
            rows, _ = split(some, [0] * (len(some) + 1), separator)
            yield from rows


def _ends_in(text: str, cells: Cells, ends: tuple[int, int]) -> Iterable[tuple[str, str]]:
    sender, receiver = ends
    last = max(ends)
    rows = _rows(dict.fromkeys(text.split("\n")), cells.separator)
    return ((row[sender], row[receiver]) for row in rows if len(row) > last)


def _neighbours(text: str) -> Iterable[tuple[str, str]]:
    rows = (line.partition("#")[0].split() for line in text.split("\n"))
    return ((row[0], other) for row in rows for other in row[1:])


def _count_cells(file: Contents, keys: FileKeys, top: Cells) -> None:
    """Of a table that can only be a matrix."""

    def numbers(text: str) -> np.ndarray:
        cells = Counter(chain.from_iterable(_rows(text.split("\n"), top.separator)))
        return np.repeat([*map(_roughly, cells), 0.0], [*cells.values(), 0])

    _refuse_if_far_past(top.width, "agents")
    if top.width**2 > LIMITS["links"]:
        _count_entries(map(numbers, file.pieces(keys)))


def _roughly(cell: str) -> float:
    try:
        return float(cell.replace(",", ".").rstrip("nuµμms "))
    except ValueError:
        return float(cell.casefold() == "true")


def _count_entries(blocks: Iterable[np.ndarray], repeats: int = 1) -> None:
    """Beside ordinary numbers, -1 or 9999 may mean no link. Without any, they are the links."""
    ordinary = 0
    filled = 0
    for block in blocks:
        entries = block[np.isfinite(block) & (block != 0)].astype(float)
        filled += len(entries)
        ordinary += int((~np.isin(entries[entries > 0], HIGH_SENTINELS)).sum())
        _refuse_if_far_past(ordinary / repeats, "links")
    if not ordinary:
        _refuse_if_far_past(filled / repeats, "links")
