"""Mixing: the loops over each agent's in-links. Links are sorted by receiver, so those are a range.

A message that is sent in this step is row `origins[link]` of `wire`. An older one is in the buffer.
Both paths of the solver mix here: the rule in Python, and its recording.

Numba is slow to recognise a named tuple, and `mix` may be called from Python in every step. So it
is given its tables as plain tuples, and puts the names back itself.
"""

from typing import NamedTuple

import numpy as np

from ddps_sim.core.compiled import in_place, never_by_address
from ddps_sim.solver.routes import FRESH, HELD, MixingTables

Array = np.ndarray

# The ways of mixing. See the classes of `mixing.py`.
PULLED, SUMMED, SHARES, RUNNING_SUMS = range(4)
LOST, DUPLICATED, ALTERED, IN_FLIGHT, UNSPENT = range(5)  # the accounts of a ledger


class Store(NamedTuple):
    """What the network holds of one value."""

    way: int
    keeps_all: bool  # whether every message is put in its mailbox
    is_weighted: bool  # whether the wire holds shares or totals already, as it does for a fault
    mailboxes: Array  # [link, number]: the newest message on each link
    buffer: Array  # [slot, number]
    used: Array  # [slot]: whether a copy of its share has been used
    totals: Array  # [link, number]: the running sums that were sent
    received: Array  # [agent, number]: the sum of those that arrived
    accounts: Array  # [account, agent, number]


@never_by_address
@in_place
def mix(
    step: int,
    plain_tables: tuple,
    plain_store: tuple,
    own: Array,
    wire: Array,
    origins: Array,
    mixed: Array,
) -> None:
    """Send the wire's rows, and combine each agent's own value with what arrives."""
    tables = MixingTables(*plain_tables)
    store = Store(*plain_store)
    if store.way == RUNNING_SUMS and not store.is_weighted:
        add_to_totals(tables.push[tables.weights_of[step]], tables.senders, own, store.totals)
    if store.way >= SHARES and len(tables.stuck):
        _book_the_stuck(step, tables, own, store.accounts[UNSPENT])
    for slot in range(tables.first_slot[step], tables.first_slot[step + 1]):
        link = tables.slot_links[slot]
        weight = _share(step, tables, store, link) if store.way == SHARES else 1.0
        _set(store.buffer, slot, weight, wire, origins[link])
    if store.way == SHARES:
        _add_shares(step, tables, store, own, wire, origins, mixed)
    else:
        _weigh_the_newest(step, tables, store, own, wire, origins, mixed)
    if store.way == RUNNING_SUMS:
        _take_what_is_new(tables.push_own[tables.weights_of[step]], own, store.received, mixed)


@in_place
def add_to_totals(shares: Array, senders: Array, values: Array, totals: Array) -> None:
    for link in range(len(totals)):
        if shares[link]:
            _add(totals, link, shares[link], values, senders[link])


@in_place
def _weigh_the_newest(
    step: int,
    tables: MixingTables,
    store: Store,
    own: Array,
    wire: Array,
    origins: Array,
    mixed: Array,
) -> None:
    """A message is put in its link's mailbox only if a later step may want it."""
    sources = tables.sources
    weights = tables.weights_of[step]
    keeps_all = store.keeps_all or step + 1 == len(sources)  # the next chunk may want any
    for agent in range(len(mixed)):
        own_weight = tables.pull_own[weights, agent] if store.way == PULLED else 0.0
        _set(mixed, agent, own_weight, own, agent)
        for link in range(tables.first_in_link[agent], tables.first_in_link[agent + 1]):
            source = sources[step, link]
            if source == FRESH:
                table = wire
                row = origins[link]
            elif source == HELD:
                table = store.mailboxes
                row = link
            else:
                table = store.buffer
                row = source
            weight = 1.0
            if store.way == PULLED:
                weight = tables.pull[weights, link]
            elif store.way == SUMMED:
                weight = 1.0 * tables.usable[step, link]
            if weight:
                _add(mixed, agent, weight, table, row)
            if source != HELD and (keeps_all or sources[step + 1, link] == HELD):
                _set(store.mailboxes, link, 1.0, table, row)


@in_place
def _add_shares(
    step: int,
    tables: MixingTables,
    store: Store,
    own: Array,
    wire: Array,
    origins: Array,
    mixed: Array,
) -> None:
    """The share that each agent kept, those of this step, and those that were sent earlier."""
    accounts = store.accounts
    for agent in range(len(mixed)):
        _set(mixed, agent, tables.push_own[tables.weights_of[step], agent], own, agent)
        for link in range(tables.first_in_link[agent], tables.first_in_link[agent + 1]):
            copies = tables.copies[step, link]
            share = _share(step, tables, store, link)
            if copies:
                _add(mixed, agent, copies * share, wire, origins[link])
            elif share and not tables.buffered[step, link]:
                _add(accounts[LOST], agent, share, wire, origins[link])
            if copies > 1:
                _add(accounts[DUPLICATED], agent, (copies - 1) * share, wire, origins[link])
    for use in range(tables.first_delayed[step], tables.first_delayed[step + 1]):
        slot = tables.delayed_slots[use]
        agent = tables.receivers[tables.slot_links[slot]]
        _add(mixed, agent, 1.0, store.buffer, slot)
        if store.used[slot]:
            _add(accounts[DUPLICATED], agent, 1.0, store.buffer, slot)
        store.used[slot] = True


@in_place
def _share(step: int, tables: MixingTables, store: Store, link: int) -> float:
    """The factor on a link's row of the wire."""
    if store.is_weighted:
        return 1.0 * tables.carried[step, link]
    return tables.push[tables.weights_of[step], link]


@in_place
def _book_the_stuck(step: int, tables: MixingTables, values: Array, unspent: Array) -> None:
    for link in range(len(tables.senders)):
        sender = tables.senders[link]
        if tables.stuck[step, sender]:
            share = tables.push[tables.weights_of[step], link]
            _add(unspent, tables.receivers[link], share, values, sender)


@in_place
def _take_what_is_new(kept: Array, own: Array, received: Array, mixed: Array) -> None:
    """`mixed` comes as all that was ever received, and leaves as the share kept plus the news."""
    for agent in range(len(own)):
        for column in range(own.shape[1]):
            new = mixed[agent, column] - received[agent, column]
            received[agent, column] = mixed[agent, column]
            mixed[agent, column] = kept[agent] * own[agent, column] + new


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
def add_net_loss(accounts: Array, loss: Array) -> None:
    """Into a row for each trial."""
    agents = accounts.shape[1] // len(loss)
    for row in range(accounts.shape[1]):
        for column in range(loss.shape[1]):
            added = accounts[DUPLICATED, row, column] + accounts[ALTERED, row, column]
            loss[row // agents, column] += accounts[LOST, row, column] - added


@in_place
def keep_rows(updating: Array, old: Array, new: Array) -> None:
    """An agent that does not update keeps its old row."""
    for row in range(len(new)):
        if not updating[row]:
            _set(new, row, 1.0, old, row)


@in_place
def squared_distances(x: Array, point: Array, squares: Array) -> None:
    for row in range(len(x)):
        total = 0.0
        for column in range(len(point)):
            total += (x[row, column] - point[column]) ** 2
        squares[row] = total


@in_place
def _set(target: Array, row: int, weight: float, table: Array, source: int) -> None:
    for column in range(target.shape[1]):
        target[row, column] = weight * table[source, column]


@in_place
def _add(target: Array, row: int, weight: float, table: Array, source: int) -> None:
    for column in range(target.shape[1]):
        target[row, column] += weight * table[source, column]
