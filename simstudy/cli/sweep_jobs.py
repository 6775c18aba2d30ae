"""The jobs of a sweep: each one's config is composed and checked once, before any of them runs."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.types import Override
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from simstudy import catalog
from simstudy.cli.composition import Composer
from simstudy.cli.interpolation import Config, interpolations, resolved, unresolved
from simstudy.columns import column_for
from simstudy.design import limits
from simstudy.errors import InputError
from simstudy.store import sweep as index
from simstudy.text import clean

# These are columns already; the summary's own m is the number of usable macroreplications.
_COLUMNS = dict.fromkeys(("models", "estimators", "n", "q", "grid"))
_COLUMNS |= {"m": "swept_m", "reference": "swept_reference"}


@dataclass(eq=False)
class Job:
    overrides: list[str]
    entry: index.Job
    config: Config | None = None  # None if it could not be composed
    dependent: tuple[str, ...] = ()  # the keys that are interpolated, and so may follow swept ones
    path: Path = Path()  # of its sweep

    @property
    def name(self) -> str:
        return " ".join(self.entry["overrides"])


def jobs_of(composer: Composer, master: DictConfig, overrides: Sequence[str]) -> list[Job]:
    preset = [f"{key}={value}" for key, value in (master.hydra.sweeper.get("params") or {}).items()]
    parsed = [x for x in composer.parse([*preset, *overrides]) if not x.is_hydra_override()]
    for override in composer.parse(overrides):
        if override.is_hydra_override() and override.is_sweep_override():
            raise InputError(
                f"{override.key_or_group}: Hydra's keys cannot be swept. Give one value."
            )
    sweeps = {x.get_key_element(): x for x in parsed if x.is_sweep_override()}
    with composer.explaining(overrides, RunMode.MULTIRUN):
        _check_count(list(sweeps.values()))
        combinations = BasicSweeper.split_arguments(parsed, None)[0]
    own = {line: composer.parse([line])[0] for line in {x for each in combinations for x in each}}
    found, base = [], None
    also_used = OmegaConf.to_yaml(master.hydra)
    for combination in dict.fromkeys(map(tuple, combinations)):
        swept = [own[line] for line in combination if own[line].get_key_element() in sweeps]
        found.append(job := Job(list(combination), _entry(swept)))
        try:
            raw = _set(base, swept, [own[line] for line in combination])
            raw = base = raw or unresolved(composer.compose(combination))
            job.config = resolved(raw, also_used)
            job.dependent = tuple(key for key, _ in interpolations(raw))
        except InputError as error:
            job.entry["error"] = str(error)
    return found


def _check_count(sweeps: Sequence[Override]) -> None:
    def values(sweep: Override) -> Iterator[Any]:
        return islice(sweep.sweep_iterator(), limits.JOBS + 1)

    for sweep in (sweep for sweep in sweeps if not sweep.is_discrete_sweep()):
        raise InputError(f"{sweep.key_or_group}: an interval has no end of values. Use range().")
    if math.prod(sum(1 for _ in values(sweep)) for sweep in sweeps) > limits.JOBS:
        raise InputError(
            f"--multirun: this sweep is past the limit of {limits.JOBS:,} jobs. Split it; a grid, "
            "as in 'grid.rate=[0.5,0.9]', runs many scenarios in one job."
        )


def _entry(swept: Sequence[Override]) -> index.Job:
    labels = {}
    for override in swept:
        key, value = override.key_or_group, override.value()
        own = key if key in catalog.defaults() else column_for(key, simulated=True)
        if column := _COLUMNS.get("grid" if key.startswith("grid.") else key, own):
            value = clean(value) if isinstance(value, float) else value
            labels[column] = value if isinstance(value, int | float | str) else str(value)
    return index.job([override.input_line or "" for override in swept], labels)


def _set(
    base: Config | None, swept: Sequence[Override], every: Sequence[Override]
) -> Config | None:
    """Another job's config with these values, where that is sure to be what Hydra would compose.

    Composing takes longer than a small job does.
    """
    if base is None or any("hydra:" in text for _, text in interpolations(base)):
        return None
    config = copy.deepcopy(base)
    for override in swept:
        key, value = override.key_or_group, override.value()
        *outer, last = key.split(".")
        node: Any = config
        for part in outer:
            node = node.get(part) if isinstance(node, dict) else None
        overlapping = [x for x in every if f"{x.key_or_group}.".startswith(f"{key}.")]
        plain = not isinstance(value, dict) and not override.is_delete() and len(overlapping) == 1
        if not (plain and isinstance(node, dict) and last in node) or isinstance(node[last], dict):
            return None
        node[last] = value
    return config
