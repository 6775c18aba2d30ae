"""Workers on a Dask cluster. They need no shared file system."""

import logging
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from functools import cache
from time import monotonic
from types import ModuleType
from typing import Any

import cloudpickle
from distributed import Client, KilledWorker, LocalCluster

from simstudy.design.source import is_users
from simstudy.design.units import Unit
from simstudy.engine.task import Done, Task, perform
from simstudy.engine.workers import WorkerDied, Workers, shielded
from simstudy.errors import InputError, RunError

_CONNECT_SECONDS = 5
_WAIT_FOR_WORKERS_SECONDS = 30
_RECOUNT_SECONDS = 2
_is_users = cache(is_users)


class Cluster(Workers):
    """The workers of a scheduler; with none, those of a cluster started on this machine."""

    def __init__(
        self, asked: int | None, notify: Callable[[str], None], scheduler: str | None
    ) -> None:
        super().__init__(asked, notify)
        self._stack = ExitStack()
        self._client = None if scheduler is None else self._connect(scheduler)
        self._counted, self._counted_at = 0, 0.0

    def _connect(self, scheduler: str) -> Any:
        try:
            client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"scheduler: cannot reach {scheduler}: {error}. Start `dask scheduler` and give "
                "its address, as in tcp://HOST:8786."
            ) from error
        return self._stack.enter_context(client)

    def admit(self, units: Sequence[Unit]) -> None:
        for unit in {unit.name: unit for unit in units}.values():
            self._pack(unit)

    def _own_modules(self) -> list[ModuleType]:
        registered = cloudpickle.list_registry_pickle_by_value()
        named = [x for name, x in list(sys.modules.items()) if getattr(x, "__name__", "") == name]
        return [x for x in named if x.__name__ not in registered and _is_users(x)]

    def _pickled(self, unit: Unit) -> bytes:
        """The user's own modules travel with the task, where they can be pickled."""
        own = self._own_modules() if unit.runs_users_code else []
        try:
            for module in own:
                cloudpickle.register_pickle_by_value(module)
            with suppress(InputError):
                return super()._pickled(unit)
        finally:
            for module in own:
                cloudpickle.unregister_pickle_by_value(module)
        return super()._pickled(unit)

    def expect(self, seconds: float) -> None:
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

    def count(self) -> int:
        if self._counted and monotonic() - self._counted_at < _RECOUNT_SECONDS:
            return self._counted
        assert self._client is not None
        try:
            if not self._client.nthreads():
                self._notify("Waiting for a Dask worker to join the scheduler.")
                self._client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_SECONDS)
            self._counted, self._counted_at = max(1, len(self._client.nthreads())), monotonic()
        except (OSError, RuntimeError) as error:
            raise RunError(
                f"the Dask scheduler has no worker, or is gone: {error}. Start workers with "
                "`dask worker ADDRESS --nthreads 1`."
            ) from error
        return self._counted

    def _remote(self) -> bool:
        return True

    def _send(self, task: Task) -> Any:
        assert self._client is not None
        try:
            return self._client.submit(perform, task, pure=False)
        except Exception as error:
            raise _failed(error) from error

    def _result(self, future: Any) -> Done:
        try:
            done: Done = future.result()
        except KilledWorker as error:
            raise WorkerDied(str(error)) from error
        except (RunError, MemoryError):
            raise
        except (Exception, CancelledError) as error:
            raise _failed(error) from error
        return done

    def abandon(self) -> None:
        for future in self._running:
            future.release()
        self._running.clear()

    def close(self) -> None:
        self.abandon()
        self._stack.close()


def _failed(error: BaseException) -> RunError:
    return RunError(
        f"the Dask cluster failed: {error!r}. Check that the scheduler is up, and that the "
        "workers have this version of simstudy."
    )
