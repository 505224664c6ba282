"""A run's faults as one collection, which answers what they do."""

from collections.abc import Callable
from typing import Any

from ddps_sim.core.hooks import hooks
from ddps_sim.core.protocol import Rules
from ddps_sim.faults.base import AgentFault, Fault, LinkFault, PayloadFault

FAR_FUTURE = 4e9  # seconds. A fault that starts then never acts


class Faults(tuple[Any, ...]):
    """Faults, in the order in which they apply. Most answers are the faults that do a thing."""

    def which(self, test: Callable[[Any], object]) -> "Faults":
        return Faults(fault for fault in self if test(fault))

    def has(self, fault: Fault) -> bool:
        """This very one, since a run may have two that are equal."""
        return any(fault is each for each in self)

    def without(self, others: "Faults") -> "Faults":
        return self.which(lambda fault: not others.has(fault))

    def of_kind(self, kind: str) -> "Faults":
        return self.which(lambda fault: fault.kind == kind)

    @property
    def kinds(self) -> list[str]:
        return list(dict.fromkeys(fault.kind for fault in self))

    @property
    def on_links(self) -> "Faults":
        return self.which(lambda fault: isinstance(fault, LinkFault))

    @property
    def on_agents(self) -> "Faults":
        return self.which(lambda fault: isinstance(fault, AgentFault))

    @property
    def on_payloads(self) -> "Faults":
        return self.which(lambda fault: isinstance(fault, PayloadFault))

    @property
    def on_the_timeline(self) -> "Faults":
        """All but the payload faults, which change numbers and not events."""
        return self.without(self.on_payloads)

    @property
    def silencing(self) -> "Faults":
        """Those that can lose a message or stop an agent."""
        return self.which(lambda fault: fault.silences)

    @property
    def stopping_agents(self) -> "Faults":
        return self.on_agents.silencing

    @property
    def slowing_agents(self) -> "Faults":
        return self.on_agents.which(lambda fault: hooks(fault).slows)

    @property
    def resetting_agents(self) -> "Faults":
        """Those after which an agent restarts from its initial state."""
        return self.on_agents.which(lambda fault: fault.forgets())

    @property
    def memoryless(self) -> "Faults":
        return self.which(lambda fault: hooks(fault).memoryless)

    @property
    def with_a_known_rate(self) -> "Faults":
        """The link faults that say how many copies arrive for each message."""
        return self.on_links.which(lambda fault: hooks(fault).delivery_rate() is not None)

    @property
    def random_losses(self) -> "Faults":
        return self.with_a_known_rate.silencing

    @property
    def timed(self) -> "Faults":
        """Those that begin late or that end."""
        return self.which(lambda fault: fault.timed)

    @property
    def aimed_at_random(self) -> "Faults":
        return self.which(lambda fault: fault.aimed_at_random)

    def breaking_assumptions(self, rules: Rules) -> "Faults":
        return self.which(lambda fault: hooks(fault).broken_assumption(rules))

    def keeping_only(self, kept: "Faults") -> "Faults":
        """The kept ones with the same luck as before.

        A fault's random numbers go by how many of its kind come before it, so those stay, idle.
        """
        faults = []
        for number, fault in enumerate(self):
            later = Faults(self[number + 1 :]).of_kind(fault.kind)
            if kept.has(fault):
                faults.append(fault)
            elif later.which(kept.has):
                faults.append(fault.model_copy(update={"start": FAR_FUTURE, "end": None}))
        return Faults(faults)
