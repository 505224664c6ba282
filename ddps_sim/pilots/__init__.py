"""Short runs that measure what a formula cannot: a stable ε, a good step, the agents' weights."""

from ddps_sim.pilots.epsilon import stable_range
from ddps_sim.pilots.step import better_step
from ddps_sim.planning.planner import Pilots

PILOTS = Pilots(stable_range, better_step)
