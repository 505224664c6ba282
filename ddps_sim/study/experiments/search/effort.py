"""How much a search may do. Its seconds come from a model, so that no clock decides a result."""

import math
from dataclasses import dataclass

from ddps_sim.core.errors import InputError, counted
from ddps_sim.core.units import significant

SECONDS = 18.0  # for each stage, at an effort of 1
STAGES = 3  # two scores are climbed, and then what was found is shrunk
FEWEST_SECONDS = 1.0  # that a stage gets, however low the effort
UNASKED_SECONDS = 10.0  # a search that needs more than its effort allows is refused past this


@dataclass(frozen=True)
class Effort:
    """The option --effort, and the share of it that one search gets."""

    asked: float
    share: float = 1.0

    @property
    def wanted_seconds(self) -> float:
        return self.asked * self.share * SECONDS

    @property
    def most_seconds(self) -> float:
        """What one stage may cost."""
        return max(self.wanted_seconds, FEWEST_SECONDS)

    def refuse_if_too_little(self, seconds: float, links: int) -> None:
        """`seconds` is the cost of the smallest search that there is."""
        if seconds <= max(STAGES * self.wanted_seconds, UNASKED_SECONDS):
            return
        needed = seconds / (STAGES * SECONDS * self.share)
        unit = 10.0 ** math.floor(math.log10(needed))
        enough = significant(math.ceil(needed / unit) * unit)
        raise InputError(
            f"even the smallest search of this run, with its {counted(links, 'link')}, would take "
            f"about {significant(seconds):,.0f} seconds, and --effort {self.asked:g} allows less",
            f"Use --effort {enough:g} to wait for it, or search a smaller network or fewer rounds.",
        )
