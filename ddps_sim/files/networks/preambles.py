"""What may stand above a list of edges and look like edges: its size, and a line for each agent."""

from ddps_sim.core.errors import InputError, counted
from ddps_sim.files.tables.cells import Cells


def without_preamble(cells: Cells, sure: bool) -> tuple[Cells, str]:
    """The rows that are links, and words for the notes. If `sure`, none is refused on a doubt."""
    if cells.header or cells.keys.header is False:
        return cells, ""
    rows, inline = cells.rows, not cells.counts  # sizes as wide as a link are not set aside
    stated = rows[0] if inline else [cell for _, row in cells.counts for cell in row]
    sizes = [int(cell) for cell in stated if cell.isdecimal() and len(cell) < 12]
    if len(sizes) == len(stated) == 3 and sizes[0] == sizes[1]:  # rows, columns and entries
        del sizes[0]
    elif len(stated) > 2:
        sizes = []

    if not sure and _is_metis([*(row for _, row in cells.counts), *rows]):
        raise InputError(
            "it is METIS, which is not supported",
            "Drop its first line, put each line's number before it, and name it *.adjlist. "
            f'If its rows are links, set {cells.keys.key_prefix}format = "edges".',
        )
    below = rows[inline:]
    if (agents := _listed_agents(below)) and sizes == [agents, len(below) - agents]:
        rest = cells.only(range(inline + agents, len(rows)))
        rest.counts = []
        return rest, f"; skipped its size and the {counted(agents, 'line')} that list agents"
    # With two cells to a row, they may well be a tree's leaves.
    if not sure and cells.width > 2 and (agents := (listed := _listed_agents(rows)) or agents):
        prefix, last = cells.keys.key_prefix, listed or inline + agents
        raise InputError(
            f"its first {agents:,} rows could be links, or list the agents of the links below",
            f'If they list agents, set {prefix}lines = "{cells.lines[last]}-". If they are links, '
            f'set {prefix}format = "edges".',
            place=f"line {cells.lines[0]}",
        )
    if not inline or sizes[1:] != [len(below)]:
        return cells, ""
    names = {name for row in below for name in row[:2]}
    if sizes[0] != len(names):
        return cells, ""
    line, key = f"; line {cells.lines[0]} is taken as", f"{cells.keys.key_prefix}header"
    path = [row[:1] for row in rows[1:]] == [row[1:2] for row in rows[:-1]]
    if set(stated[:2]) <= names or path:  # it fits in with the other links
        return cells, f"{line} a link, or with {key} = true as the table's size"
    rest = cells.only(range(1, len(rows)))
    return rest, f"{line} the table's size, or with {key} = false as a link"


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
    block, links = rows[: len(listed)], rows[len(listed) :]
    if not links or 2 * sum(len(row) > 1 and row[1] in listed for row in block) >= len(block):
        return 0
    return len(listed) if {name for row in links for name in row[:2]} == listed else 0
