"""The loops over each agent's in-links. Links are sorted by receiver, so those are one range.

A message that is sent in this step is row `origins[link]` of `wire`. An older one is in `buffer`.
"""

import numpy as np

from ddps_sim.core.compiled import compiled
from ddps_sim.solver.routes import FRESH, HELD

Array = np.ndarray


@compiled
def mix_newest(
    step: int, first_in_link: Array, sources: Array, weights: Array, own_weights: Array,
    own: Array, wire: Array, origins: Array, buffer: Array, mailboxes: Array, mixed: Array,
) -> None:  # fmt: skip
    """Put each link's newest message in its mailbox, and take each agent's weighted sum."""
    for agent in range(len(mixed)):
        _set(mixed, agent, own_weights[step, agent], own, agent)
        for link in range(first_in_link[agent], first_in_link[agent + 1]):
            source = sources[step, link]
            if source == FRESH:
                _set(mailboxes, link, 1.0, wire, origins[link])
            elif source != HELD:
                _set(mailboxes, link, 1.0, buffer, source)
            if weights[step, link]:
                _add(mixed, agent, weights[step, link], mailboxes, link)


@compiled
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


@compiled
def add_delayed_shares(
    agents: Array, slots: Array, used: Array, buffer: Array, duplicated: Array, mixed: Array
) -> None:
    for at in range(len(slots)):
        _add(mixed, agents[at], 1.0, buffer, slots[at])
        if used[slots[at]]:
            _add(duplicated, agents[at], 1.0, buffer, slots[at])
        used[slots[at]] = True


@compiled
def add_to_totals(step: int, weights: Array, wire: Array, origins: Array, totals: Array) -> None:
    for link in range(len(totals)):
        if weights[step, link]:
            _add(totals, link, weights[step, link], wire, origins[link])


@compiled
def add_in_links(first_in_link: Array, agents: Array, table: Array, sums: Array) -> None:
    for at in range(len(agents)):
        for link in range(first_in_link[agents[at]], first_in_link[agents[at] + 1]):
            _add(sums, at, 1.0, table, link)


@compiled
def add_rows_at(target: Array, rows: Array, amounts: Array) -> None:
    for at in range(len(rows)):
        _add(target, rows[at], 1.0, amounts, at)


@compiled
def _set(target: Array, row: int, weight: float, table: Array, source: int) -> None:
    for column in range(target.shape[1]):
        target[row, column] = weight * table[source, column]


@compiled
def _add(target: Array, row: int, weight: float, table: Array, source: int) -> None:
    for column in range(target.shape[1]):
        target[row, column] += weight * table[source, column]
