"""From Hydra's command line to a plain config, with Hydra's errors put in our words."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from hydra import version
from hydra._internal.hydra import Hydra
from hydra._internal.sources_registry import SourcesRegistry
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, ValueType
from hydra.core.utils import setup_globals
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy import catalog
from simstudy.cli.arguments import notify
from simstudy.cli.config_source import GROUPS, Source
from simstudy.errors import InputError, missing_extra, suggest

_NEWER_KEYS = ("order", "grid", "measures", "remedies")


class Composer:
    """Composes configs from the user's folder first, and then from the packaged one."""

    def __init__(self, own: Path | None, name: str) -> None:
        self.name, self._roots = name, catalog.roots(own)
        if own is not None and len(self._roots) > 1:
            self._announce_shadows(own)
        version.setbase("1.3")
        setup_globals()  # the resolvers, such as ${now:...}
        Source.texts.clear()
        GlobalHydra.instance().clear()
        search = create_config_search_path(None)
        SourcesRegistry.instance().register(Source)
        for root in self._roots:
            provider = "main" if root == self._roots[0] else "simstudy"
            search.prepend(
                provider, f"{Source.scheme()}://{root}", SearchPathQuery(provider="schema")
            )
        self.hydra = Hydra.create_main_hydra2("simstudy", search)

    def _announce_shadows(self, own: Path) -> None:
        if (own / "config.yaml").exists() and not (own / "manifest.json").exists():
            notify(f"Note: {own / 'config.yaml'} is used instead of the packaged config.")
        for group in ("study", *GROUPS):
            for name in sorted(set(catalog.names(group, own)) & set(catalog.names(group))):
                notify(f"Note: {own / group / name}.yaml is used instead of the packaged {name}.")

    def compose(self, overrides: Sequence[str], mode: RunMode = RunMode.RUN) -> DictConfig:
        with self.explaining(overrides, mode):
            return self.hydra.compose_config(
                self.name, list(map(_settable, overrides)), mode, from_shell=False
            )

    def show(self, overrides: Sequence[str], part: str, package: str | None, resolve: bool) -> None:
        with self.explaining(overrides):
            self.hydra.show_cfg(self.name, list(map(_settable, overrides)), part, package, resolve)

    @cached_property
    def usual(self) -> DictConfig:
        """Hydra's own settings, as they are if nobody changes them."""
        return self.hydra.compose_config(None, [], RunMode.RUN, from_shell=False)

    def parse(self, overrides: Sequence[str]) -> list[Override]:
        parser, parsed = OverridesParser.create(self.hydra.config_loader), []
        for override in overrides:
            try:
                parsed += parser.parse_overrides([override])
            except HydraException as error:
                raise InputError(
                    f"{override}: not understood: {str(error).splitlines()[0]}. Write key=value, "
                    "and put quotes around a value with unusual characters, as in \"key='a&b'\"."
                ) from error
        return parsed

    def listing(self, override: Override) -> str:
        """Outside a sweep, `models=glob(...)` lists the models that match."""
        if (
            override.value_type is not ValueType.GLOB_CHOICE_SWEEP
            or override.key_or_group not in GROUPS
        ):
            return override.input_line or ""
        if not (names := list(override.sweep_string_iterator())):
            raise InputError(f"{override.input_line}: nothing matches. See `simstudy list`.")
        return f"{override.get_key_element()}=[{','.join(names)}]"

    @contextmanager
    def explaining(self, overrides: Sequence[str], mode: RunMode = RunMode.RUN) -> Iterator[None]:
        for override in self.parse(overrides):
            if override.is_sweep_override() and mode is RunMode.RUN:
                key = override.key_or_group
                raise InputError(
                    f"{key}: commas make a sweep. Add --multirun for one; write a list as "
                    f"'{key}=[a,b]', and a large number as 1e6 or 1_000_000."
                )
        try:
            yield
        except InputError:
            raise
        except (HydraException, OmegaConfBaseException, ValueError) as error:
            raise InputError(self._explain(error, overrides, mode)) from error

    def _explain(self, error: Exception, overrides: Sequence[str], mode: RunMode) -> str:
        if isinstance(error, MissingConfigException):
            group, _, name = (error.missing_cfg_file or "").partition("/")
            if group in ("study", *GROUPS):
                known = [x for root in self._roots for x in catalog.names(group, root)]
                return f"{group}: {name!r} is not known. {suggest(name, known)}"
            if group == "hydra" and name.startswith("sweeper/"):
                return "hydra/sweeper: only the basic sweeper can be used. Leave it out."
            if "submitit" in name and "submitit" not in str(error.options):
                return f"hydra/launcher: {missing_extra('slurm', 'hydra-submitit-launcher')}"
        if unknown := re.match(r"Could not override '([^']*)'\.\n", str(error)):
            others = [x for x in overrides if x.partition("=")[0] != unknown[1]]
            if len(others) < len(overrides):
                return _no_such_key(unknown[1], OmegaConf.to_container(self.compose(others, mode)))
        cause = f" {error.__cause__}" if error.__cause__ else ""
        text = f"{error}{cause}".partition("Config search path")[0]
        return f"{' '.join(text.split())} See `simstudy run --help`."


def _settable(override: str) -> str:
    """A factor needs no +, and nor does a key that the config, such as an older run's, lacks."""
    key = override.partition("=")[0]
    return f"++{override}" if key in _NEWER_KEYS or key.startswith("grid.") else override


def _no_such_key(key: str, config: Any) -> str:
    path: list[str] = []
    for part in key.split("."):
        if not isinstance(config, dict) or part not in config:
            break
        config, path = config[part], [*path, part]
    choices = (
        [x for x in config if x not in ("hydra", "_target_")] if isinstance(config, dict) else []
    )
    if len(path) == 1 and path[0] in GROUPS:
        return (
            f"{key}: {part!r} is not in this study. Add {path[0]}={part}. {suggest(part, choices)}"
        )
    cure = f" To add an optional parameter, write +{key}=..." if path and path[0] in GROUPS else ""
    return f"{key}: no such key. {suggest(part, choices)}{cure}"
