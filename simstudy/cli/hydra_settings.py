"""Settings under `hydra`. Each that the user changed is honoured, refused or told of."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.cli.arguments import notify
from simstudy.errors import InputError

_BASIC = "hydra._internal.core_plugins."
# Hydra's own book-keeping, and what only says where configs are or how to read them.
_PASSED_OVER = (
    *("runtime", "overrides", "searchpath", "help", "hydra_help", "mode", "env"),
    *("job.name", "job.config_name", "job.override_dirname", "job.config", "job.env_copy"),
    *("job.env_set", "run.dir", "sweep.dir"),
)
_OF_SWEEPS = ("launcher", "sweeper", "callbacks")
_CURES = {
    "sweep.subdir": "a job's folder is named after its values",
    "job.chdir": "a run stays in the working directory",
    "output_subdir": "config.yaml in the run folder holds the config",
}


def is_basic(config: DictConfig, plugin: str) -> bool:
    return str(config.hydra[plugin].get("_target_", "")).startswith(_BASIC)


def review(config: DictConfig, usual: DictConfig, sweeping: bool) -> None:
    """`usual` is a config with Hydra's own settings."""
    if sweeping and not is_basic(config, "sweeper"):
        raise InputError(
            "hydra/sweeper: only the basic sweeper can be used, for a study has no single value to "
            "optimise. Leave it out, and list the values, as in key=a,b or 'grid.key=[a,b]'."
        )
    changed = list(_changed(*(_settings(own) for own in (config, usual))))
    said = set()
    for key in (key for key in changed if not _within(key, _PASSED_OVER)):
        group = key.partition(".")[0]
        if group in _OF_SWEEPS:
            if not sweeping:
                said.add(f"hydra.{group} serves only a sweep, so this runs here. Add --multirun")
        elif not (
            key in ("job.chdir", "output_subdir") and not OmegaConf.select(config.hydra, key)
        ):
            name = key if key in _CURES else group
            cause = _CURES.get(key, "simstudy keeps no log of its own")
            said.add(f"hydra.{name} has no effect: {cause}. Leave it out")
    own, other = ("sweep.dir", "run.dir") if sweeping else ("run.dir", "sweep.dir")
    if own in changed and config.get("out") is not None:
        said.add(f"out is used in place of hydra.{own}. Give only one")
    elif other in changed and own not in changed:
        said.add(
            f"hydra.{other} is not for a {'sweep' if sweeping else 'single run'}. Give out=DIR"
        )
    if sweeping and str(config.hydra.mode).endswith(".RUN"):
        said.add("--multirun overrides hydra.mode=RUN")
    for message in sorted(said):
        notify(f"Note: {message}.")
    os.environ.update({str(key): str(x) for key, x in config.hydra.job.env_set.items()})


def own_folder(config: DictConfig, usual: DictConfig, sweeping: bool) -> str | None:
    """What `hydra.run.dir` or `hydra.sweep.dir` names, if the user set it."""
    group = "sweep" if sweeping else "run"
    if _settings(config)[group]["dir"] == _settings(usual)[group]["dir"]:
        return None
    try:
        return str(config.hydra[group].dir)
    except OmegaConfBaseException as error:
        raise InputError(
            f"hydra.{group}.dir: {str(error).splitlines()[0]}. Give out=DIR."
        ) from error


def _settings(config: DictConfig) -> Any:
    return OmegaConf.to_container(config.hydra, resolve=False)


def _changed(own: Any, usual: Any, prefix: str = "") -> Iterator[str]:
    if isinstance(own, Mapping) and isinstance(usual, Mapping):
        for key in {**usual, **own}:
            yield from _changed(own.get(key), usual.get(key), f"{prefix}{key}.")
    elif own != usual:
        yield prefix[:-1]


def _within(key: str, groups: tuple[str, ...]) -> bool:
    return any(key == group or key.startswith(f"{group}.") for group in groups)
