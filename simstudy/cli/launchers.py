"""Run the jobs of a sweep through one of Hydra's launchers, such as submitit's for Slurm.

A job may start hours later, on another machine. It is therefore sent the config that was checked,
rather than reading the YAML files again, and it refuses to run if the user's code has changed.
"""

import copy
import io
import subprocess
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, redirect_stderr
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from hydra._internal.callbacks import Callbacks
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf, open_dict

from simstudy.api.run import build_design, run_design
from simstudy.cli.composition import Config
from simstudy.cli.console import notify
from simstudy.cli.display import TerminalProgress
from simstudy.cli.job import Job
from simstudy.common.errors import InputError, RunError
from simstudy.design.units import Design
from simstudy.resume.identity import describe_run
from simstudy.store.config import escape_interpolations

if TYPE_CHECKING:
    import submitit

    SubmititJob = submitit.Job[JobReturn]

_POLL_SECONDS = 1.0
_POLLS_PER_QUEUE_CHECK = 10


class _JobRequest(NamedTuple):
    name: str
    config: Config
    folder: Path
    code_digests: dict[str, str | None]


@dataclass(frozen=True)
class _JobRunner:
    """The function that the launcher calls for each job. It returns its error message, if any."""

    requests: Sequence[_JobRequest]

    def __call__(self, _: DictConfig) -> str | None:
        index = HydraConfig.get().job.num
        request = self.requests[index]
        notify(f"Job {index + 1} of {len(self.requests)}: {request.name}")
        try:
            design = build_design(request.config)
            if _digest_user_code(design) != request.code_digests:
                raise InputError("its source has changed since the sweep began. Run it again.")
            with closing(TerminalProgress(request.name)) as progress:
                run_design(design, request.folder, progress)
        except (InputError, RunError, OSError, MemoryError) as error:
            notify(f"{request.name}: {error}")  # This goes to the job's own log.
            return str(error)
        return None


@dataclass(frozen=True)
class _CheckedConfigLoader:
    """A stand-in for Hydra's config loader, which hands out the configs that were checked."""

    config_by_overrides: dict[tuple[str, ...], Config]

    def load_sweep_config(self, sweep_config: DictConfig, overrides: Sequence[str]) -> DictConfig:
        config = copy.deepcopy(sweep_config)
        checked = escape_interpolations(self.config_by_overrides[tuple(overrides)])
        with open_dict(config):
            for key, value in checked.items():
                config[key] = value
            config.hydra.overrides.task = list(overrides)
        return config


def launch_jobs(config: DictConfig, designs: Mapping[Job, Design]) -> None:
    """Launch the jobs, wait for them, and record the error of each one that fails."""
    jobs = list(designs)
    sweep_folder = jobs[0].sweep_folder
    _disable_hydra_outputs(config, sweep_folder)
    requests = [
        _JobRequest(job.name, job.config or {}, job.folder, _digest_user_code(design))
        for job, design in designs.items()
    ]
    # Launchers call only one method of the loader, so it need not be a real one.
    loader: Any = _CheckedConfigLoader({tuple(job.overrides): job.config or {} for job in jobs})
    callbacks = Callbacks(config)
    batch_size = config.hydra.sweeper.get("max_batch_size") or len(jobs)
    try:
        callbacks.on_multirun_start(config=config, config_name=config.hydra.job.config_name)
        launcher = Plugins.instance().instantiate_launcher(
            HydraContext(loader, callbacks), _JobRunner(requests), config
        )
        for start in range(0, len(jobs), batch_size):
            batch = jobs[start : start + batch_size]
            with _track_submitit_jobs(config):
                outcomes = launcher.launch([job.overrides for job in batch], initial_job_idx=start)
            for job, outcome in zip(batch, outcomes, strict=True):
                if message := _get_error_message(outcome):
                    job.report_failure(message)
        callbacks.on_multirun_end(config=config, config_name=config.hydra.job.config_name)
    except Exception as error:
        raise RunError(
            f"the launcher failed: {error}\nRun the same command again to go on; "
            f"`simstudy report {sweep_folder}` shows the results so far."
        ) from error


def _digest_user_code(design: Design) -> dict[str, str | None]:
    return {key: code.digest for key, code in describe_run(design).code.items()}


