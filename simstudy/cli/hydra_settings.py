"""Handle the settings under the key `hydra`, which people who know Hydra set out of habit.

We use Hydra's parts rather than its main loop, so not all of them apply. Each setting that the user
changed is honoured, refused, or reported as having no effect. None is ignored in silence.
"""

import os
from collections.abc import Iterator, Mapping, Sequence

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.cli.console import notify
from simstudy.common.errors import InputError

_BUILT_IN_PLUGINS = "hydra._internal.core_plugins."
# These are honoured, or are only Hydra's own records.
_SETTINGS_WITHOUT_NOTE = (
    "env",
    "help",
    "hydra_help",
    "job.config",
    "job.config_name",
    "job.env_copy",
    "job.env_set",
    "job.name",
    "job.override_dirname",
    "mode",
    "overrides",
    "run.dir",
    "runtime",
    "searchpath",
    "sweep.dir",
)
_SWEEP_GROUPS = ("launcher", "sweeper", "callbacks")
_REASONS_FOR_NO_EFFECT = {
    "sweep.subdir": "a job's folder is named after its values",
    "job.chdir": "a run stays in the working directory",
    "output_subdir": "config.yaml in the run folder holds the config",
}


def uses_built_in(config: DictConfig, plugin: str) -> bool:
    """Return whether the "launcher" or the "sweeper" is the basic one that comes with Hydra."""
    return str(config.hydra[plugin].get("_target_", "")).startswith(_BUILT_IN_PLUGINS)


def apply_hydra_settings(config: DictConfig, defaults: DictConfig, *, is_sweep: bool) -> None:
    """Set the environment variables that the config asks for, and report what has no effect."""
    if is_sweep and not uses_built_in(config, "sweeper"):
        raise InputError(
            "hydra/sweeper: only the basic sweeper can be used, because a study has no single "
            "value to optimise. Leave it out, and list the values, as in key=a,b or "
            '"grid.key=[a,b]".'
        )
    changed = _list_changed_settings(config, defaults)
    notes = [_explain_no_effect(config, key, is_sweep) for key in changed]
    notes.append(_explain_unused_folder(config, changed, is_sweep))
    if is_sweep and str(config.hydra.mode).endswith(".RUN"):
        notes.append("--multirun overrides hydra.mode=RUN.")
    for note in sorted(set(filter(None, notes))):
        notify(f"Note: {note}")
    os.environ.update({str(name): str(value) for name, value in config.hydra.job.env_set.items()})


def _explain_no_effect(config: DictConfig, key: str, is_sweep: bool) -> str | None:
    if any(key == name or key.startswith(f"{name}.") for name in _SETTINGS_WITHOUT_NOTE):
        return None
    group = key.partition(".")[0]
    if group in _SWEEP_GROUPS:
        if is_sweep:
            return None
        return f"hydra.{group} applies only to a sweep, so this runs here. Add --multirun."
    if key in ("job.chdir", "output_subdir") and not OmegaConf.select(config.hydra, key):
        return None  # Turning these off asks for what happens anyway.
    if key in _REASONS_FOR_NO_EFFECT:
        return f"hydra.{key} has no effect: {_REASONS_FOR_NO_EFFECT[key]}. Leave it out."
    return f"hydra.{group} has no effect: simstudy keeps no log of its own. Leave it out."


def _explain_unused_folder(
    config: DictConfig, changed: Sequence[str], is_sweep: bool
) -> str | None:
    relevant, irrelevant = ("sweep.dir", "run.dir") if is_sweep else ("run.dir", "sweep.dir")
    if relevant in changed and config.get("out") is not None:
        return f"out is used in place of hydra.{relevant}. Give only one."
    if irrelevant in changed and relevant not in changed:
        kind = "sweep" if is_sweep else "single run"
        return f"hydra.{irrelevant} does not apply to a {kind}. Give out=DIR."
    return None


def find_hydra_folder(config: DictConfig, defaults: DictConfig, *, is_sweep: bool) -> str | None:
    """Return the folder that `hydra.run.dir` or `hydra.sweep.dir` names, if the user set it."""
    group = "sweep" if is_sweep else "run"
    if f"{group}.dir" not in _list_changed_settings(config, defaults):
        return None
    try:
        return str(config.hydra[group].dir)
    except OmegaConfBaseException as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"hydra.{group}.dir: {cause}. Give out=DIR.") from error


def _list_changed_settings(config: DictConfig, defaults: DictConfig) -> list[str]:
    """Return the dotted keys under `hydra` whose values differ from the defaults."""
    given = OmegaConf.to_container(config.hydra, resolve=False)
    default = OmegaConf.to_container(defaults.hydra, resolve=False)
    return list(_list_changed_keys(given, default))


def _list_changed_keys(value: object, default: object, path: str = "") -> Iterator[str]:
    if isinstance(value, Mapping) and isinstance(default, Mapping):
        for key in {**default, **value}:
            child_path = f"{path}.{key}" if path else str(key)
            yield from _list_changed_keys(value.get(key), default.get(key), child_path)
    elif value != default:
        yield path
