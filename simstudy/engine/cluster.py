"""A pool of workers on a Dask cluster. They need no shared file system, and may come and go."""

import itertools
import logging
import math
import threading
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from time import monotonic
from weakref import WeakKeyDictionary

from distributed import Client, Future, KilledWorker, LocalCluster, get_client

from simstudy.common.errors import InputError, RunError
from simstudy.common.text import format_count
from simstudy.engine import process
from simstudy.engine.dask_worker import Answer, PackedRun, run_task
from simstudy.engine.observer import Observer
from simstudy.engine.pool import POLL_SECONDS, Pool
from simstudy.engine.simulate import Task, TaskResult
from simstudy.engine.watch import FatalCall

_CONNECT_SECONDS = 5
_RECOUNT_SECONDS = 2
# An adaptive cluster asks for a worker for every 5 s of submitted work, which is ten usual tasks.
# With twice as many for each worker it keeps doubling. Tasks get longer as the cluster gets large.
_BACKLOG_A_WORKER = 20
_SHORTEST_BACKLOG, _LONGEST_BACKLOG = 100, 1000
_MOST_LOSSES = 10  # Dask reports a loss only after several workers have ended with the task.
_GROUP_WARNING = (
    "the cluster is adaptive and has several processes in a job. Dask may cancel such jobs while "
    "they wait in the queue, and does not replace those that end. Give the cluster processes=1, "
    "which still uses all the cores of a job."
)


@dataclass
class _History:
    """What is remembered of a task when it is submitted again."""

    priority: int
    losses: int = 0


