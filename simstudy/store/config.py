"""A folder's config.yaml, which repeats its run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from simstudy.errors import InputError
from simstudy.store import files

NAME = "config.yaml"


class _Dumper(yaml.SafeDumper):
    """Writes YAML that Hydra reads back as it was."""

    def represent_data(self, data: Any) -> yaml.Node:
        if isinstance(data, str) and not data.replace(".", "_").isidentifier():
            return self.represent_scalar("tag:yaml.org,2002:str", data, style="'")  # as for 1e3
        return super().represent_data(data)


def write(folder: Path, config: Mapping[str, Any]) -> None:
    options: dict[str, Any] = {
        "sort_keys": False,
        "allow_unicode": True,
        "default_flow_style": None,
    }
    files.write(folder / NAME, yaml.dump(literal(config), Dumper=_Dumper, **options))


def read(folder: Path) -> Any:
    from omegaconf import OmegaConf  # slow to import

    try:
        return OmegaConf.to_container(OmegaConf.load(folder / NAME), resolve=True)
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise InputError(f"{folder / NAME} cannot be read: {error}. Restore it.") from error


def literal(value: Any) -> Any:
    """Escape what Hydra would take for an interpolation."""
    if isinstance(value, Mapping):
        return {key: literal(item) for key, item in value.items()}
    if isinstance(value, list):
        return [literal(item) for item in value]
    return value.replace("${", r"\${") if isinstance(value, str) else value
