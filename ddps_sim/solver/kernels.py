"""The loops over each agent's in-links. Links are sorted by receiver, so those are one range.

A message that is sent in this step is row `origins[link]` of `wire`. An older one is in `buffer`.
"""

import numpy as np

from ddps_sim.core.compiled import in_place
from ddps_sim.solver.routes import FRESH, HELD

Array = np.ndarray


@in_place
def mix_newest(
    step: int, first_in_link: Array, sources: Array, weights: Array, own_weights: Array,
    own: Array, wire: Array, origins: Array, buffer: Array, mailboxes: Array, keeps_all: bool,
    mixed: Array,
) -> None:  # fmt: skip
    """Take each agent's weighted sum of the newest message on each of its links.

    A message is put in its link's mailbox only if a later step may want it.
    """
    last = step + 1 == len(sources)
    for agent in range(len(mixed)):
        _set(mixed, agent, own_weights[step, agent], own, agent)
        for link in range(first_in_link[agent], first_in_link[agent + 1]):
            source, table = sources[step, link], buffer
            if source < 0:
                source, table = (origins[link], wire) if source == FRESH else (link, mailboxes)
            if weights[step, link]:
                _add(mixed, agent, weights[step, link], table, source)
            if sources[step, link] != HELD and (
                keeps_all or last or sources[step + 1, link] == HELD
            ):
                _set(mailboxes, link, 1.0, table, source)


@in_place
def mix_shares(
    step: int, first_in_link: Array, copies: Array, buffered: Array, weights: Array, kept: Array,
    own: Array, wire: Array, origins: Array, lost: Array, duplicated: Array, mixed: Array,
) -> None:  # fmt: skip
    """Add up the share that each agent kept and those that arrive in the step that sent them."""
    for agent in range(len(mixed)):
        _set(mixed, agent, kept[step, agent], own, agent)
        for link in range(first_in_link[agent], first_in_link[agent + 1]):
            count, weight = copies[step, link], weights[step, link]
            if count:
                _add(mixed, agent, count * weight, wire, origins[link])
            elif weight and not buffered[step, link]:
                _add(lost, agent, weight, wire, origins[link])
            if count > 1:
                _add(duplicated, agent, (count - 1) * weight, wire, origins[link])


@in_place
def add_delayed_shares(
    agents: Array, slots: Array, used: Array, buffer: Array, duplicated: Array, mixed: Array
) -> None:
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
        _set(slots, at, 1.0 if weights is None else weights[step, link], wire, origins[link])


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
