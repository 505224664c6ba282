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


def validated(model: type[Model], table: Mapping[str, Any], catalog: Catalog) -> Model:
    try:
        return model.model_validate(table, context=catalog)
    except ValidationError as error:
        raise explain(error.errors(), partial(_home, catalog=catalog)) from None


def _home(key: str, path: list[str], catalog: Catalog) -> str | None:
    """Where a key belongs that is spelt rightly, but stands in the wrong table."""
    homes: dict[str, Iterable[type[Table]]] = {
        "at the top, above the first [table]": [ScenarioKeys],
        "in a [[run]]": [Run],
        "in protocol": [Protocol],
        "in network": [NetworkKeys],
        "in algorithm": catalog["algorithm"].values(),
        "in problem": catalog["problem"].values(),
    }
    found = (home for home, tables in homes.items() if any(key in t.model_fields for t in tables))
    home = next(found, None)
    return None if "faults" in path or (path and home == f"in {path[-1]}") else home
