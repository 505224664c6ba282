"""Makes the choices that a protocol leaves open, and refuses those with no meaning."""

import math
from collections.abc import Sequence

from ddps_sim.core.errors import InputError
from ddps_sim.core.hooks import hooks
from ddps_sim.core.protocol import Mode, Protocol, Rules
from ddps_sim.core.units import nanoseconds, show_duration
from ddps_sim.faults.base import AgentFault, Fault, LinkFault
from ddps_sim.topology.topology import Topology


def choose_rules(
    protocol: Protocol, faults: Sequence[Fault], topology: Topology, size: int, choices: list[str]
) -> Rules:
    """`size` is that of a message, in bytes."""
    mode = protocol.mode or _choose_mode(protocol, faults, choices)
    _refuse_meaningless(protocol, mode)

    retry, retries = None, 0
    if protocol.recovery == "retransmit":
        if protocol.retry == "auto":
            retry = max(_longest_transit(topology, faults, size) + topology.longest_latency, 1000)
            wait = show_duration(retry / 1e9)
            choices.append(f"A message is sent again after {wait}, the time of a round trip.")
        else:
            retry = nanoseconds(protocol.retry)
        patient = mode == "sync" and protocol.timeout is None
        retries = (300 if patient else 10) if protocol.retries is None else protocol.retries
        if protocol.retries is None:
            choices.append(f"A message is sent again up to {retries} times.")

    period = 0 if protocol.period == "auto" else nanoseconds(protocol.period)
    if mode == "slotted" and not period:
        # Whoever asks for slots wants to see slow messages miss them. Nobody else does.
        allowed = [fault for fault in faults if fault.healthy or protocol.mode is None]
        usual = longest_compute(topology, allowed) + _longest_transit(topology, allowed, size)
        period = max(usual + retries * (retry or 0), 1000)
        reason = "every retry" if retries else "a healthy message"
        choices.append(
            f"Each round lasts {show_duration(period / 1e9)}, which leaves time for {reason}."
        )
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


def refuse_what_silence_would_change(rules: Rules, faults: Sequence[Fault]) -> None:
    """The timeline is made as if every message were sent, so it must not depend on which are."""
    on_links = [fault for fault in faults if isinstance(fault, LinkFault)]

    def refuse(what: str, mend: str) -> None:
        raise InputError(f"this algorithm is silent in some rounds, but {what}", mend)

    if rules.retry:
        refuse("retransmit would repeat messages that it never sent", "Use running sums.")
    for fault in on_links:
        if hooks(fault).queues:
            refuse(f'"{fault.kind}" would queue messages that it never sent', "Use a delay.")
        if fault.silences and rules.waits_for_all:
            mend = 'Set protocol.mode = "slotted", or a timeout.'
            refuse("agents that wait for every message cannot tell silence from loss", mend)


def longest_compute(topology: Topology, faults: Sequence[Fault]) -> int:
    factors = (fault.largest_slowdown() for fault in faults if isinstance(fault, AgentFault))
    return math.ceil(topology.longest_compute * math.prod(factors))


def _longest_transit(topology: Topology, faults: Sequence[Fault], size: int) -> int:
    delays = (fault.longest_delay(size) for fault in faults if isinstance(fault, LinkFault))
    return topology.longest_latency + nanoseconds(sum(delays))


def _choose_mode(protocol: Protocol, faults: Sequence[Fault], choices: list[str]) -> Mode:
    mode: Mode
    if protocol.timeout is not None:
        mode, reason = "sync", "the run has a timeout"
    elif protocol.period != "auto":
        mode, reason = "slotted", "the run has a period"
    elif any(fault.silences for fault in faults):
        mode, reason = "slotted", "agents cannot wait for a message that may be lost"
    else:
        mode, reason = "sync", "none can be lost"
    what = "Agents wait for every message" if mode == "sync" else "Rounds have a fixed length"
    choices.append(f'{what} (mode = "{mode}"), because {reason}.')
    return mode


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
    if period > 1000 * fastest:
        raise InputError(
            "an agent would update over 1,000 times in each tick",
            "Shorten the period, and raise rounds.",
            place="protocol.period",
        )
    if not period:
        choices.append(
            f"Rounds are counted every {show_duration(fastest / 1e9)}, the quickest compute time."
        )
    return period or fastest
