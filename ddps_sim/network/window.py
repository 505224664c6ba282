"""The messages on some links over some rounds, which either engine can keep for the replay."""

from dataclasses import dataclass, field


@dataclass
class Window:
    """The links and rounds that are watched, and the messages seen on them so far."""

    links: list[int]
    start: int  # nanoseconds
    rounds: int
    first_round: int = 0  # of the first message that is sent from the start on
    messages: list[tuple[int, int, int, str, int, int]] = field(default_factory=list)

    def add(self, link: int, sent: int, due: int, outcome: str, round: int, step: int) -> bool:
        """Keep a message if it is inside, and say whether more may be wanted from its link."""
        if sent >= self.start:
            self.first_round = self.first_round or round
            if round <= self.last_round:
                self.messages.append((link, sent, due, outcome, round, step))
        # It listens for as long again, to see the window's slow messages land.
        return not self.first_round or round <= self.last_round + self.rounds

    @property
    def last_round(self) -> int:
        return self.first_round + self.rounds