def _disable_hydra_outputs(config: DictConfig, sweep_folder: Path) -> None:
    """Keep Hydra from making folders and logs of its own, because we write a run's files."""
    no_logging = {"version": 1, "root": None, "disable_existing_loggers": False}
    config.hydra.sweep.dir = escape_interpolations(str(sweep_folder))
    config.hydra.sweep.subdir = "."
    config.hydra.output_subdir = None
    config.hydra.job.chdir = False
    config.hydra.job_logging = OmegaConf.create(no_logging)
    config.hydra.hydra_logging = OmegaConf.create(no_logging)


def _get_error_message(outcome: JobReturn) -> str:
    """Return the job's error message, which is empty if it succeeded."""
    try:
        # If the job raised, reading its value prints a message of Hydra's and raises again.
        with redirect_stderr(io.StringIO()):
            return str(outcome.return_value or "")
    except Exception as error:
        return f"it was interrupted: {_take_first_line(error)}"


def _take_first_line(error: Exception) -> str:
    return str(error).strip().splitlines()[0]


@contextmanager
def _track_submitit_jobs(config: DictConfig) -> Iterator[None]:
    """Cancel submitit's jobs on Ctrl-C, and keep one job's death from ending the wait for the rest.

    Hydra's launcher does not expose its jobs, so the method that submits them is wrapped.
    """
    if "submitit" not in config.hydra.launcher.get("_target_", ""):
        yield
        return
    from submitit import AutoExecutor

    submitted: list[SubmititJob] = []
    original_map_array = AutoExecutor.map_array

    def submit_and_track(*args: Any, **kwargs: Any) -> list[_NonRaisingJob]:
        jobs = original_map_array(*args, **kwargs)
        submitted.extend(jobs)
        return [_NonRaisingJob(job) for job in jobs]

    AutoExecutor.map_array = submit_and_track  # type: ignore[method-assign, assignment]
    try:
        yield
    except KeyboardInterrupt as interruption:
        interruption.add_note(_cancel_jobs(submitted))
        raise
    finally:
        AutoExecutor.map_array = original_map_array  # type: ignore[method-assign]


class _NonRaisingJob:
    """A submitit job that returns its failure as a result."""

    def __init__(self, job: "SubmititJob") -> None:
        self._job = job

    def results(self) -> list[JobReturn]:
        try:
            self._wait()
            return list(self._job.results())
        except Exception as error:
            outcome = JobReturn(status=JobStatus.COMPLETED)
            log = self._job.paths.stderr
            outcome.return_value = (
                f"it was killed or ran out of time ({_take_first_line(error)}); see {log}"
            )
            return [outcome]

    def _wait(self) -> None:
        # submitit relies on sacct. On a cluster without accounting, that never reports the end of
        # a killed job, so the queue is checked too.
        polls = 0
        while not self._job.done():
            polls += 1
            has_left = polls % _POLLS_PER_QUEUE_CHECK == 0 and self._has_left_the_queue()
            if has_left and not self._job.done(force_check=True):
                raise RunError(f"Slurm job {self._job.job_id} ended without a result")
            time.sleep(_POLL_SECONDS)

    def _has_left_the_queue(self) -> bool:
        if not _is_slurm_job(self._job):
            return False
        command = ["squeue", "--noheader", "--jobs", self._job.job_id]
        squeue = subprocess.run(command, capture_output=True, text=True, check=False)
        has_answered = squeue.returncode == 0 or "Invalid job" in squeue.stderr
        return has_answered and not squeue.stdout.strip()


def _is_slurm_job(job: "SubmititJob") -> bool:
    return type(job).__name__ == "SlurmJob"


def _cancel_jobs(jobs: Sequence["SubmititJob"]) -> str:
    """Try to cancel the jobs, and return a message that says what happened."""
    if not jobs:
        return "No job is known to have been submitted; `squeue --me` shows any that was."
    # The jobs of an array have ids such as 123_0 and 123_1, and 123 stands for them all.
    ids = list(dict.fromkeys(str(job.job_id).partition("_")[0] for job in jobs))
    try:
        if _is_slurm_job(jobs[0]):
            subprocess.run(["scancel", *ids], check=True, capture_output=True)
        else:
            for job in jobs:
                job.cancel()
    except (OSError, subprocess.CalledProcessError):
        return f"The jobs are still running. To cancel them: scancel {' '.join(ids)}"
    return f"The jobs are cancelled: {' '.join(ids)}"
