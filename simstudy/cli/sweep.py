"""`simstudy run --multirun`: Hydra's launcher runs the jobs, each into a folder of its own."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig

from simstudy.cli.common import notify
from simstudy.cli.compose import QUIET, Composer, parse, plain
from simstudy.cli.present import present
from simstudy.cli.progress import Terminal, resume_hint
from simstudy.design import extend
from simstudy.design.manifest import describe_run
from simstudy.design.study import Study, build
from simstudy.design.units import expand
from simstudy.engine.runner import execute
from simstudy.errors import InputError, RunError
from simstudy.results.load import load
from simstudy.results.results import tables_of
from simstudy.store import folder
from simstudy.store import sweep as index

# These are columns already; the summary's own m is the number of usable macroreplications.
_COLUMNS = {"models": None, "estimators": None, "n": None, "q": None, "m": "swept_m"}
_COLUMNS["reference"] = "swept_reference"


def sweep(composer: Composer, overrides: Sequence[str], arguments: Sequence[str]) -> int:
    master = composer.compose([*QUIET, *overrides], RunMode.MULTIRUN)
    preset = [f"{key}={value}" for key, value in (master.hydra.sweeper.get("params") or {}).items()]
    parsed = [x for x in parse([*preset, *overrides]) if not x.is_hydra_override()]
    swept = {x.get_key_element() for x in parsed if x.is_sweep_override()}
    with composer.explaining(overrides, RunMode.MULTIRUN):
        combinations = BasicSweeper.split_arguments(parsed, None)[0]
    jobs = {tuple(x): _job(x, swept) for x in combinations}
    manifests, first = _check(composer, jobs)
    path = first.out or folder.new_name("sweep")
    try:
        with folder.locked(path, folder.SWEEP):
            _check_folder(path, [(jobs[x], y) for x, y in manifests.items()])
            index.update(path, list(jobs.values()))
            try:
                _launch(composer, master, path, {x: jobs[x] for x in manifests})
            finally:
                index.update(path, list(jobs.values()))
            if index.begun(path):
                results = load(path)
                folder.write_tables(path, tables_of(results))
                present(results, first.report)
    except KeyboardInterrupt as error:
        error.add_note(resume_hint(arguments, path))
        raise
    if failed := [job for job in jobs.values() if job["error"]]:
        notify(f"error: {len(failed)} of {len(jobs)} jobs failed; see above.")
    return 1 if failed else 0


def _job(overrides: Sequence[str], swept: set[str]) -> index.Job:
    own = [x for x in parse(overrides) if x.get_key_element() in swept]
    labels = {}
    for override in own:
        if column := _COLUMNS.get(override.key_or_group, override.key_or_group):
            value = override.value()
            labels[column] = value if isinstance(value, int | float | str) else str(value)
    return index.job([x.input_line or "" for x in own], labels)


def _fail(job: index.Job, error: object) -> str:
    job["error"] = str(error)
    notify(f"Job {' '.join(job['overrides'])} failed: {error}")
    return str(error)


def _check(
    composer: Composer, jobs: Mapping[tuple[str, ...], index.Job]
) -> tuple[dict[tuple[str, ...], dict[str, Any]], Study]:
    """The manifests of the jobs that can run, and the first one's study. None is bad input."""
    manifests, errors, first = {}, {}, None
    for overrides in jobs:
        try:
            study = build(plain(composer.compose(overrides)))
            manifests[overrides] = describe_run(study, *expand(study))
            first = first or study
        except InputError as error:
            errors[overrides] = error
    if first is None:
        raise next(iter(errors.values()))
    for overrides, problem in errors.items():
        _fail(jobs[overrides], problem)
    return manifests, first


def _check_folder(path: Path, jobs: Sequence[tuple[index.Job, Mapping[str, Any]]]) -> None:
    """Refuse the whole sweep, before any work, if it would mix unlike results."""
    if not (begun := index.begun(path)):
        return
    listed, eldest = {x["folder"] for x in index.read(path)}, begun[0]
    for job, manifest in jobs:
        if ((own := path / job["folder"]) / folder.MANIFEST).exists():
            extend.check(own, folder.read_manifest(own), manifest)
        elif job["folder"] not in listed:
            swept = {x.key_or_group for x in parse([*job["overrides"], *eldest["overrides"]])}
            extend.check_sibling(
                path, folder.read_manifest(path / eldest["folder"]), manifest, swept
            )


@dataclass(frozen=True)
class _Perform:
    """The task of each job, here or on another machine. It returns its error rather than raise."""

    path: Path
    jobs: Mapping[tuple[str, ...], index.Job]

    def __call__(self, config: DictConfig) -> str | None:
        job = list(self.jobs.values())[HydraConfig.get().job.num]
        name = " ".join(job["overrides"])
        notify(f"Job {HydraConfig.get().job.num + 1} of {len(self.jobs)}: {name}")
        try:
            study = replace(build(plain(config)), out=self.path / job["folder"])
            with closing(Terminal(name)) as terminal:
                execute(study, terminal)
        except (InputError, RunError, OSError, MemoryError) as error:
            return _fail(job, error)
        return None


def _launch(
    composer: Composer, master: DictConfig, path: Path, jobs: Mapping[tuple[str, ...], index.Job]
) -> None:
    master.hydra.sweep.dir = str(path.absolute()).replace("${", r"\${")
    master.hydra.overrides.hydra += ["hydra.sweep.dir=.", "hydra.sweep.subdir=."]
    launcher = Plugins.instance().instantiate_launcher(
        hydra_context=HydraContext(composer.hydra.config_loader, Callbacks(master)),
        task_function=_Perform(path.absolute(), jobs),
        config=master,
    )
    try:
        returns = launcher.launch([list(x) for x in jobs], initial_job_idx=0)
        for job, returned in zip(jobs.values(), returns, strict=True):
            if returned.return_value and not job["error"]:  # it ran elsewhere
                _fail(job, returned.return_value)
    except Exception as error:
        raise RunError(
            f"the launcher failed: {error}\nRun the same command again to go on; "
            f"`simstudy report {path}` shows what there is."
        ) from error
