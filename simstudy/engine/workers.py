"""Where tasks run: this process, or joblib's worker processes. Dask's are in `cluster`."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any

import cloudpickle
import joblib
from joblib.parallel import LokyBackend

from simstudy.design.units import Unit
from simstudy.engine.task import Done, Task, perform
from simstudy.errors import InputError


class WorkerDied(Exception):
    """The tasks of this round that have not come back must be run again."""


class Workers:
    """Local processes, started when first needed and ended by `close`."""

    def __init__(self, units: Sequence[Unit], count: int | None) -> None:
        self._count: int = count or joblib.cpu_count()
        self._stack = ExitStack()
        self._parallel: Any = None
        self.packed = dict(zip(units, self._pack(units), strict=True))

    def _pack(self, units: Sequence[Unit]) -> Sequence[Unit | bytes]:
        return units if self._count == 1 else list(map(pickled, units))

    def count(self) -> int:
        return self._count

    def _start(self) -> Any:
        backend = LokyBackend(
            inner_max_num_threads=1, initializer=_serve, initargs=(os.getpid(),), nesting_level=0
        )
        parallel = self._open(backend, self._count, ahead="2*n_jobs")
        # joblib would keep idle workers, and with them stale copies of the user's modules.
        self._stack.callback(backend.abort_everything, ensure_ready=False)
        return parallel

    def _open(self, backend: Any, jobs: int, ahead: str) -> Any:
        options = {"batch_size": 1, "pre_dispatch": ahead, "max_nbytes": None}
        parallel = joblib.Parallel(jobs, backend, return_as="generator", **options)
        return self._stack.enter_context(parallel)

    def perform(self, tasks: Sequence[Task]) -> Generator[Done, None, None]:
        """The results, in the order of the tasks."""
        if isinstance(tasks[0].unit, Unit):  # one worker, which is this process
            yield from map(perform, tasks)
            return
        results = None
        try:
            with shielded():
                self._parallel = self._parallel or self._start()
                results = self._parallel(joblib.delayed(perform)(task) for task in tasks)
            for done in results:  # noqa: UP028 - closed below, where its warning is silenced
                yield done
        except BrokenExecutor as error:
            raise WorkerDied(" ".join(str(error).split())) from error
        finally:
            with warnings.catch_warnings(action="ignore"):  # about the tasks that we abandon
                if results is not None:
                    results.close()

    def close(self) -> None:
        self._stack.close()


@contextmanager
def shielded() -> Iterator[None]:
    """Processes started in here never see Ctrl-C, which the terminal sends to them all."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # first, because starting it lifts the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def pickled(unit: Unit) -> bytes:
    try:
        return bytes(cloudpickle.dumps(unit))
    except Exception as error:
        raise InputError(
            f"workers: model {unit.name} or an estimator cannot be sent to other processes: "
            f"{error}. Define it in a module of its own, or give workers=1."
        ) from error


def _serve(parent: int) -> None:
    """In a worker: never outlive the parent."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
