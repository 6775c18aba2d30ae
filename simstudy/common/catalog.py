"""Read the packaged studies, models and estimators in conf/, without importing Hydra."""

import copy
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from simstudy.common.errors import InputError, suggest

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries conf/ inside the package; a checkout has it beside the package.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def list_names(group: str, root: Path = CONF) -> list[str]:
    return sorted(path.stem for path in (root / group).glob("*.yaml"))


@cache
def _read(path: Path) -> dict[str, Any]:
    return dict(yaml.safe_load(path.read_text(encoding="utf-8")))


def _read_choice(group: str, name: object) -> dict[str, Any]:
    if name not in list_names(group):
        raise InputError(f"{group}: {name!r} is not known. {suggest(name, list_names(group))}")
    return copy.deepcopy(_read(CONF / group / f"{name}.yaml"))


def read_entry(group: str, name: str) -> dict[str, Any]:
    """Return the config of one packaged model or estimator."""
    return dict(_read_choice(group, name)[name])


def read_defaults() -> dict[str, Any]:
    """Return every key of a run, with the value it has unless a study sets another."""
    config = copy.deepcopy(_read(CONF / "config.yaml"))
    del config["defaults"]
    return {"models": None, "estimators": None, **config}


def list_default_estimators() -> list[str]:
    groups = (item for item in _read(CONF / "config.yaml")["defaults"] if isinstance(item, dict))
    return next(list(group["estimators"]) for group in groups if "estimators" in group)


def make_function_entry(group: str, name: str) -> dict[str, Any] | None:
    """Return the entry for an estimator given by a dotted name, which is named by its last part."""
    if group != "estimators" or "." not in name or not all(map(str.isidentifier, name.split("."))):
        return None
    return {name.rpartition(".")[2]: {"_target_": "simstudy.FunctionEstimator", "function": name}}


def read_study(name: str) -> dict[str, Any]:
    return {**read_defaults(), **_read_choice("study", name)}


def complete_entry(group: str, name: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Fill in an entry that has no `_target_` from the packaged one of its `like` or its name."""
    parameters = dict(given)
    if "_target_" in parameters:
        return parameters
    if "like" not in parameters and name not in list_names(group):
        raise InputError(
            f"{group}: {name!r} is not known. {suggest(name, list_names(group))} "
            "An entry of your own needs a `_target_` or a `like`."
        )
    return {**read_entry(group, parameters.pop("like", name)), **parameters}


def list_roots(own: Path | None) -> list[Path]:
    """Return the folders that configs come from, the user's first."""
    if own is not None and not own.is_dir():
        raise InputError(f"--config-dir: {own} is not a folder. Name the one that holds models/.")
    return [CONF] if own is None or own.resolve() == CONF else [own.resolve(), CONF]
