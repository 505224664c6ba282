"""Everything that a timeline depends on, and the random streams that both engines share."""

from dataclasses import dataclass

import numpy as np

from ddps_sim.distributions import Distribution
from ddps_sim.faults.base import Fault
from ddps_sim.protocol import Rules
from ddps_sim.randomness import Draw, Key
from ddps_sim.topology.network import Network


@dataclass(frozen=True)
class Conditions:
    network: Network
    faults: tuple[Fault, ...]
    rules: Rules
    rounds: int
    message_size: int = 8  # bytes
    chunk_rounds: int = 256


def trial_key(seed: int, trial: int) -> Key:
    return Key(seed).child("trial", trial)


def in_nanoseconds(law: Distribution) -> Draw:
    return lambda generator, size: np.rint(law.sample(generator, size) * 1e9).astype(np.int64)