class DaskPool(Pool):
    """The workers of a scheduler, which is an address, a client, a cluster, or None.

    None stands for the current client. If there is none, `size` workers start on this machine.
    """

    def __init__(
        self, scheduler: object, size: int, timeout: float | None, observer: Observer
    ) -> None:
        self._timeout, self._observer = timeout, observer
        self._resources = ExitStack()  # It holds only what is opened here, and not by the user.
        if scheduler is None:
            with suppress(ValueError):
                scheduler = get_client()
        if _adapts_in_groups(scheduler.cluster if isinstance(scheduler, Client) else scheduler):
            observer.warn(_GROUP_WARNING)
        self._is_own_cluster = scheduler is None
        if self._is_own_cluster:
            self._client = self._start_cluster(size)
            place = f"a new Dask cluster of {format_count(size, 'worker')} on this machine"
        else:
            self._client = self._connect(scheduler)
            place = f"the Dask cluster at {self._client.scheduler.address}"
        observer.announce(f"Running on {place}.")
        self._name = uuid.uuid4().hex
        self._threads, self._counted_at, self._is_waiting = 0, -math.inf, False
        self._run: PackedRun | None = None
        self._sent_run: Future | None = None
        self._pending: dict[str, tuple[Task, Future]] = {}
        self._finished: SimpleQueue[Future | None] = SimpleQueue()
        self._answers: SimpleQueue[tuple[str, Answer]] = SimpleQueue()
        self._histories: WeakKeyDictionary[Task, _History] = WeakKeyDictionary()
        self._priorities = itertools.count(0, -1)  # Results are merged in the order of their tasks.
        threading.Thread(target=self._fetch_answers, daemon=True).start()

    def _start_cluster(self, size: int) -> Client:
        with process.shield_from_ctrl_c():
            cluster = LocalCluster(
                n_workers=size,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            return self._connect(self._resources.enter_context(cluster))

    def _connect(self, scheduler: object) -> Client:
        if getattr(scheduler, "asynchronous", False):
            raise InputError("scheduler: it is asynchronous. Open it without asynchronous=True.")
        if isinstance(scheduler, Client):
            if scheduler.status != "running":
                raise InputError(f"scheduler: the client is {scheduler.status}. Open a new one.")
            return scheduler
        try:
            client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"scheduler: cannot reach {scheduler}: {error}. Give a client or a cluster that "
                "is open, or the address of a `dask scheduler`, as in tcp://HOST:8786."
            ) from error
        return self._resources.enter_context(client)

    def load(self, packed_units: bytes, runs_users_code: bool) -> None:
        key = uuid.uuid4().hex
        self._run = PackedRun(key, self._name, packed_units, runs_users_code, self._timeout)
        self._sent_run = None

    def _send_run(self) -> Future:
        """The run is the result of a task, so Dask can make it again if a worker is lost."""
        if self._sent_run is None or self._sent_run.status == "error":
            run = self._run
            with warnings.catch_warnings(action="ignore"):  # Dask advises against large arguments.
                self._sent_run = self._submit("units", lambda: run)
        return self._sent_run

    def size(self) -> int:
        return max(1, self._count_threads())

    def _count_threads(self) -> int:
        if monotonic() - self._counted_at > _RECOUNT_SECONDS:
            try:
                self._threads = sum(self._client.nthreads().values())
            except Exception as error:
                raise _explain_failure(error) from error
            self._counted_at = monotonic()
        return self._threads

    def count_pending(self) -> int:
        return len(self._pending)

    def has_room(self) -> bool:
        backlog = min(max(_SHORTEST_BACKLOG, _BACKLOG_A_WORKER * self.size()), _LONGEST_BACKLOG)
        return super().has_room() or (not self._is_own_cluster and len(self._pending) < backlog)

    def submit(self, task: Task) -> None:
        history = self._histories.setdefault(task, _History(next(self._priorities)))
        # Dask would take a dataclass apart to look for futures, but leaves a closure whole.
        future = self._submit(
            "simstudy", lambda run: run_task(run, task), self._send_run(), priority=history.priority
        )
        self._pending[future.key] = task, future
        future.add_done_callback(self._finished.put)

    def _submit(
        self, name: str, function: Callable[..., object], *arguments: object, priority: int = 0
    ) -> Future:
        key = f"{name}-{uuid.uuid4().hex}"
        try:
            return self._client.submit(function, *arguments, key=key, priority=priority)
        except Exception as error:
            raise _explain_failure(error) from error

    def _fetch_answers(self) -> None:
        """Run in a thread, since fetching a result whose worker has ended waits for a new one."""
        while (future := self._finished.get()) is not None:
            if future.key in self._pending:
                self._answers.put((future.key, _fetch_answer(future)))
            del future  # Dask keeps a result for as long as its future exists.

    def next_result(self) -> tuple[Task, TaskResult | FatalCall] | None:
        try:
            key, answer = self._answers.get(timeout=POLL_SECONDS)
        except Empty:
            self._show_waiting(self._count_threads() == 0)
            return None
        if key not in self._pending:  # Its task was abandoned.
            return None
        task, _ = self._pending.pop(key)
        if isinstance(answer, KilledWorker):
            self._submit_lost_task(task, answer)
            return None
        if isinstance(answer, BaseException):
            raise answer
        self._show_waiting(False)
        return task, answer

    def _show_waiting(self, is_waiting: bool) -> None:
        if is_waiting != self._is_waiting:
            self._is_waiting = is_waiting
            self._counted_at = -math.inf  # A result may show that the count is out of date.
            self._observer.set_waiting(is_waiting)

    def _submit_lost_task(self, task: Task, error: KilledWorker) -> None:
        """Workers end when their jobs do, so only a task that outlasts very many stops the run."""
        history = self._histories[task]
        history.losses += 1
        if history.losses > _MOST_LOSSES:
            raise RunError(
                "one task has outlasted every Dask worker that took it, so the run gives up. Give "
                "the workers more memory or a longer time limit, or the model a smaller block."
            ) from error
        self.submit(task)

    def abandon_tasks(self) -> None:
        while self._pending:
            _, (_, future) = self._pending.popitem()
            future.release()

    def close(self) -> None:
        self.abandon_tasks()
        if self._sent_run is not None:  # An adaptive cluster would keep a worker to hold it.
            self._sent_run.release()
        self._finished.put(None)
        self._observer.set_waiting(False)
        self._resources.close()


def _fetch_answer(future: Future) -> Answer:
    try:
        answer: Answer = future.result()
    except KilledWorker as error:
        answer = error
    except (Exception, CancelledError) as error:
        answer = _explain_failure(error)
    return answer


def _adapts_in_groups(cluster: object) -> bool:
    is_adaptive = getattr(cluster, "_adaptive", None) is not None
    return is_adaptive and "group" in (getattr(cluster, "new_spec", None) or {})


def _explain_failure(error: BaseException) -> RunError:
    return RunError(
        f"the Dask cluster failed: {error!r}. Check that the scheduler is up, and that the "
        "workers have this version of simstudy."
    )
