"""Makes the choices that a protocol leaves open, and refuses those with no meaning.

The automatic period is long enough for 99.99% of the network's own compute times and latencies. It
also has room for `bandwidth`, for a replayed trace and for every retry. If the mode is automatic
too, it has room for `delay`, `jitter` and `straggler`. Under `async`, the clock ticks once in the
quickest agent's median compute time. Methods that push no mass, or that track gradients, need no
step correction and get none.

Keys that belong to one mode or recovery, such as `timeout` and `retry`, are refused with any other.
A run that picks another mode or recovery does not inherit them from the top level.
"""

import math

from ddps_sim.core.errors import InputError
from ddps_sim.core.hooks import hooks
from ddps_sim.core.protocol import Mode, Protocol, Rules
from ddps_sim.core.units import nanoseconds, show_duration
from ddps_sim.faults.collection import Faults
from ddps_sim.topology.topology import Topology

# Times here are in nanoseconds.

SHORTEST_WAIT = 1000  # so that the clock moves, even if everything else takes no time
PATIENT_RETRIES = 300  # if the receiver waits, one message that never comes stalls the run
USUAL_RETRIES = 10
MOST_UPDATES_A_TICK = 1000


def choose_rules(
    protocol: Protocol, faults: Faults, topology: Topology, size: int, choices: list[str]
) -> Rules:
    """`size` is that of a message, in bytes. Each choice is added to `choices`, in words."""
    mode = protocol.mode or _choose_mode(protocol, faults, choices)
    _refuse_meaningless(protocol, mode)
    retry = None
    retries = 0
    if protocol.recovery == "retransmit":
        retry = _choose_retry(protocol, _longest_transit(topology, faults, size), topology, choices)
        retries = _choose_retries(protocol, mode, choices)
    period = 0 if protocol.period == "auto" else nanoseconds(protocol.period)
    if mode == "slotted" and not period:
        # Whoever asks for slots wants to see slow messages miss them. Nobody else does.
        allowed = faults.which(lambda fault: fault.healthy or protocol.mode is None)
        needed = longest_compute(topology, allowed) + _longest_transit(topology, allowed, size)
        period = max(needed + retries * (retry or 0), SHORTEST_WAIT)
        reason = "every retry" if retries else "a healthy message"
        choices.append(f"Each round lasts {_shown(period)}, which leaves time for {reason}.")
    if mode == "async":
        period = _async_tick(period, topology, choices)
    return Rules(
        mode=mode,
        timeout=None if protocol.timeout is None else nanoseconds(protocol.timeout),
        period=period,
        hold=protocol.missing == "hold",
        use_late=protocol.late == "use" or mode == "async",
        running_sums=protocol.recovery == "running-sum",
        retry=retry,
        retries=retries,
        ack_loss=protocol.ack_loss,
        step_correction=protocol.step_correction,
        evict=None if protocol.evict is None else nanoseconds(protocol.evict),
    )


def refuse_what_silence_would_change(rules: Rules, faults: Faults) -> None:
    """The timeline is made as if every message were sent, so it must not depend on which are."""

    def refuse(what: str, mend: str) -> None:
        raise InputError(f"this algorithm is silent in some rounds, but {what}", mend)

    if rules.retry:
        refuse("retransmit would repeat messages that it never sent", "Use running sums.")
    for fault in faults.on_links:
        if hooks(fault).queues:
            refuse(f'"{fault.kind}" would queue messages that it never sent', "Use a delay.")
        if fault.silences and rules.waits_for_all:
            mend = 'Set protocol.mode = "slotted", or a timeout.'
            refuse("agents that wait for every message cannot tell silence from loss", mend)


def longest_compute(topology: Topology, faults: Faults) -> int:
    slowdown = math.prod(fault.largest_slowdown() for fault in faults.on_agents)
    return math.ceil(topology.longest_compute * slowdown)


def _longest_transit(topology: Topology, faults: Faults, size: int) -> int:
    delay = sum(fault.longest_delay(size) for fault in faults.on_links)
    return topology.longest_latency + nanoseconds(delay)


def _shown(time: int) -> str:
    return show_duration(time / 1e9)


def _choose_mode(protocol: Protocol, faults: Faults, choices: list[str]) -> Mode:
    def chosen(mode: Mode, reason: str) -> Mode:
        what = "Agents wait for every message" if mode == "sync" else "Rounds have a fixed length"
        choices.append(f'{what} (mode = "{mode}"), because {reason}.')
        return mode

    if protocol.timeout is not None:
        return chosen("sync", "the run has a timeout")
    if protocol.period != "auto":
        return chosen("slotted", "the run has a period")
    if faults.silencing:
        return chosen("slotted", "agents cannot wait for a message that may be lost")
    return chosen("sync", "none can be lost")


def _choose_retry(protocol: Protocol, transit: int, topology: Topology, choices: list[str]) -> int:
    if protocol.retry != "auto":
        return nanoseconds(protocol.retry)
    retry = max(transit + topology.longest_latency, SHORTEST_WAIT)
    choices.append(f"A message is sent again after {_shown(retry)}, the time of a round trip.")
    return retry


def _choose_retries(protocol: Protocol, mode: Mode, choices: list[str]) -> int:
    if protocol.retries is not None:
        return protocol.retries
    receiver_waits = mode == "sync" and protocol.timeout is None
    retries = PATIENT_RETRIES if receiver_waits else USUAL_RETRIES
    choices.append(f"A message is sent again up to {retries} times.")
    return retries


def _refuse_meaningless(protocol: Protocol, mode: Mode) -> None:
    def refuse(key: str, cause: str, other: str) -> None:
        raise InputError(cause, f"Remove {key}, or set {other}.", place=f"protocol.{key}")

    if protocol.timeout is not None and mode != "sync":
        refuse("timeout", f"{mode} agents wait for nobody, so cannot time out", 'mode = "sync"')
    if protocol.period != "auto" and mode == "sync":
        refuse("period", "sync agents share no clock, so have no period", 'mode = "slotted"')
    if mode == "async" and protocol.late == "discard" and "late" in protocol.model_fields_set:
        refuse("late", "async has no deadline, so nothing is late", 'mode = "slotted"')
    for key in ("retry", "retries", "ack_loss"):
        changed = getattr(protocol, key) != Protocol.model_fields[key].default
        if changed and protocol.recovery != "retransmit":
            refuse(key, "nothing is retransmitted", 'recovery = "retransmit"')


def _async_tick(period: int, topology: Topology, choices: list[str]) -> int:
    fastest = nanoseconds(topology.quickest_compute)
    if not fastest:
        raise InputError(
            "async agents that compute in no time would never let the clock move",
            "Give network.compute a duration above zero.",
            place="protocol.mode",
        )
    if period > MOST_UPDATES_A_TICK * fastest:
        raise InputError(
            f"an agent would update over {MOST_UPDATES_A_TICK:,} times in each tick",
            "Shorten the period, and raise rounds.",
            place="protocol.period",
        )
    if not period:
        choices.append(f"Rounds are counted every {_shown(fastest)}, the quickest compute time.")
    return period or fastest
