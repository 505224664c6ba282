"""Saves each batch as it ends, so that an interrupted study can go on."""

import contextlib
import hashlib
import inspect
import json
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ddps_sim.core.errors import InputError
from ddps_sim.core.hooks import is_built_in
from ddps_sim.core.parts import Part
from ddps_sim.core.storage import write_files
from ddps_sim.results.base import Record
from ddps_sim.study.execution.batch import Batch
from ddps_sim.study.execution.code import code_digest, imported_by, plugin_modules

UNFINISHED = "unfinished"  # the name of the folder
DIGEST_LENGTH = 32  # hexadecimal digits
Saved = TypeVar("Saved", bound=Record)


def study_digest(resolved: dict[str, Any], versions: dict[str, str], batches: list[Batch]) -> str:
    """A hash of everything that the results depend on: keys, data, measurements and plugins."""
    engines = [(batch.name, batch.engine) for batch in batches]
    facts: list[Any] = [resolved, versions["ddps-sim"], engines]
    arrays = []
    objectives = {batch.conditions.topology: batch.task.objective for batch in batches}
    for topology, objective in objectives.items():
        graph = topology.graph
        facts.append(graph.names)
        arrays += [*objective.contents(), graph.senders, graph.receivers, graph.pull, graph.push]
        arrays.append(np.array([law.quantile(0.5) for law in topology.latency]))
        if topology.loss is not None:
            arrays.append(topology.loss)
    first_batches = [batch for batch in batches if batch.trials.start == 0]
    parts = [part for batch in first_batches for part in batch.parts]
    for part in parts:  # what it read from its own files
        private = part.__pydantic_private__ or {}
        arrays += [value for value in private.values() if isinstance(value, np.ndarray)]
    facts += _code_of_plugins(parts)
    digest = hashlib.sha256(json.dumps(facts).encode())
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()[:DIGEST_LENGTH]


def _code_of_plugins(parts: list[Part]) -> list[str]:
    """Texts that change whenever a plugin does, or a module of the user's that it imports."""
    texts = []
    plugins = dict.fromkeys(type(part) for part in parts if not is_built_in(type(part)))
    for plugin in plugins:
        texts.append(plugin.__module__)  # a plugin file is named by its content
        with contextlib.suppress(OSError, TypeError):
            texts.append(inspect.getsource(plugin))
    for module in imported_by(plugin_modules(parts)):
        texts.append(code_digest(module))
    return texts


class Checkpoint:
    """The finished work of an unfinished study, on disk.

    Each study has a folder of its own, so starting another never harms an unfinished one.
    """

    def __init__(self, out: Path, digest: str) -> None:
        self._out = out
        self._folder = out / UNFINISHED / digest

    def refuse_if_of_another_study(self) -> None:
        another = any(self._folder.parent.glob("*/*.json")) or self._finished_digest()
        if another and not self.holds_work():
            raise InputError(
                "the scenario, its data, a plugin's code or the engine has changed since "
                f"{self._out} was saved",
                "Undo the change, or leave out --resume to start again.",
            )

    def load(self, name: str, form: type[Saved]) -> Saved | None:
        """None if it was not saved or is damaged, so that the work is simply done again."""
        path = self._folder / f"{name}.json"
        try:
            return form.model_validate(json.loads(path.read_bytes()))
        except (OSError, ValueError):
            return None

    def finished(self) -> bool:
        return not self.holds_work() and self._finished_digest() == self._folder.name

    def _finished_digest(self) -> str | None:
        try:
            return json.loads((self._out / "results.json").read_bytes())["digest"]
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def holds_work(self) -> bool:
        return any(self._folder.glob("*.json"))

    def save(self, name: str, outcome: Record) -> None:
        # Not strict JSON: a diverged trial must come back with its NaNs.
        write_files(self._folder, {f"{name}.json": json.dumps(outcome.plain())})

    def clear(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)


@contextlib.contextmanager
def alone_in(out: Path) -> Iterator[None]:
    """Keeps other studies out of the folder. The system lifts the lock if this one dies."""
    import filelock

    folder = out / UNFINISHED
    lock = filelock.FileLock(folder / "lock", blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = f"results cannot be written to {out} ({error.strerror})"
        raise InputError(cause, "Choose another folder with --out.") from None
    try:
        lock.acquire()
    except filelock.Timeout:
        mend = "Wait for it to end, or choose another folder with --out."
        raise InputError(f"another study is running in {out}", mend) from None
    except (OSError, NotImplementedError):
        pass  # some network shares have no locks, and saving there is better than refusing
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            Path(lock.lock_file).unlink(missing_ok=True)
            folder.rmdir()
        lock.release()
