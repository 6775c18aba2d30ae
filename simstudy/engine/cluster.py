"""Workers on a Dask cluster, through joblib's Dask back end. They need no shared file system."""

import logging
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import cloudpickle
from distributed import Client, KilledWorker, LocalCluster
from joblib._dask import DaskDistributedBackend

from simstudy.design.identity import is_users
from simstudy.design.units import Unit
from simstudy.engine.workers import WorkerDied, Workers, pickled, shielded
from simstudy.errors import InputError, RunError

_CONNECT_SECONDS = 5
_WAIT_FOR_WORKERS_SECONDS = 30


class _Backend(DaskDistributedBackend):  # type: ignore[misc]
    """Reports a task that the scheduler has given up, on which joblib would wait for ever."""

    def submit(self, func: Any, callback: Any = None) -> Any:
        future = super().submit(func, callback)
        future.add_done_callback(lambda done: done.exception() and callback(done.exception()))
        return future

    def retrieve_result_callback(self, out: Any) -> Any:
        if isinstance(out, KilledWorker):
            raise WorkerDied(str(out))
        if isinstance(out, BaseException):
            raise RunError(
                f"the Dask cluster failed: {out!r}. Check that the scheduler is up, and that the "
                "workers have this version of simstudy."
            )
        return super().retrieve_result_callback(out)


class Cluster(Workers):
    """The workers of a scheduler; with none, those of a cluster started on this machine."""

    def __init__(
        self,
        units: Sequence[Unit],
        count: int | None,
        scheduler: str | None,
        notify: Callable[[str], None],
    ) -> None:
        super().__init__(units, count)
        self._notify = notify
        self._client = None if scheduler is None else self._connect(scheduler)

    def _connect(self, scheduler: str) -> Any:
        try:
            client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"scheduler: cannot reach {scheduler}: {error}. Start `dask scheduler` and give "
                "its address, as in tcp://HOST:8786."
            ) from error
        return self._stack.enter_context(client)

    def _pack(self, units: Sequence[Unit]) -> list[bytes]:
        """The user's own modules travel with the task, where they can be pickled."""
        registered = cloudpickle.list_registry_pickle_by_value()
        own = [x for k, x in list(sys.modules.items()) if is_users(x) and x.__name__ == k]
        own = [module for module in own if module.__name__ not in registered]
        with_modules = {}
        try:
            for module in own:
                cloudpickle.register_pickle_by_value(module)
            for unit in units:
                with suppress(InputError):
                    with_modules[unit] = pickled(unit)
        finally:
            for module in own:
                cloudpickle.unregister_pickle_by_value(module)
        return [with_modules.get(unit) or pickled(unit) for unit in units]

    def count(self) -> int:
        if self._client is None:
            with shielded():
                cluster = LocalCluster(
                    n_workers=self._count,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                )
                client = Client(self._stack.enter_context(cluster), set_as_default=False)
            self._client = self._stack.enter_context(client)
        try:
            if not self._client.nthreads():
                self._notify("Waiting for a Dask worker to join the scheduler.")
                self._client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_SECONDS)
            return len(self._client.nthreads())
        except OSError as error:
            raise RunError(
                f"the Dask scheduler has no worker, or is gone: {error}. Start workers with "
                "`dask worker ADDRESS --nthreads 1`."
            ) from error

    def _start(self) -> Any:
        backend = _Backend(client=self._client)
        # joblib runs the tasks in this process if it counts one worker.
        backend.effective_n_jobs = lambda jobs: max(2, self.count())
        return self._open(backend, -1, ahead="all")
