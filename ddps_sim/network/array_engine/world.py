"""All that the event loop knows, as arrays of records. Times are in nanoseconds.

The agents and links of the trials lie one after another. A record refers to another by its index,
and NONE stands for no record.
"""

from typing import Any, NamedTuple

import numpy as np

SYNC, SLOTTED, ASYNC = range(3)
# The kinds of event. A message that has landed waits in an inbox as HELD. A NOTICE stands in for
# one that will not be sent. A PACKET has had its last retry, and waits for its copies to land.
FREE, NOTICE, PACKET, HELD, LAND, START, RETRY = range(7)
BEGIN, SEND, TIME_OUT, UPDATE, CRASH, EVICT, RESTART, RESUME = range(7, 15)
# What the loop stops for. Each is a bit, since the trials may need different things.
NUMBERS = 1  # a tape is nearly used up
ROOM = 2  # a list or table is nearly full
FATES = 4  # a plugin must be asked about messages
SLOWDOWNS = 8  # a plugin must be asked about work
# The kinds of note.
DELIVERED, LATE, DROPPED, REDUNDANT, CHANGE, GONE, WAIT = range(7)

SPARE_STEPS = 3  # the tables must reach this far past the highest step before any event


def _record(numbers: str, truths: str = "", indices: str = "", reals: str = "") -> np.dtype:
    """A type of record. Each argument has the names of some fields, with spaces between."""
    fields = [(name, "i8") for name in numbers.split()]
    fields += [(name, "f8") for name in reals.split()]
    fields += [(name, "i4") for name in indices.split()]
    fields += [(name, "?") for name in truths.split()]
    # As a record, its fields are attributes in plain Python too, which is for when Numba is off.
    return np.dtype((np.record, np.dtype(fields, align=True)))


RUN = _record(
    "mode period timeout retry retries evict rounds needs agents links "  # the last two: of a trial
    "first_step highest_step open_round opening "  # of the tables, and of async's current round
    "first_free free room room_for_notes uses notes watch_from",  # how the lists stand
    truths="use_late asks_fates asks_slowdowns asks_by_round",
    reals="ack_loss",
)
TRIAL = _record(
    "now scheduled current behind highest_step padding last_round "
    "delivered late dropped redundant duplicates retransmissions acks longest_latency",
    truths="short_of_numbers over",
    reals="total_latency",
)
AGENT = _record(
    "round step completed began ready_at stops_at restarts_at newest compute "
    "asked_round asked_time",  # the question that it has for a plugin, if the round is above 0
    indices="inbox heard first_in last_in first_out last_out compute_tape downtime_tape evictions",
    truths="down finished asleep forgets evicted fates_wanted slowdown_wanted slowdown_known",
)
LINK = _record(
    "latency heard_round asked_round excused",  # sync awaits no message up to the round `excused`
    indices="sender receiver latency_tape ack_tape luck_tape first_early last_early",
    truths="off evicted watched",
)
EVENT = _record(
    "step round sent_at left_at padding acknowledged_at",
    indices="kind who next previous copies attempt packet",
    truths="received",
)
ENTRY = _record("time priority order", indices="first last")  # some events of one instant
FAULT = _record(
    "start end", indices="rule draws first_setting last_setting first_attempt", truths="by_round"
)
# Of one fault on one link or agent. One that is asked once a round keeps its answer here.
STRIKE = _record("memory", reals="delay", indices="tape marks", truths="struck")
TAPE = _record("at start end left margin")
USE = _record("step link sent_in padding")
NOTE = _record("kind who step time due round", truths="alive forgets")


class Tables(NamedTuple):
    """The timeline from `run.first_step` on. See `Chunk`."""

    began: Any
    sent: Any
    updated: Any
    prompt: Any
    absent: Any
    evicted: Any
    repeats: Any
    rounds: Any
    padding: Any


class World(NamedTuple):
    """All the arrays of a batch, which the loop's functions hand to each other as one."""

    run: Any  # one record
    trials: Any
    agents: Any
    links: Any
    by_sender: Any  # the links, in the order in which they send
    events: Any
    heaps: Any  # [trial, 2, place]: the entries of all other events, and those of landings
    sizes: Any  # [trial, 2]: of the heaps
    shared: Any  # [trial, 4]: the entries that a new event of the same instant may join
    faults: Any  # the link faults, and then the agent faults
    settings: Any
    link_strikes: Any  # [link, fault]
    agent_strikes: Any
    tapes: Any
    numbers: Any  # what is on the tapes
    marks: Any  # and beside a delay, the rest of its fate
    uses: Any  # of messages in a later step than the one that sent them
    notes: Any
    tables: Tables
