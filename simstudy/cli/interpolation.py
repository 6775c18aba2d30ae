"""From a composed config to a plain one."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy import catalog
from simstudy.errors import InputError

Config = dict[str, Any]
_FROM_ENVIRONMENT = re.compile(r"\$\{oc\.env:[^{}]*\}")
# What would not be text if it were typed on the command line. 007 stays text.
_NOT_TEXT = re.compile(r"[-+]?(0|[1-9][\d_]*)?(\.\d*)?([eE][-+]?\d+)?|true|false|null|\[.*\]")


def unresolved(config: DictConfig) -> Config:
    """Without Hydra's own part, which becomes the one that `${hydra:...}` reads."""
    HydraConfig.instance().set_config(config)
    OmegaConf.set_readonly(config.hydra, False)
    ours = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    content = OmegaConf.to_container(ours, resolve=False)
    assert isinstance(content, dict)
    return {str(key): value for key, value in content.items()}


def interpolations(value: Any, path: str = "") -> Iterator[tuple[str, str]]:
    """The key and the text of each."""
    if isinstance(value, Mapping | list):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from interpolations(item, f"{path}{'.' * bool(path)}{key}")
    elif isinstance(value, str) and ("${" in value or value == "???"):
        yield path, value


def resolved(raw: Config, also_used: str = "") -> Config:
    """Less the helper keys that only serve interpolations, here or in `also_used`."""
    found = list(interpolations(raw))
    used = " ".join([also_used, *(text for _, text in found)])
    helpers = [
        key
        for key in raw.keys() - catalog.defaults().keys()
        if re.search(rf"(\$\{{\s*\.*|oc\.select:\s*){re.escape(key)}[\s.,}}\[]", used)
    ]
    content: Any = raw
    if found:
        try:
            config = OmegaConf.create(raw)
            for key, text in found:
                if _FROM_ENVIRONMENT.fullmatch(text) and key != "out":
                    OmegaConf.update(config, key, _typed(OmegaConf.select(config, key)))
            content = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
        except OmegaConfBaseException as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"{error.full_key}: {cause}. Give it a value.") from error
    return {key: value for key, value in content.items() if key not in helpers}


def _typed(text: Any) -> Any:
    """The environment holds only text."""
    if not (isinstance(text, str) and _NOT_TEXT.fullmatch(text.strip()) and text.strip()):
        return text.replace("${", r"\${") if isinstance(text, str) else text
    return OmegaConf.from_dotlist([f"value={text.strip()}"]).value
