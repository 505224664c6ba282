from ddps_sim import Duration, Fate, LinkFault, Message, Rate


class Sleepy(LinkFault):
    """A radio that saves power by sleeping for a part of each cycle."""

    kind = "sleepy"
    cycle: Duration = 1.0
    """The time from one sleep to the next."""
    asleep: Rate = 0.5
    """The share of each cycle that it sleeps."""

    def fate(self, message: Message) -> Fate:
        return Fate(lost=message.time % self.cycle < self.asleep * self.cycle)
