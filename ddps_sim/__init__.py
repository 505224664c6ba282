"""A simulator with pluggable faults for distributed optimisation over directed networks.

The names below are the whole public interface. Each loads on first use, so `--help` is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"

_HOMES = {
    "api.functions": ("run", "check"),
    "api.searches": ("worst",),
    "api.limits": ("limit", "StabilityMap"),
    "scenario.scenario": ("Scenario",),
    "api.results": ("Results",),
    "core.parts": ("Cause",),
    "core.errors": ("InputError",),
    "core.purity": ("pure",),
    "faults.base": (
        "LinkFault",
        "AgentFault",
        "PayloadFault",
        "Fate",
        "Message",
        "Work",
        "Payloads",
    ),
    "algorithms.base": ("Algorithm", "Unconstrained", "State"),
    "problems.linear": ("Problem",),
    "problems.functions": ("FunctionProblem",),
    "problems.moving": ("MovingProblem",),
    "problems.models.model": ("Model",),
    "spec.measure": ("Metric",),
    "algorithms.setup": ("Setup",),
    "algorithms.local": ("Local",),
    "problems.sets": ("ConvexSet",),
    "core.units": ("Duration", "Rate"),
    "core.distributions": ("RandomDuration",),
}
__all__ = [
    "AgentFault",
    "Algorithm",
    "Cause",
    "ConvexSet",
    "Duration",
    "Fate",
    "FunctionProblem",
    "InputError",
    "LinkFault",
    "Local",
    "Message",
    "Metric",
    "Model",
    "MovingProblem",
    "PayloadFault",
    "Payloads",
    "Problem",
    "RandomDuration",
    "Rate",
    "Results",
    "Scenario",
    "Setup",
    "StabilityMap",
    "State",
    "Unconstrained",
    "Work",
    "check",
    "limit",
    "pure",
    "run",
    "worst",
]

if TYPE_CHECKING:
    from ddps_sim.algorithms.base import Algorithm, State, Unconstrained
    from ddps_sim.algorithms.local import Local
    from ddps_sim.algorithms.setup import Setup
    from ddps_sim.api.functions import check, run
    from ddps_sim.api.limits import StabilityMap, limit
    from ddps_sim.api.results import Results
    from ddps_sim.api.searches import worst
    from ddps_sim.core.distributions import RandomDuration
    from ddps_sim.core.errors import InputError
    from ddps_sim.core.parts import Cause
    from ddps_sim.core.purity import pure
    from ddps_sim.core.units import Duration, Rate
    from ddps_sim.faults.base import (
        AgentFault,
        Fate,
        LinkFault,
        Message,
        PayloadFault,
        Payloads,
        Work,
    )
    from ddps_sim.problems.functions import FunctionProblem
    from ddps_sim.problems.linear import Problem
    from ddps_sim.problems.models.model import Model
    from ddps_sim.problems.moving import MovingProblem
    from ddps_sim.problems.sets import ConvexSet
    from ddps_sim.scenario.scenario import Scenario
    from ddps_sim.spec.measure import Metric


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"ddps_sim.{module}"), name)
    raise AttributeError(f"module 'ddps_sim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
