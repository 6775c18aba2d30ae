"""A sweep's jobs through one of Hydra's launchers, each with the config that was checked."""

import copy
import io
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, redirect_stderr
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from hydra._internal.callbacks import Callbacks
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf, open_dict

from simstudy.api.running import designed, run_design
from simstudy.cli.arguments import notify
from simstudy.cli.interpolation import Config
from simstudy.cli.progress import Terminal
from simstudy.cli.sweep_jobs import Job
from simstudy.design.design import Design
from simstudy.design.manifest import describe_run
from simstudy.errors import InputError, RunError
from simstudy.store.config import literal

_POLL_SECONDS = 1.0
_ASK_SLURM_EVERY = 10  # polls


class _Order(NamedTuple):
    name: str
    config: Config
    path: Path
    source: dict[str, str | None]  # portable digests of the users' code, as it was checked


def _source(design: Design) -> dict[str, str | None]:
    return {key: code.portable for key, code in describe_run(design).code.items()}


@dataclass(frozen=True)
class _Perform:
    """The task of each job, here or on another machine. It returns its error rather than raise."""

    orders: Sequence[_Order]

    def __call__(self, _: DictConfig) -> str | None:
        number = HydraConfig.get().job.num
        order = self.orders[number]
        notify(f"Job {number + 1} of {len(self.orders)}: {order.name}")
        try:
            design = designed(order.config)
            if _source(design) != order.source:
                raise InputError("its source has changed since the sweep began. Run it again.")
            with closing(Terminal(order.name)) as terminal:
                run_design(design, order.path, terminal)
        except (InputError, RunError, OSError, MemoryError) as error:
            notify(f"{order.name}: {error}")  # for the job's own log
            return str(error)
        return None


@dataclass(frozen=True)
class _Checked:
    """Stands in for Hydra's config loader, so that no job reads a YAML file again."""

    configs: dict[tuple[str, ...], Config]

    def load_sweep_config(self, master: DictConfig, overrides: Sequence[str]) -> DictConfig:
        config = copy.deepcopy(master)
        with open_dict(config):
            for key, value in literal(self.configs[tuple(overrides)]).items():
                config[key] = value
            config.hydra.overrides.task = list(overrides)
        return config


def launch(
    master: DictConfig, designs: dict[Job, Design], failed: Callable[[Job, object], None]
) -> None:
    jobs, logs = list(designs), next(iter(designs)).path
    orders = [
        _Order(job.name, job.config or {}, job.path / job.entry["folder"], _source(design))
        for job, design in designs.items()
    ]
    # A run's files are ours to write, so Hydra is to make no folder and no log of its own.
    master.hydra.sweep.dir, master.hydra.sweep.subdir = literal(str(logs)), "."
    master.hydra.output_subdir, master.hydra.job.chdir = None, False
    master.hydra.job_logging = master.hydra.hydra_logging = OmegaConf.create(
        {"version": 1, "root": None, "disable_existing_loggers": False}
    )
    loader: Any = _Checked({tuple(job.overrides): job.config or {} for job in jobs})
    callbacks, size = Callbacks(master), master.hydra.sweeper.get("max_batch_size") or len(jobs)
    try:
        callbacks.on_multirun_start(config=master, config_name=master.hydra.job.config_name)
        launcher = Plugins.instance().instantiate_launcher(
            HydraContext(loader, callbacks), _Perform(orders), master
        )
        for start in range(0, len(jobs), size):
            batch = jobs[start : start + size]
            with _submitit_watched(master):
                returns = launcher.launch([job.overrides for job in batch], initial_job_idx=start)
            for job, returned in zip(batch, returns, strict=True):
                if error := _error(returned):
                    failed(job, error)
        callbacks.on_multirun_end(config=master, config_name=master.hydra.job.config_name)
    except Exception as error:
        raise RunError(
            f"the launcher failed: {error}\nRun the same command again to go on; "
            f"`simstudy report {logs}` shows what there is."
        ) from error


def _error(returned: JobReturn) -> str:
    try:
        with redirect_stderr(io.StringIO()):  # where Hydra says the same less clearly
            return str(returned.return_value or "")
    except Exception as error:
        return f"it was interrupted: {str(error).strip().splitlines()[0]}"


class _Patient:
    """A job of submitit's whose failure is a result, so that the launcher waits for the others."""

    def __init__(self, job: Any) -> None:
        self._job = job

    def results(self) -> list[JobReturn]:
        try:
            self._wait()
            return list(self._job.results())
        except Exception as error:
            cause = str(error).strip().splitlines()[0]
            failed = JobReturn(status=JobStatus.COMPLETED)
            failed.return_value = (
                f"it was killed or ran out of time ({cause}); see {self._job.paths.stderr}"
            )
            return [failed]

    def _wait(self) -> None:
        """submitit asks sacct, which without accounting never says that a killed job has ended."""
        for poll in count(1):
            if self._job.done():
                return
            if poll % _ASK_SLURM_EVERY == 0 and self._left_the_queue() and not self._job.done(True):
                raise RunError(f"Slurm job {self._job.job_id} ended without a result")
            time.sleep(_POLL_SECONDS)

    def _left_the_queue(self) -> bool:
        if type(self._job).__name__ != "SlurmJob":
            return False
        asked = ["squeue", "--noheader", "--jobs", self._job.job_id]
        answer = subprocess.run(asked, capture_output=True, text=True, check=False)
        return not answer.stdout.strip() and (
            not answer.returncode or "Invalid job" in answer.stderr
        )


@contextmanager
def _submitit_watched(master: DictConfig) -> Iterator[None]:
    """Hydra's submitit launcher keeps its jobs to itself, so they are noted as it submits them."""
    if "submitit" not in master.hydra.launcher.get("_target_", ""):
        yield
        return
    from submitit import AutoExecutor

    submitted: list[Any] = []
    submit = AutoExecutor.map_array

    def noting(*arguments: Any, **options: Any) -> list[_Patient]:
        submitted.extend(jobs := submit(*arguments, **options))
        return list(map(_Patient, jobs))

    AutoExecutor.map_array = noting  # type: ignore[method-assign, assignment]
    try:
        yield
    except KeyboardInterrupt as interruption:
        interruption.add_note(_cancelled(submitted))
        raise
    finally:
        AutoExecutor.map_array = submit  # type: ignore[method-assign]


def _cancelled(jobs: Sequence[Any]) -> str:
    ids = " ".join(dict.fromkeys(str(job.job_id).partition("_")[0] for job in jobs))
    if not ids:
        return "No job is known to have been submitted; `squeue --me` shows any that was."
    try:
        if type(jobs[0]).__name__ == "SlurmJob":
            subprocess.run(["scancel", *ids.split()], check=True, capture_output=True)
        else:
            for job in jobs:
                job.cancel()
    except (OSError, subprocess.CalledProcessError):
        return f"The jobs go on. To cancel them: scancel {ids}"
    return f"The jobs are cancelled: {ids}"
