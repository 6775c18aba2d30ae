"""Expand a sweep into jobs, one for each combination of the swept values.

Every job's config is composed before any job runs, so that mistakes show at once.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.types import Override
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from simstudy.cli.composition import Composer
from simstudy.cli.console import notify
from simstudy.cli.interpolation import Config, find_interpolations, resolve_config, split_off_hydra
from simstudy.common import catalog, limits
from simstudy.common.columns import name_column
from simstudy.common.errors import InputError
from simstudy.common.text import round_off_noise
from simstudy.store import sweep as sweep_index

_KEYS_ALREADY_IN_SUMMARY = ("models", "estimators", "n", "q", "grid")
# Our tables have columns of these names that mean something else.
_RENAMED_COLUMNS = {"m": "swept_m", "reference": "swept_reference"}


@dataclass(eq=False)
class Job:
    overrides: list[str]
    entry: sweep_index.Job
    """What the sweep's index records about this job."""
    config: Config | None = None
    """None if it could not be composed."""
    interpolated_keys: tuple[str, ...] = ()
    """These may differ between jobs, because they may refer to swept keys."""
    sweep_folder: Path = Path()

    @property
    def name(self) -> str:
        return " ".join(self.entry["overrides"])

    @property
    def folder(self) -> Path:
        return self.sweep_folder / self.entry["folder"]

    def report_failure(self, error: object) -> None:
        """Record the error for the index, and tell the user."""
        self.entry["error"] = str(error)
        notify(f"Job {self.name} failed: {error}")


def build_jobs(composer: Composer, config: DictConfig, overrides: Sequence[str]) -> list[Job]:
    """Return the jobs. One whose config cannot be composed has the error in its entry."""
    parsed = _parse_study_overrides(composer, config, overrides)
    sweeps = {item.get_key_element(): item for item in parsed if item.is_sweep_override()}
    with composer.reword_errors(overrides, RunMode.MULTIRUN):
        _check_job_count(list(sweeps.values()))
        combinations = BasicSweeper.split_arguments(parsed, max_batch_size=None)[0]
    texts = list(set(chain.from_iterable(combinations)))
    override_by_text = dict(zip(texts, composer.parse(texts), strict=True))
    hydra_yaml = OmegaConf.to_yaml(config.hydra)

    jobs = []
    previous: Config | None = None
    for combination in dict.fromkeys(map(tuple, combinations)):
        job_overrides = [override_by_text[text] for text in combination]
        swept = [item for item in job_overrides if item.get_key_element() in sweeps]
        job = Job(list(combination), _build_index_entry(swept))
        try:
            unresolved = _derive_config(previous, swept, job_overrides)
            if unresolved is None:
                unresolved = split_off_hydra(composer.compose(combination))
            previous = unresolved
            job.config = resolve_config(unresolved, hydra_yaml)
            job.interpolated_keys = tuple(find_interpolations(unresolved))
        except InputError as error:
            job.entry["error"] = str(error)
        jobs.append(job)
    return jobs


def _parse_study_overrides(
    composer: Composer, config: DictConfig, overrides: Sequence[str]
) -> list[Override]:
    """Return the overrides from `hydra.sweeper.params` and the command line, except Hydra's own."""
    params = config.hydra.sweeper.get("params") or {}
    from_config = composer.parse([f"{key}={value}" for key, value in params.items()])
    from_command_line = composer.parse(overrides)
    for override in from_command_line:
        if override.is_hydra_override() and override.is_sweep_override():
            raise InputError(
                f"{override.key_or_group}: Hydra's keys cannot be swept. Give one value."
            )
    return [item for item in [*from_config, *from_command_line] if not item.is_hydra_override()]


def _check_job_count(sweeps: Sequence[Override]) -> None:
    value_counts = []
    for sweep in sweeps:
        if not sweep.is_discrete_sweep():
            raise InputError(
                f"{sweep.key_or_group}: an interval has infinitely many values. Use range()."
            )
        # A range may be huge, so the counting stops once it is past the limit.
        value_counts.append(len(list(islice(sweep.sweep_iterator(), limits.JOBS + 1))))
    if math.prod(value_counts) > limits.JOBS:
        raise InputError(
            f"--multirun: this sweep is past the limit of {limits.JOBS:,} jobs. Split it; a grid, "
            'as in "grid.rate=[0.5,0.9]", runs many scenarios in one job.'
        )


def _build_index_entry(swept: Sequence[Override]) -> sweep_index.Job:
    labels = {}
    for override in swept:
        column = _name_column(override.key_or_group)
        if column is not None:
            labels[column] = _to_label(override.value())
    return sweep_index.make_job([override.input_line or "" for override in swept], labels)


def _name_column(key: str) -> str | None:
    """Return the column that a swept key adds to the summary, or None if it needs none."""
    if key in _KEYS_ALREADY_IN_SUMMARY or key.startswith("grid."):
        return None
    if key in _RENAMED_COLUMNS:
        return _RENAMED_COLUMNS[key]
    return key if key in catalog.read_defaults() else name_column(key, simulated=True)


def _to_label(value: object) -> int | float | str:
    if isinstance(value, float):
        return round_off_noise(value)
    return value if isinstance(value, int) else str(value)


def _derive_config(
    previous: Config | None, swept: Sequence[Override], overrides: Sequence[Override]
) -> Config | None:
    """Return the previous job's config with this job's values, or None if Hydra might differ.

    This shortcut exists because composing a config takes longer than a small job does.
    """
    if previous is None:
        return None
    if any("hydra:" in text for text in find_interpolations(previous).values()):
        return None
    config = copy.deepcopy(previous)
    for override in swept:
        if not _is_simple_assignment(override, overrides):
            return None
        *parents, name = override.key_or_group.split(".")
        node: object = config
        for parent in parents:
            node = node.get(parent) if isinstance(node, dict) else None
        if not isinstance(node, dict) or name not in node or isinstance(node[name], dict):
            return None
        node[name] = override.value()
    return config


def _is_simple_assignment(override: Override, overrides: Sequence[Override]) -> bool:
    """Return whether the override replaces a value that no other override touches."""
    key = override.key_or_group
    touching = [other for other in overrides if f"{other.key_or_group}.".startswith(f"{key}.")]
    merges = isinstance(override.value(), dict)
    return len(touching) == 1 and not merges and not override.is_delete()
