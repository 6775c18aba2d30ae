"""Turn a composed config into a plain dict, with interpolations such as ${seed} resolved."""

import re
from collections.abc import Mapping
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.common import catalog
from simstudy.common.errors import InputError

Config = dict[str, Any]
"""The keys of a run with the values that the user gave, which have not been checked yet."""

_MANDATORY_VALUE = "???"
_ENVIRONMENT_VARIABLE = re.compile(r"\$\{oc\.env:[^{}]*\}")
# This matches what Hydra would not read as text on the command line. 007 stays text.
_NUMBER_FLAG_OR_LIST = re.compile(
    r"[-+]?(0|[1-9][\d_]*)?(\.\d*)?([eE][-+]?\d+)?|true|false|null|\[.*\]"
)
# A config that is older than these keys may use their names for values that it interpolates.
_LATER_KEYS = {"steps", "scores", "timeout", "redo", "title"}


def split_off_hydra(config: DictConfig) -> Config:
    """Return our part of the config, and make Hydra's part the one that ${hydra:...} reads."""
    HydraConfig.instance().set_config(config)
    OmegaConf.set_readonly(config.hydra, False)
    ours = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    return _to_dict(ours, resolve=False)


def find_interpolations(value: object, path: str = "") -> dict[str, str]:
    """Return the text of every value that needs resolving, by its dotted key."""
    if isinstance(value, str):
        return {path: value} if "${" in value or value == _MANDATORY_VALUE else {}
    if isinstance(value, list):
        value = dict(enumerate(value))
    interpolations: dict[str, str] = {}
    if isinstance(value, Mapping):
        for key, item in value.items():
            interpolations |= find_interpolations(item, f"{path}.{key}" if path else str(key))
    return interpolations


def resolve_config(config: Config, hydra_yaml: str = "") -> Config:
    """Resolve the interpolations, and drop the user's own keys that exist only to serve them.

    Such a key may also be used in Hydra's settings, which are given as `hydra_yaml`. Any other
    unknown key stays, so that it is reported as a mistake later.
    """
    interpolations = find_interpolations(config)
    resolved = _resolve(config, interpolations) if interpolations else config
    references = " ".join([hydra_yaml, *interpolations.values()])
    known_keys = catalog.read_defaults().keys() - _LATER_KEYS
    return {
        key: value
        for key, value in resolved.items()
        if key in known_keys or not _is_referred_to(key, references)
    }


def _is_referred_to(key: str, text: str) -> bool:
    start = r"(\$\{\s*\.*|oc\.select:\s*)"
    end = r"[\s.,}\[]"
    return bool(re.search(start + re.escape(key) + end, text))


def _resolve(config: Config, interpolations: Mapping[str, str]) -> Config:
    try:
        node = OmegaConf.create(config)
        for key, text in interpolations.items():
            if _ENVIRONMENT_VARIABLE.fullmatch(text) and key != "out":  # A folder may be named 1.
                OmegaConf.update(node, key, _parse_environment_value(OmegaConf.select(node, key)))
        return _to_dict(node, resolve=True)
    except OmegaConfBaseException as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{error.full_key}: {cause}. Give it a value.") from error


def _parse_environment_value(value: object) -> object:
    """Give a variable's text the type that it would have on the command line."""
    if not isinstance(value, str):
        return value
    text = value.strip()
    if text and _NUMBER_FLAG_OR_LIST.fullmatch(text):
        return OmegaConf.from_dotlist([f"value={text}"]).value
    return value.replace("${", r"\${")  # It must not be resolved a second time.


def _to_dict(config: DictConfig, *, resolve: bool) -> Config:
    content = OmegaConf.to_container(config, resolve=resolve, throw_on_missing=resolve)
    assert isinstance(content, dict)
    return {str(key): value for key, value in content.items()}
