"""Sizes past which input is refused before anything is allocated."""

from ddps_sim.core.errors import InputError

LIMITS = {
    "bytes in a file": 500_000_000,
    "agents": 100_000,
    "links": 2_000_000,
    "features": 100_000,
    "parameters": 10_000_000,
    "sparse features": 2_000_000,
    "numbers in the data": 250_000_000,
    "rounds": 1_000_000_000,
    "rounds of a schedule": 100_000,
    "runs": 5_000,
    "trials in all": 200_000,
    "GB of estimated memory": 16,
    "years of simulated time": 50,
}


def within_limit(amount: float, what: str, mend: str = "Use fewer.") -> None:
    if amount > LIMITS[what]:
        raise InputError(f"{round(amount):,} {what} is past the limit of {LIMITS[what]:,}", mend)
