"""Runs batches in local processes, and yields each as it ends."""

import os
import signal
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import cloudpickle

from ddps_sim.core.errors import InputError
from ddps_sim.study.execution.batch import Job
from ddps_sim.study.execution.code import plugin_modules

LOOK_EVERY = 0.5  # seconds between a worker's looks at whether its parent lives
Finished = Iterator[tuple[Any, Any]]  # each job, and what it gave


def pack(batch: Job) -> bytes:
    """Plugins travel as code, since a worker may have neither their files nor their package."""
    names = plugin_modules(batch.parts)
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


def work(number: int, packed: bytes) -> tuple[int, Any]:
    job = cloudpickle.loads(packed)
    return number, job()


def on_processes(batches: Sequence[Job], jobs: int) -> Finished:
    import joblib

    parallel = joblib.Parallel(
        min(jobs, len(batches)),
        return_as="generator_unordered",
        batch_size=1,
        initializer=_end_with,
        initargs=(os.getpid(),),
    )
    calls = (
        joblib.delayed(_work_to_file)(number, pack(batch), os.getpid())
        for number, batch in enumerate(batches)
    )
    replies = None
    try:
        with _workers_deaf_to_ctrl_c():
            replies = parallel(calls)
        for path in replies:
            number, record = cloudpickle.loads(path.read_bytes())
            path.unlink()
            yield batches[number], record
    except BrokenExecutor as error:
        raise ChildProcessError("a worker was killed, perhaps for lack of memory") from error
    finally:
        with warnings.catch_warnings(action="ignore"):  # joblib counts the work that is cancelled
            if replies:
                replies.close()
        _remove_replies(os.getpid())


@contextmanager
def _workers_deaf_to_ctrl_c() -> Iterator[None]:
    """Ctrl-C reaches every process, and each worker would print a traceback.

    Workers inherit a blocked signal. Their parent hears it a moment later, and ends them.
    """
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        yield
        return
    heard: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, frame: heard.append(number))
    try:
        _start_trackers()
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        signal.signal(signal.SIGINT, handler)
    if heard:
        signal.raise_signal(signal.SIGINT)


def _start_trackers() -> None:
    """Starting one of these helper processes would lift the block on Ctrl-C, so they go first."""
    resource_tracker.ensure_running()
    # joblib has no public way to start its own. Without it, Ctrl-C only prints more.
    with suppress(ImportError, AttributeError):
        from joblib.externals.loky.backend import resource_tracker as joblib_tracker

        joblib_tracker.ensure_running()


def _remove_replies(parent: int) -> None:
    for path in Path(tempfile.gettempdir()).glob(f"ddps-sim-{parent}-*"):
        with suppress(OSError):
            path.unlink()


def _work_to_file(number: int, packed: bytes, parent: int) -> Path:
    """A worker that was killed halfway through a long reply would leave its parent waiting."""
    done = cloudpickle.dumps(work(number, packed))
    with tempfile.NamedTemporaryFile(prefix=f"ddps-sim-{parent}-", delete=False) as file:
        file.write(done)
    return Path(file.name)


def _end_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers, so each watches for that itself."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(LOOK_EVERY)
        _remove_replies(parent)
        os._exit(1)

    if os.name == "posix":  # elsewhere a process's parent does not change
        threading.Thread(target=watch, daemon=True).start()
