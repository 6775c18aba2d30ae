"""Compose a config from the command line with Hydra, and reword Hydra's errors for our users.

An *override* is one argument of the form key=value. Hydra applies the overrides to the main config,
after adding the files that it selects from the groups `study`, `models` and `estimators`.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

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

from simstudy.cli.config_source import PLUGIN_GROUPS, StudyConfigSource
from simstudy.cli.console import notify
from simstudy.common import catalog
from simstudy.common.errors import InputError, describe_missing_extra, suggest

_GROUPS = ("study", *PLUGIN_GROUPS)
# The config that an earlier release saved in a run folder lacks these keys.
_KEYS_MISSING_FROM_OLD_CONFIGS = ("order", "grid", "measures", "remedies")


class Composer:
    """Composes configs from the user's folder first, and then from the packaged one."""

    def __init__(self, user_folder: Path | None, config_name: str) -> None:
        self._config_name = config_name
        self._roots = catalog.list_roots(user_folder)
        if user_folder is not None and len(self._roots) > 1:
            _announce_replaced_configs(user_folder)
        self._hydra = _start_hydra(self._roots)

    def compose(self, overrides: Sequence[str], mode: RunMode = RunMode.RUN) -> DictConfig:
        with self.reword_errors(overrides, mode):
            overrides = [_allow_new_key(override) for override in overrides]
            return self._hydra.compose_config(self._config_name, overrides, mode, from_shell=False)

    def show(
        self, overrides: Sequence[str], part: str, package: str | None, *, resolve: bool
    ) -> None:
        """Print the config, as Hydra's --cfg does."""
        with self.reword_errors(overrides, RunMode.RUN):
            overrides = [_allow_new_key(override) for override in overrides]
            self._hydra.show_cfg(self._config_name, overrides, part, package, resolve)

    @cached_property
    def hydra_defaults(self) -> DictConfig:
        """A config with Hydra's own settings at their default values."""
        return self._hydra.compose_config(None, [], RunMode.RUN, from_shell=False)

    def parse(self, overrides: Sequence[str]) -> list[Override]:
        parser = OverridesParser.create(self._hydra.config_loader)
        parsed = []
        for override in overrides:
            try:
                parsed += parser.parse_overrides([override])
            except HydraException as error:
                raise InputError(
                    f"{override}: not understood: {str(error).splitlines()[0]}. Write key=value, "
                    "and put quotes around a value with unusual characters, as in \"key='a&b'\"."
                ) from error
        return parsed

    def expand_glob(self, override: Override) -> str:
        """Turn `models=glob(...)`, which to Hydra is a sweep, into the list of the matches."""
        is_glob = override.value_type is ValueType.GLOB_CHOICE_SWEEP
        if not is_glob or override.key_or_group not in PLUGIN_GROUPS:
            return override.input_line or ""
        names = list(override.sweep_string_iterator())
        if not names:
            raise InputError(f"{override.input_line}: nothing matches. See `simstudy list`.")
        return f"{override.get_key_element()}=[{','.join(names)}]"

    @contextmanager
    def reword_errors(self, overrides: Sequence[str], mode: RunMode) -> Iterator[None]:
        """Check the overrides, and turn any error of Hydra's within the block into our own."""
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
            message = (
                self._explain_missing_config(error)
                or self._explain_unknown_key(error, overrides, mode)
                or _shorten_hydra_error(error)
            )
            raise InputError(message) from error

    def _explain_missing_config(self, error: Exception) -> str | None:
        if not isinstance(error, MissingConfigException):
            return None
        group, _, name = (error.missing_cfg_file or "").partition("/")
        if group in _GROUPS:
            if Path("conf", group, f"{name}.yaml").is_file():
                return f"{group}: {name!r} is in your folder conf. Add --config-dir conf."
            choices = [choice for root in self._roots for choice in catalog.list_names(group, root)]
            return f"{group}: {name!r} is not known. {suggest(name, choices)}"
        if group == "hydra" and name.startswith("sweeper/"):
            return "hydra/sweeper: only the basic sweeper can be used. Leave it out."
        if "submitit" in name and "submitit" not in str(error.options):
            return f"hydra/launcher: {describe_missing_extra('slurm', 'hydra-submitit-launcher')}"
        return None

    def _explain_unknown_key(
        self, error: Exception, overrides: Sequence[str], mode: RunMode
    ) -> str | None:
        match = re.match(r"Could not override '([^']*)'\.\n", str(error))
        if match is None:
            return None
        key = match[1]
        others = [override for override in overrides if override.partition("=")[0] != key]
        if len(others) == len(overrides):
            return None
        # The config without that override shows which keys there are.
        return _suggest_key(key, OmegaConf.to_container(self.compose(others, mode)))


def _announce_replaced_configs(folder: Path) -> None:
    is_run_folder = (folder / "manifest.json").exists()
    if (folder / "config.yaml").exists() and not is_run_folder:
        notify(f"Note: {folder / 'config.yaml'} is used instead of the packaged config.")
    for group in _GROUPS:
        for name in sorted(set(catalog.list_names(group, folder)) & set(catalog.list_names(group))):
            notify(f"Note: {folder / group / name}.yaml is used instead of the packaged {name}.")


def _start_hydra(roots: Sequence[Path]) -> Hydra:
    version.setbase("1.3")
    setup_globals()  # This registers the resolvers, such as ${now:...}.
    StudyConfigSource.text_cache.clear()
    GlobalHydra.instance().clear()
    search_path = create_config_search_path(None)
    SourcesRegistry.instance().register(StudyConfigSource)
    for root in roots:
        provider = "main" if root == roots[0] else "simstudy"
        location = f"{StudyConfigSource.scheme()}://{root}"
        search_path.prepend(provider, location, anchor=SearchPathQuery(provider="schema"))
    return Hydra.create_main_hydra2("simstudy", search_path)


def _allow_new_key(override: str) -> str:
    """Add Hydra's prefix for "set or create" where users should not need it, as for a factor."""
    key = override.partition("=")[0]
    may_be_new = key in _KEYS_MISSING_FROM_OLD_CONFIGS or key.startswith("grid.")
    return f"++{override}" if may_be_new else override


def _shorten_hydra_error(error: Exception) -> str:
    text = f"{error} {error.__cause__ or ''}".partition("Config search path")[0]
    return f"{' '.join(text.split())} See `simstudy run --help`."


def _suggest_key(key: str, config: object) -> str:
    """Follow the dotted key as far as it exists, and suggest what could come next."""
    node = config
    known_parts: list[str] = []
    for part in key.split("."):
        if not isinstance(node, dict) or part not in node:
            break
        node = node[part]
        known_parts.append(part)
    names = list(node) if isinstance(node, dict) else []
    suggestion = suggest(part, [name for name in names if name not in ("hydra", "_target_")])

    if not known_parts or known_parts[0] not in PLUGIN_GROUPS:
        return f"{key}: there is no such key. {suggestion}"
    if len(known_parts) == 1:
        return f"{key}: {part!r} is not in this study. Add {known_parts[0]}={part}. {suggestion}"
    return (
        f"{key}: there is no such key. {suggestion} To add an optional parameter, write +{key}=..."
    )
