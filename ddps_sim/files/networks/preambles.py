"""What may stand above a list of edges and look like edges: its size, and a line for each agent."""

from itertools import pairwise

from ddps_sim.core.errors import InputError, counted
from ddps_sim.files.tables.cells import Cells
from ddps_sim.files.tables.tables import MOST_SIZES, is_size


def without_preamble(cells: Cells, sure: bool) -> tuple[Cells, str]:
    """The rows that are links, and words for the notes. If `sure`, none is refused on a doubt."""
    if cells.header or cells.keys.header is False:
        return cells, ""
    rows = cells.rows
    set_aside = [row for _, row in cells.counts]
    if not sure and _is_metis([*set_aside, *rows]):
        raise InputError(
            "it is METIS, which is not supported",
            "Drop its first line, put each line's number before it, and name it *.adjlist. "
            f'If its rows are links, set {cells.keys.key_prefix}format = "edges".',
        )
    if set_aside:
        sizes = _sizes([cell for row in set_aside for cell in row])
        start = 0
    else:  # sizes as wide as a link are still among the rows
        sizes = _sizes(rows[0])
        start = 1

    below = rows[start:]
    agents = _listed_agents(below)
    if agents and sizes == [agents, len(below) - agents]:
        rest = cells.only(range(start + agents, len(rows)))
        rest.counts = []
        return rest, f"; skipped its size and the {counted(agents, 'line')} that list agents"
    if not sure and cells.width > 2:  # with two cells to a row, they may well be a tree's leaves
        if from_the_top := _listed_agents(rows):
            raise _could_list_agents(cells, from_the_top, first_link=from_the_top)
        if agents:
            raise _could_list_agents(cells, agents, first_link=start + agents)
    if not set_aside and len(sizes) == 2 and sizes[1] == len(below):
        return _without_size_line(cells, agents=sizes[0])
    return cells, ""


def _sizes(stated: list[str]) -> list[int]:
    """The numbers of agents and of links, as far as these cells could state them."""
    sizes = [int(cell) for cell in stated if is_size(cell)]
    if len(sizes) == len(stated) == MOST_SIZES and sizes[0] == sizes[1]:
        _, columns, entries = sizes
        return [columns, entries]
    return [] if len(stated) > 2 else sizes


def _could_list_agents(cells: Cells, agents: int, first_link: int) -> InputError:
    prefix = cells.keys.key_prefix
    return InputError(
        f"its first {agents:,} rows could be links, or list the agents of the links below",
        f'If they list agents, set {prefix}lines = "{cells.lines[first_link]}-". '
        f'If they are links, set {prefix}format = "edges".',
        place=f"line {cells.lines[0]}",
    )


def _without_size_line(cells: Cells, agents: int) -> tuple[Cells, str]:
    """For a first row whose second number is the number of rows below it."""
    first, *below = cells.rows
    names = {name for row in below for name in row[:2]}
    if agents != len(names):
        return cells, ""
    taken_as = f"; line {cells.lines[0]} is taken as"
    key = f"{cells.keys.key_prefix}header"
    is_path = all(row[1:2] == following[:1] for row, following in pairwise(cells.rows))
    if set(first[:2]) <= names or is_path:  # it fits in with the other links
        return cells, f"{taken_as} a link, or with {key} = true as the table's size"
    rest = cells.only(range(1, len(cells.rows)))
    return rest, f"{taken_as} the table's size, or with {key} = false as a link"


def _is_metis(rows: list[list[str]]) -> bool:
    """Under its size, line k lists the neighbours of agent k, who list k in turn."""
    if rows[0][0] != str(len(rows) - 1) or len(rows[0]) < 2:
        return False
    links = {(str(agent), other) for agent, row in enumerate(rows[1:], 1) for other in row}
    mutual = all(a != b and (b, a) in links for a, b in links)
    return mutual and rows[0][1] == str(len(links) // 2)


def _listed_agents(rows: list[list[str]]) -> int:
    """How many rows on top start with each agent of the rest once, and do not go on to another."""
    listed: set[str] = set()
    for row in rows:
        if row[0] in listed:
            break
        listed.add(row[0])
    block = rows[: len(listed)]
    links = rows[len(listed) :]
    going_on = sum(len(row) > 1 and row[1] in listed for row in block)
    if not links or 2 * going_on >= len(block):
        return 0
    return len(listed) if {name for row in links for name in row[:2]} == listed else 0
