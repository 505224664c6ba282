"""How agents pace their rounds, and what they do about a message that is missing."""

from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from ddps_sim.core.parts import Table
from ddps_sim.core.units import Duration, PositiveDuration, Rate

Mode = Literal["sync", "slotted", "async"]


class Protocol(Table):
    """A round is: compute, send, wait, update."""

    mode: Mode | None = None
    """Wait for every in-neighbour, follow a shared clock, or never wait. Unset: slotted if a fault
    can lose a message or stop an agent, otherwise sync."""
    timeout: PositiveDuration | None = None
    """sync: the longest wait after sending."""
    period: PositiveDuration | Literal["auto"] = "auto"
    """slotted: the length of a round. async: the tick of the clock that counts rounds."""
    missing: Literal["hold", "skip"] = "hold"
    """Reuse a silent neighbour's last value, or give its weight to the agent's own."""
    late: Literal["discard", "use"] = "discard"
    """What becomes of a message that misses its round. async always uses it."""
    recovery: Literal["none", "running-sum", "retransmit"] = "none"
    """How the mass in a lost message is won back."""
    retry: PositiveDuration | Literal["auto"] = "auto"
    """retransmit: the wait for an acknowledgement."""
    retries: int | None = Field(None, ge=0, le=300)
    """retransmit: the most repeats of one message. Unset: 300 if the receiver waits, else 10."""
    ack_loss: Rate = 0.0
    """retransmit: the chance that an acknowledgement is lost."""
    evict: Duration | None = None
    """This long after an agent crashes, its neighbours treat its links as switched off, until it
    restarts. Unset: never."""
    step_correction: bool = True
    """An agent that misses rounds adds up their step sizes, so that slow agents count in full."""


@dataclass(frozen=True)
class Rules:
    """A protocol with every choice made. Times are in nanoseconds."""

    mode: Mode = "sync"
    timeout: int | None = None
    period: int = 0
    hold: bool = True
    use_late: bool = False
    running_sums: bool = False
    retry: int | None = None  # None without retransmission
    retries: int = 0
    ack_loss: float = 0.0
    step_correction: bool = True
    evict: int | None = None

    @property
    def waits_for_all(self) -> bool:
        return self.mode == "sync" and self.timeout is None
