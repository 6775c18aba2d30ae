"""Teach Hydra to read our config folders, and those of users."""

from pathlib import Path
from typing import Any, ClassVar

import yaml
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.common import catalog
from simstudy.common.errors import InputError
from simstudy.readers.sources import read_text

PLUGIN_GROUPS = ("models", "estimators")


class StudyConfigSource(FileConfigSource):
    """Hydra's source of config files, with three conveniences.

    A file may have any common encoding. A study may set top-level keys without a package header,
    and list models and estimators by name without a defaults list. And the dotted name of a
    function counts as the config of an estimator.
    """

    # Each file is read once per command, so that an edit cannot come between two jobs of a sweep.
    text_cache: ClassVar[dict[Path, str]] = {}

    @staticmethod
    def scheme() -> str:
        return "simstudy"

    def is_config(self, config_path: str) -> bool:
        return super().is_config(config_path) or bool(self._build_function_entry(config_path))

    def load_config(self, config_path: str) -> ConfigResult:
        content = self._build_function_entry(config_path)
        header: dict[str, str | None] = {"package": None}
        if content is None:
            file = Path(self.path, self._normalize_file_name(config_path))
            if file not in self.text_cache:
                self.text_cache[file] = read_text(file)
            text = self.text_cache[file]
            content = _parse_yaml(file, text)
            header = self._get_header_dict(text[:512])
            if config_path.startswith("study/"):
                header["package"] = header["package"] or "_global_"
                _move_names_to_defaults(content)
        return ConfigResult(
            config=OmegaConf.create(content),
            path=f"{self.scheme()}://{self.path}",
            provider=self.provider,
            header=header,
        )

    def _build_function_entry(self, config_path: str) -> dict[str, Any] | None:
        # Only the packaged folder offers functions. It is searched last, so any file comes first.
        if Path(self.path) != catalog.CONF or super().is_config(config_path):
            return None
        group, _, name = config_path.removesuffix(".yaml").partition("/")
        return catalog.make_function_entry(group, name)


def _move_names_to_defaults(study: dict[str, Any]) -> None:
    """Rewrite `models: [a, b]` as the entry of the defaults list that Hydra expects."""
    for group in PLUGIN_GROUPS:
        if isinstance(study.get(group), list | str):
            names = study.pop(group)
            study.setdefault("defaults", []).append({f"override /{group}": names})


def _parse_yaml(file: Path, text: str) -> dict[Any, Any]:
    try:
        # OmegaConf would take a lone word for a key, so the kind of document is checked first.
        nodes = (event for event in yaml.parse(text) if isinstance(event, yaml.NodeEvent))
        is_mapping = isinstance(next(nodes, None), yaml.MappingStartEvent)
        content = OmegaConf.to_container(OmegaConf.create(text)) if is_mapping else None
    except (yaml.YAMLError, OmegaConfBaseException) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{file}, line {mark.line + 1}" if mark else file
        cause = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError(
            f"{place}: not valid YAML: {cause}. Check the quotes, and indent with spaces."
        ) from error
    if not isinstance(content, dict):
        raise InputError(f"{file}: it holds no settings. Write lines of `key: value`.")
    return content
