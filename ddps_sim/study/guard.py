"""The conditions under which a scenario's code is run."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ddps_sim.core.errors import located
from ddps_sim.core.threads import one_thread
from ddps_sim.scenario.plugin_checks import blaming_plugins
from ddps_sim.scenario.scenario import Scenario


@contextmanager
def guarded(scenario: Scenario) -> Iterator[None]:
    """Errors name the file or the plugin. An overflow is silent, since the verdict reports it."""
    file = scenario.file or ""
    with located(file), blaming_plugins(scenario.parts()), one_thread(), np.errstate(all="ignore"):
        yield
