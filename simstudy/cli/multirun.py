"""Run the jobs of a sweep (`simstudy run --multirun`), and join their results.

Each job has a run folder of its own inside the sweep's folder. A job that fails does not stop the
others, and running the same command again resumes the sweep.
"""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from omegaconf import DictConfig

from simstudy.api.results import load
from simstudy.api.run import build_design, fill_folder
from simstudy.cli.arguments import sets_m
from simstudy.cli.console import describe_how_to_resume, notify
from simstudy.cli.display import TerminalProgress, present_results
from simstudy.cli.hydra_settings import uses_built_in
from simstudy.cli.sweep_jobs import Job
from simstudy.common.errors import InputError, RunError
from simstudy.design.units import Design
from simstudy.engine.session import check_disk_space
from simstudy.engine.workers import Workers
from simstudy.results.frames import list_tables
from simstudy.resume import compatibility
from simstudy.store import folder, manifest, tables
from simstudy.store import sweep as sweep_index

_MAX_FAILURES_LISTED = 10


def run_sweep(
    config: DictConfig, jobs: Sequence[Job], hydra_folder: str | None, arguments: Sequence[str]
) -> int:
    """Run the jobs, and return the exit code. `hydra_folder` is used if they name no `out`."""
    designs = _design_jobs(jobs)
    first_study = next(iter(designs.values())).study
    default_folder = (
        first_study.out or Path(hydra_folder or folder.make_new_folder("sweep")).absolute()
    )
    jobs_by_folder = _assign_folders(jobs, designs, default_folder)
    only_folder = folder.shorten_path(default_folder) if len(jobs_by_folder) == 1 else None
    how_to_resume = describe_how_to_resume(arguments, only_folder)

    try:
        with ExitStack() as locks:
            for path, folder_jobs in jobs_by_folder.items():
                locks.enter_context(folder.locked(path, folder.SWEEP))
                _check_folder(path, {job: designs[job] for job in folder_jobs if job in designs})
            try:
                _update_indexes(jobs_by_folder)
                _run_jobs(config, designs)
            finally:
                _update_indexes(jobs_by_folder)  # This records the errors.
            for path in jobs_by_folder:
                if sweep_index.list_begun_jobs(path):
                    results = load(folder.shorten_path(path))
                    tables.write(path, list_tables(results))
                    present_results(results, report=first_study.report, cores=first_study.workers)
    except KeyboardInterrupt as interruption:
        interruption.add_note(how_to_resume)
        raise

    failed = [job for job in jobs if job.entry["error"]]
    if not failed:
        return 0
    names = [job.name for job in failed[:_MAX_FAILURES_LISTED]]
    if len(failed) > _MAX_FAILURES_LISTED:
        names.append("...")
    notify(f"error: {len(failed)} of {len(jobs)} jobs failed: {'; '.join(names)}. See above.")
    if any(job in designs for job in failed):  # A job with a bad config would only fail again.
        notify(how_to_resume)
    return 1


def _design_jobs(jobs: Sequence[Job]) -> dict[Job, Design]:
    """Return the design of each job that can run. If none can, raise the first job's error."""
    designs = {}
    for job in jobs:
        if job.config is None:
            continue
        try:
            designs[job] = build_design(job.config)
        except InputError as error:
            job.entry["error"] = str(error)
    if not designs:
        raise InputError(jobs[0].entry["error"])
    for job in jobs:
        if job not in designs:
            job.report_failure(job.entry["error"])
    return designs


def _assign_folders(
    jobs: Sequence[Job], designs: Mapping[Job, Design], default: Path
) -> dict[Path, list[Job]]:
    """Group the jobs by sweep folder. There are several if `out` refers to a swept key."""
    jobs_by_folder: dict[Path, list[Job]] = {}
    for job in jobs:
        out = designs[job].study.out if job in designs else None
        job.sweep_folder = out or default
        jobs_by_folder.setdefault(job.sweep_folder, []).append(job)
    return jobs_by_folder


def _update_indexes(jobs_by_folder: Mapping[Path, Sequence[Job]]) -> None:
    for path, jobs in jobs_by_folder.items():
        sweep_index.update(path, [job.entry for job in jobs])


def _check_folder(path: Path, designs: Mapping[Job, Design]) -> None:
    """Refuse the whole sweep, before any work, if it would mix results that are not comparable."""
    folder.refuse_links(path, *(job.entry["folder"] for job in designs))
    started_entries = sweep_index.list_begun_jobs(path)
    if not started_entries:
        return
    indexed_folders = {entry["folder"] for entry in sweep_index.read(path)}
    first_entry = started_entries[0]
    first_manifest = manifest.read(path / first_entry["folder"])
    for job, design in designs.items():
        if manifest.exists(job.folder) and (
            earlier := compatibility.read_earlier(job.folder, design)
        ):
            compatibility.check_extension(job.folder, earlier, design)
        elif job.entry["folder"] not in indexed_folders:
            # A new job may differ from the existing ones only in what is swept.
            overrides = [*job.entry["overrides"], *first_entry["overrides"]]
            swept_keys = {override.partition("=")[0].lstrip("+~") for override in overrides}
            swept_keys.update(job.interpolated_keys)
            compatibility.check_sibling(path, first_manifest, design, swept_keys)


def _run_jobs(config: DictConfig, designs: Mapping[Job, Design]) -> None:
    if uses_built_in(config, "launcher") and not config.hydra.callbacks:
        _run_jobs_here(designs)
    else:
        from simstudy.cli.launchers import launch_jobs

        launch_jobs(config, designs)


def _run_jobs_here(designs: Mapping[Job, Design]) -> None:
    """Run the jobs in turn. They share their workers, which are slow to start."""
    pools: dict[tuple[object, ...], Workers] = {}
    with ExitStack() as stack:
        progress = stack.enter_context(closing(TerminalProgress("sweep", len(designs))))
        for number, (job, design) in enumerate(designs.items(), 1):
            notify(f"Job {number} of {len(designs)}: {job.name}")
            if number == 1 and not sets_m(job.overrides):
                progress.watch_default_m(design)
            study = design.study
            pool_key = (study.workers, study.backend, study.scheduler, study.timeout)
            try:
                if pool_key not in pools:
                    pools[pool_key] = stack.enter_context(closing(Workers(study, progress)))
                check_disk_space(design, job.folder)
                pools[pool_key].prepare(design.units)
                fill_folder(design, job.folder, pools[pool_key], progress)
            except (InputError, RunError, OSError, MemoryError) as error:
                job.report_failure(error)
            progress.next_job()
