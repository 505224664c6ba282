"""The loops over each agent's in-links. Links are sorted by receiver, so those are one range.

A message that is sent in this step is row `origins[link]` of `wire`. An older one is in `buffer`.

Numba is slow to recognise a named tuple, and the two mixing loops are called in every step. So they
are given their tables as a plain tuple, and put the names back themselves.
"""

from typing import NamedTuple

import numpy as np

from ddps_sim.core.compiled import in_place
from ddps_sim.solver.routes import FRESH, HELD

Array = np.ndarray


class NewestTables(NamedTuple):
    """What `mix_newest` needs in every step of a chunk."""

    first_in_link: Array
    sources: Array  # [step, link]: FRESH, HELD or a slot of the buffer
    weights: Array  # [step, link]
    own_weights: Array  # [step, agent]
    buffer: Array
    mailboxes: Array  # [link, number]
    keeps_all: bool  # whether every message is put in its mailbox


class ShareTables(NamedTuple):
    """What `mix_shares` needs in every step of a chunk."""

    first_in_link: Array
    copies: Array  # [step, link]: how many arrive in the step that sent them
    buffered: Array  # [step, link]: whether one may arrive later
    weights: Array  # [step, link]
    kept: Array  # [step, agent]
    lost: Array  # these two are accounts of the ledger
    duplicated: Array


@in_place
def mix_newest(
    step: int, plain_tables: tuple, own: Array, wire: Array, origins: Array, mixed: Array
) -> None:
    """Take each agent's weighted sum of the newest message on each of its links.

    A message is put in its link's mailbox only if a later step may want it.
    """
    tables = NewestTables(*plain_tables)
    sources = tables.sources
    keeps_all = tables.keeps_all or step + 1 == len(sources)  # the next chunk may want any
    for agent in range(len(mixed)):
        _set(mixed, agent, tables.own_weights[step, agent], own, agent)
        for link in range(tables.first_in_link[agent], tables.first_in_link[agent + 1]):
            source = sources[step, link]
            if source == FRESH:
                table = wire
                row = origins[link]
            elif source == HELD:
                table = tables.mailboxes
                row = link
            else:
                table = tables.buffer
                row = source
            weight = tables.weights[step, link]
            if weight:
                _add(mixed, agent, weight, table, row)
            if source != HELD and (keeps_all or sources[step + 1, link] == HELD):
                _set(tables.mailboxes, link, 1.0, table, row)


@in_place
def mix_shares(
    step: int, plain_tables: tuple, own: Array, wire: Array, origins: Array, mixed: Array
) -> None:
    """Add up the share that each agent kept and those that arrive in the step that sent them."""
    tables = ShareTables(*plain_tables)
    for agent in range(len(mixed)):
        _set(mixed, agent, tables.kept[step, agent], own, agent)
        for link in range(tables.first_in_link[agent], tables.first_in_link[agent + 1]):
            count = tables.copies[step, link]
            weight = tables.weights[step, link]
            if count:
                _add(mixed, agent, count * weight, wire, origins[link])
            elif weight and not tables.buffered[step, link]:
                _add(tables.lost, agent, weight, wire, origins[link])
            if count > 1:
                _add(tables.duplicated, agent, (count - 1) * weight, wire, origins[link])


@in_place
def add_delayed_shares(
    agents: Array, slots: Array, used: Array, buffer: Array, duplicated: Array, mixed: Array
) -> None:
    """Give each of these agents the share in its slot. A slot's second use is a duplicate."""
    for at in range(len(slots)):
        _add(mixed, agents[at], 1.0, buffer, slots[at])
        if used[slots[at]]:
            _add(duplicated, agents[at], 1.0, buffer, slots[at])
        used[slots[at]] = True


@in_place
def add_to_totals(step: int, weights: Array, wire: Array, origins: Array, totals: Array) -> None:
    for link in range(len(totals)):
        if weights[step, link]:
            _add(totals, link, weights[step, link], wire, origins[link])


@in_place
def add_in_links(first_in_link: Array, agents: Array, table: Array, sums: Array) -> None:
    for at in range(len(agents)):
        for link in range(first_in_link[agents[at]], first_in_link[agents[at] + 1]):
            _add(sums, at, 1.0, table, link)


@in_place
def add_rows_at(target: Array, rows: Array, amounts: Array) -> None:
    for at in range(len(rows)):
        _add(target, rows[at], 1.0, amounts, at)


@in_place
def copy_messages(
    step: int, links: Array, wire: Array, origins: Array, weights: Array | None, slots: Array
) -> None:
    for at, link in enumerate(links):
        weight = 1.0 if weights is None else weights[step, link]
        _set(slots, at, weight, wire, origins[link])


@in_place
def add_new_totals(step: int, kept: Array, own: Array, now: Array, before: Array) -> None:
    """Turn what had been received before into the share kept, plus all that is new."""
    for agent in range(len(own)):
        for column in range(own.shape[1]):
            new = now[agent, column] - before[agent, column]
            before[agent, column] = kept[step, agent] * own[agent, column] + new


@in_place
def choose_rows(chosen: Array, new: Array, old: Array, rows: Array) -> None:
    for row in range(len(rows)):
        _set(rows, row, 1.0, new if chosen[row] else old, row)


@in_place
def _set(target: Array, row: int, weight: float, table: Array, source: int) -> None:
    for column in range(target.shape[1]):
        target[row, column] = weight * table[source, column]


@in_place
def _add(target: Array, row: int, weight: float, table: Array, source: int) -> None:
    for column in range(target.shape[1]):
        target[row, column] += weight * table[source, column]
