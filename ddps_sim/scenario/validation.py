"""Validates a table of a scenario, and knows where a stray key belongs."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ddps_sim.core.catalog import Catalog
from ddps_sim.core.complaints import explain
from ddps_sim.core.parts import Table
from ddps_sim.core.protocol import Protocol
from ddps_sim.scenario.model import Run, ScenarioKeys
from ddps_sim.topology.keys import NetworkKeys

Model = TypeVar("Model", bound=BaseModel)
OTHER_WORDS = {  # our key, and what people often call it
    "network.agents": "nodes num_nodes n_nodes num_agents workers peers n",
    "rounds": "iterations iters steps epochs max_iter",
    "algorithm.step.scale": "alpha lr learning_rate step_size stepsize",
    "algorithm.epsilon": "eps",
    "problem.features": "dim dimension dimensions",
}


def validated(model: type[Model], table: Mapping[str, Any], catalog: Catalog) -> Model:
    try:
        return model.model_validate(table, context=catalog)
    except ValidationError as error:
        raise explain(error.errors(), partial(_home, catalog=catalog)) from None


def _home(key: str, path: list[str], catalog: Catalog) -> str | None:
    """The mend for a key that stands in the wrong table, or is a common word for one of ours."""
    if "faults" in path:
        return None
    for ours, words in OTHER_WORDS.items():
        if key in words.split():
            return f"Here that is called {ours}."
    kind = key.replace("_", "-")
    if kind in catalog["fault"] and path != ["network"]:
        mend = f'It is a kind of fault: write faults = [{{ kind = "{kind}" }}].'
        if "rate" in catalog["fault"][kind].model_fields:
            mend = mend.replace(" }", ", rate = 0.3 }")
            mend += " To change the rate of a run's first fault, use --set run.0.faults.0.rate=0.3."
        return mend
    homes: dict[str, Iterable[type[Table]]] = {
        "at the top, above the first [table]": [ScenarioKeys],
        "in a [[run]]": [Run],
        "in protocol": [Protocol],
        "in network": [NetworkKeys],
        "in algorithm": catalog["algorithm"].values(),
        "in problem": catalog["problem"].values(),
    }
    for home, tables in homes.items():
        if any(key in table.model_fields for table in tables):
            is_there_already = path and home == f"in {path[-1]}"
            return None if is_there_already else f"It belongs {home}."
    return None
