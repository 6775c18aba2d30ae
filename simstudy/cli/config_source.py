"""How Hydra reads our config folders, and a user's."""

from pathlib import Path
from typing import Any, ClassVar

import yaml
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy import catalog
from simstudy.errors import InputError
from simstudy.readers.decoding import read_text

GROUPS = ("models", "estimators")


class Source(FileConfigSource):
    """Hydra's file source, but in any common encoding, and with studies written plainly.

    A study sets top-level keys without a package header, and may list models and estimators by
    name without a defaults list.
    """

    # Each file is read once in a command, so that an edit cannot come between two of its jobs.
    texts: ClassVar[dict[Path, str]] = {}

    def _function(self, config_path: str) -> dict[str, Any] | None:
        """The entry for a function's dotted name. The packaged folder is searched last."""
        group, _, name = config_path.removesuffix(".yaml").partition("/")
        if Path(self.path) != catalog.CONF or super().is_config(config_path):
            return None
        return catalog.function_entry(group, name)

    def is_config(self, config_path: str) -> bool:
        return super().is_config(config_path) or bool(self._function(config_path))

    @staticmethod
    def scheme() -> str:
        return "simstudy"

    def load_config(self, config_path: str) -> ConfigResult:
        file = Path(self.path, self._normalize_file_name(config_path))
        if entry := self._function(config_path):
            place = f"{self.scheme()}://{self.path}"
            return ConfigResult(self.provider, place, OmegaConf.create(entry), {"package": None})
        if file not in self.texts:
            self.texts[file] = read_text(file)
        text = self.texts[file]
        content, header = _parse(file, text), self._get_header_dict(text[:512])
        if config_path.startswith("study/"):
            header["package"] = header["package"] or "_global_"
            for group in (x for x in GROUPS if isinstance(content.get(x), list | str)):
                content.setdefault("defaults", []).append(
                    {f"override /{group}": content.pop(group)}
                )
        return ConfigResult(
            config=OmegaConf.create(content),
            path=f"{self.scheme()}://{self.path}",
            provider=self.provider,
            header=header,
        )


def _parse(file: Path, text: str) -> dict[Any, Any]:
    try:
        opening = next((x for x in yaml.parse(text) if isinstance(x, yaml.NodeEvent)), None)
        shaped = isinstance(opening, yaml.MappingStartEvent)
        content = OmegaConf.to_container(OmegaConf.create(text)) if shaped else None
    except (yaml.YAMLError, OmegaConfBaseException) as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError(
            f"{file}{where}: not valid YAML: {cause}. Check the quotes, and indent with spaces."
        ) from error
    if not isinstance(content, dict):
        raise InputError(f"{file}: holds no settings. Write lines of `key: value`.")
    return content
