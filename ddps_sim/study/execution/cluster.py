"""Runs batches on a Dask cluster, and yields each as it ends."""

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

from ddps_sim.core.errors import InputError
from ddps_sim.core.progress import Progress
from ddps_sim.study.execution.batch import Job
from ddps_sim.study.execution.code import PACKAGE, imported_by, loaded_digest, plugin_modules
from ddps_sim.study.execution.workers import Finished, pack

TIME_TO_CONNECT = "5s"  # for the scheduler to answer
LOOK_EVERY = 1  # seconds between looks at what workers there are
TASKS_A_THREAD = 2  # that are handed to the scheduler at a time
FEWEST_THREADS = 2  # a cluster with fewer is handed tasks as if it had this many


def on_cluster(batches: Sequence[Job], address: str, progress: Progress) -> Finished:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask", 'Run: pip install "dask[distributed]"') from None
    try:
        client = distributed.Client(address, timeout=TIME_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        mend = "Start one with `dask scheduler`, and give the address that it prints."
        raise InputError(f"no Dask scheduler answers at {address} ({error})", mend) from None

    plugins = plugin_modules(part for batch in batches for part in batch.parts)
    modules = [PACKAGE, *(name for name in imported_by(plugins) if name not in plugins)]
    task = _task({name: loaded_digest(name) for name in modules})
    with (
        _quiet("distributed", "distributed.client", "tornado", "asyncio"),
        client,
        _minding(client, address, progress),
    ):
        # Each task carries its own data, so the scheduler can give a dead worker's to another.
        futures = (
            client.submit(task, number, pack(batch), pure=False)
            for number, batch in enumerate(batches)
        )
        for future in _as_they_end(client, futures, address):
            with _reaching(address):
                number, record = future.result()
            if isinstance(record, Exception):
                raise record
            if isinstance(record, str):
                mend = "Install the same code on every worker, and start each again."
                raise InputError(f"the Dask worker {record}", mend)
            yield batches[number], record


def _task(digests: dict[str, str]) -> Callable[[int, bytes], tuple[int, Any]]:
    """Every task checks its worker, so one that joins late is checked too."""

    def checked_work(number: int, packed: bytes) -> tuple[int, Any]:
        # Being nested, this travels as code, and so it runs on a worker of any version.
        from distributed import get_worker

        try:
            from ddps_sim.study.execution import code, workers

            differing = []
            for name, digest in digests.items():
                loaded = code.loaded_digest(name)
                on_disk = code.code_digest(name)
                if loaded != digest or on_disk != digest:
                    differing.append(name)
        except ImportError:
            differing = [PACKAGE]
        if differing:
            return number, f"{get_worker().address} lacks {differing[0]}, or has other code for it"
        try:
            return workers.work(number, packed)
        except Exception as error:  # as a result, so that it is not taken for a lost connection
            return number, error

    return checked_work


def _as_they_end(client: Any, futures: Iterator[Any], address: str) -> Any:
    running: set[Any] = set()
    while True:
        with _reaching(address):
            threads = sum(client.nthreads().values())
            wanted = TASKS_A_THREAD * max(FEWEST_THREADS, threads)
            room = max(wanted - len(running), 0)
            running.update(islice(futures, room))
            if not running:
                return
            done = _first_to_end(client, running)
        running -= done
        yield from done


def _first_to_end(client: Any, running: set[Any]) -> set[Any]:
    import distributed

    with contextlib.suppress(TimeoutError), client.as_current():
        waited = distributed.wait(running, timeout=LOOK_EVERY, return_when="FIRST_COMPLETED")
        return set(waited.done)
    return set()


@contextlib.contextmanager
def _minding(client: Any, address: str, progress: Progress) -> Iterator[None]:
    """Says when no worker is left. The study itself may be stuck fetching a dead one's result."""
    over = threading.Event()

    def watch() -> None:
        had_workers = True
        with contextlib.suppress(Exception):  # a lost scheduler is reported by the study
            while not over.wait(LOOK_EVERY):
                has_workers = bool(client.nthreads())
                if had_workers and not has_workers:
                    progress.note(f"Waiting for a worker. Start one with: dask worker {address}")
                had_workers = has_workers

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        over.set()


@contextlib.contextmanager
def _reaching(address: str) -> Iterator[None]:
    from distributed import CancelledError, KilledWorker

    try:
        yield
    except InputError:
        raise
    except KilledWorker as error:
        raise ConnectionError("several Dask workers in turn died on one trial") from error
    except (Exception, CancelledError) as error:  # each version of Dask fails in its own way
        raise ConnectionError(f"the Dask scheduler at {address} was lost") from error


@contextlib.contextmanager
def _quiet(*libraries: str) -> Iterator[None]:
    """They would log a traceback for each failure that is reported here in a line."""
    levels = {log: log.level for log in map(logging.getLogger, libraries)}
    for log in levels:
        log.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for log, level in levels.items():
            log.setLevel(level)
