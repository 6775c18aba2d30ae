"""`simstudy run --multirun`: a run folder for each job, joined in the sweep's folder."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from omegaconf import DictConfig

from simstudy.api.results import load
from simstudy.api.running import designed, run_job
from simstudy.cli import hydra_settings as hydra_habits
from simstudy.cli.arguments import notify
from simstudy.cli.display import present
from simstudy.cli.progress import Terminal, resume_hint
from simstudy.cli.sweep_jobs import Job
from simstudy.design import extend
from simstudy.design.design import Design
from simstudy.design.manifest import describe_run
from simstudy.engine.runner import workers_for
from simstudy.engine.workers import Workers
from simstudy.errors import InputError, RunError
from simstudy.results.results import all_tables
from simstudy.store import folder, manifest, tables
from simstudy.store import sweep as index


def sweep(
    master: DictConfig, jobs: Sequence[Job], out: str | None, arguments: Sequence[str]
) -> int:
    """`out` is the folder for jobs that name none."""
    designs = _designs(jobs)
    first = next(iter(designs.values())).study
    usual = first.out or (Path(out) if out else folder.new_name("sweep")).absolute()
    groups: dict[Path, list[Job]] = {}  # `out` may depend on what is swept
    for job in jobs:
        job.path = (designs[job].study.out if job in designs else None) or usual
        groups.setdefault(job.path, []).append(job)
    again = (arguments, usual if len(groups) == 1 else None)
    try:
        with ExitStack() as stack:
            for path, own in groups.items():
                stack.enter_context(folder.locked(path, folder.SWEEP))
                _check_folder(path, {job: designs[job] for job in own if job in designs})
            try:
                _index(groups)
                _run(master, designs)
            finally:
                _index(groups)
            for path in filter(index.begun, groups):
                results = load(folder.shown(path))
                tables.write(path, all_tables(results))
                present(results, first.report, cores=first.workers)
    except KeyboardInterrupt as error:
        error.add_note(resume_hint(*again))
        raise
    if failed := [job for job in jobs if job.entry["error"]]:
        names = "; ".join(job.name for job in failed[:10]) + "; ..." * (len(failed) > 10)
        notify(f"error: {len(failed)} of {len(jobs)} jobs failed: {names}. See above.")
        if any(job in designs for job in failed):
            notify(resume_hint(*again))
    return 1 if failed else 0


def _index(groups: Mapping[Path, Sequence[Job]]) -> None:
    for path, own in groups.items():
        index.update(path, [job.entry for job in own])


def _fail(job: Job, error: object) -> None:
    job.entry["error"] = str(error)
    notify(f"Job {job.name} failed: {error}")


def _designs(jobs: Sequence[Job]) -> dict[Job, Design]:
    """Of the jobs that can run. If none can, that is bad input."""
    designs = {}
    for job in jobs:
        try:
            if job.config is not None:
                designs[job] = designed(job.config)
        except InputError as error:
            job.entry["error"] = str(error)
    if not designs:
        raise InputError(jobs[0].entry["error"])
    for job in (job for job in jobs if job not in designs):
        _fail(job, job.entry["error"])
    return designs


def _check_folder(path: Path, designs: Mapping[Job, Design]) -> None:
    """Refuse the whole sweep, before any work, if it would mix unlike results."""
    folder.refuse_links(path, *(job.entry["folder"] for job in designs))
    if not (begun := index.begun(path)):
        return
    listed, eldest = {entry["folder"] for entry in index.read(path)}, begun[0]
    sibling = manifest.read(path / eldest["folder"])
    for job, design in designs.items():
        if manifest.exists(own := path / job.entry["folder"]):
            extend.check(own, earlier := manifest.read(own), describe_run(design, earlier))
        elif job.entry["folder"] not in listed:
            lines = [*job.entry["overrides"], *eldest["overrides"]]
            swept = {*job.dependent, *(line.partition("=")[0].lstrip("+~") for line in lines)}
            extend.check_sibling(path, sibling, describe_run(design, sibling), swept)


def _run(master: DictConfig, designs: dict[Job, Design]) -> None:
    if not hydra_habits.is_basic(master, "launcher") or master.hydra.callbacks:
        from simstudy.cli.launchers import launch

        launch(master, designs, _fail)
        return
    pools: dict[tuple[object, ...], Workers] = {}
    with ExitStack() as stack:
        terminal = stack.enter_context(closing(Terminal("sweep", len(designs))))
        for number, (job, design) in enumerate(designs.items(), 1):
            notify(f"Job {number} of {len(designs)}: {job.name}")
            study = design.study
            try:
                if (kind := (study.workers, study.backend, study.scheduler)) not in pools:
                    pools[kind] = stack.enter_context(closing(workers_for(study, terminal)))
                run_job(design, job.path / job.entry["folder"], terminal, pools[kind])
            except (InputError, RunError, OSError, MemoryError) as error:
                _fail(job, error)
            terminal.next_job()
