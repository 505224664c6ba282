"""Runs batches in local processes or on a Dask cluster, and yields each as it ends."""

import sys
from collections.abc import Iterator
from itertools import islice

import cloudpickle

from ddps_sim.core.errors import InputError
from ddps_sim.core.parts import Part
from ddps_sim.core.progress import Progress
from ddps_sim.results.records import BatchRecord
from ddps_sim.scenario.plugin_checks import is_built_in
from ddps_sim.study.batch import Batch, run_batch
from ddps_sim.study.options import Options

Finished = Iterator[tuple[Batch, BatchRecord]]


def spread(batches: list[Batch], options: Options, progress: Progress) -> Finished:
    if options.scheduler:
        return _on_cluster(batches, options.scheduler, progress)
    return _on_processes(batches, options.jobs)


def _pack(batch: Batch) -> bytes:
    """Plugins travel as code, since a worker may have neither their files nor their package."""
    classes = {base for part in batch.parts for base in type(part).__mro__}
    names = {
        base.__module__ for base in classes if issubclass(base, Part) and not is_built_in(base)
    }
    names -= {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    modules = [sys.modules[name] for name in names if name in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(batch)
    except Exception as error:
        mend = "Keep open files, locks and the like out of plugins, or use --jobs 1."
        raise InputError(f"a plugin cannot be sent to a worker ({error})", mend) from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _work(number: int, packed: bytes) -> tuple[int, BatchRecord]:
    return number, run_batch(cloudpickle.loads(packed))


def _on_processes(batches: list[Batch], jobs: int) -> Finished:
    import joblib

    parallel = joblib.Parallel(
        min(jobs, len(batches)), return_as="generator_unordered", batch_size=1
    )
    calls = (joblib.delayed(_work)(number, _pack(batch)) for number, batch in enumerate(batches))
    for number, outcome in parallel(calls):
        yield batches[number], outcome


def _on_cluster(batches: list[Batch], address: str, progress: Progress) -> Finished:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask", 'Run: pip install "dask[distributed]"') from None
    try:
        client = distributed.Client(address, timeout="5s", set_as_default=False)
    except (OSError, ValueError) as error:
        mend = "Start one with `dask scheduler`, and give the address that it prints."
        raise InputError(f"no Dask scheduler answers at {address} ({error})", mend) from None

    with client:
        if not client.nthreads():
            progress.note(f"Waiting for a worker: dask worker {address}")
        # Each task carries its own data, so the scheduler can give a dead worker's to another.
        futures = (
            client.submit(_work, number, _pack(batch), pure=False)
            for number, batch in enumerate(batches)
        )
        running = distributed.as_completed(loop=client.loop)
        while True:
            room = 2 * max(2, sum(client.nthreads().values())) - running.count()
            running.update(list(islice(futures, max(room, 0))))
            if running.is_empty():
                return
            try:
                number, outcome = next(running).result()
            except (distributed.KilledWorker, distributed.CancelledError) as error:
                raise OSError(f"the cluster gave up on a trial ({type(error).__name__})") from error
            yield batches[number], outcome
