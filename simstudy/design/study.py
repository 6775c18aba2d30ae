"""A config, checked and turned into objects."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simstudy import catalog, checks
from simstudy.checks import one_or_more
from simstudy.design import grid, limits
from simstudy.design.members import Member, members
from simstudy.design.order import ORDERS
from simstudy.errors import InputError, suggest
from simstudy.measures import until
from simstudy.measures.definitions import parse_measures

# They say where and how a run is made, and change no result.
_OF_THE_OCCASION = ("out", "workers", "backend", "scheduler")


@dataclass(frozen=True)
class Study:
    models: Mapping[str, Member]
    estimators: Mapping[str, Member]
    reference: Member | None
    grid: grid.Grid
    n: tuple[int, ...]
    q: Mapping[str, tuple[int | str, ...]]  # by model
    order: str
    m: int
    seed: int
    level: float
    null_value: float
    until: until.Until | None
    keep: int  # at most m
    measures: list[str]
    switches: dict[str, bool]  # the further keys, which are for the papers to read
    out: Path | None
    report: bool
    workers: int | None
    backend: str
    scheduler: str | None
    config: Mapping[str, Any]  # the keys that repeat it, but for its models and estimators


def build(given: Mapping[str, Any]) -> Study:
    defaults = catalog.defaults()
    config = _with_defaults("", given, defaults)
    out = out_folder(config["out"])
    out = out and out.absolute()  # first, for a user's module may change the working directory
    m = checks.integer("m", config["m"], high=limits.M)
    keep = m if config["keep"] == "all" else _count_or("keep", config["keep"], "all", low=0)
    backend = checks.choice("backend", config["backend"], ("local", "dask"))
    if config["scheduler"] is not None and backend != "dask":
        raise InputError("scheduler: it needs the Dask back end. Add backend=dask.")
    scenarios, workers = grid.parse(config["grid"]), config["workers"]
    models = members("models", config["models"])
    estimators = _estimators(config["estimators"], models)
    own = {*Study.__dataclass_fields__}
    repeating = {**config, "m": m, "grid": scenarios.config}
    return Study(
        models=models,
        estimators=estimators,
        reference=_reference(config["reference"], estimators),
        grid=scenarios,
        n=_distinct([checks.integer("n", n, high=limits.N) for n in one_or_more("n", config["n"])]),
        q=_controls(config["q"], models),
        order=checks.choice("order", config["order"], ORDERS),
        m=m,
        seed=checks.integer("seed", config["seed"], 0),
        level=checks.number("level", config["level"], above=0, below=1),
        null_value=checks.number("null_value", config["null_value"]),
        until=until.parse_until(config["until"]),
        keep=min(keep, m),
        measures=parse_measures(config["measures"]),
        switches={key: checks.flag(key, config[key]) for key in defaults if key not in own},
        out=out,
        report=checks.flag("report", config["report"]),
        workers=None if workers is None else checks.integer("workers", workers, 1, limits.WORKERS),
        backend=backend,
        scheduler=None if config["scheduler"] is None else str(config["scheduler"]),
        config=repeating | {key: defaults[key] for key in _OF_THE_OCCASION},
    )


def out_folder(out: Any) -> Path | None:
    if out is None:
        return None
    if isinstance(out, bool) or not isinstance(out, str | Path | int | float) or out == "":
        raise InputError(f"out: got {out!r}. Give the name of a folder.")
    return Path(str(out)).expanduser()


def _with_defaults(prefix: str, given: Any, defaults: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        keys = ", ".join(prefix + key for key in defaults)
        raise InputError(f"{prefix[:-1]}: got {given!r}. Set its keys instead: {keys}.")
    for key in given.keys() - defaults.keys():
        raise InputError(f"{prefix}{key}: no such key. {suggest(key, defaults)}")
    config = {**defaults, **given}
    for key, default in defaults.items():
        if isinstance(default, Mapping):
            nested = {} if config[key] is None else config[key]
            config[key] = _with_defaults(f"{key}.", nested, default)
    return config


def _distinct(values: list[Any]) -> tuple[Any, ...]:
    return tuple(dict.fromkeys(values))


def _count_or(key: str, value: Any, words: str, low: int = 1) -> int:
    if isinstance(value, str) and not value[:1].isdigit():
        raise InputError(f"{key}: got {value!r}. Give a whole number, or {words}.")
    return checks.integer(key, value, low)


def _controls(given: Any, models: Mapping[str, Member]) -> dict[str, tuple[int | str, ...]]:
    """A mapping gives some models a q of their own, and the others its `default`."""
    own = given if isinstance(given, Mapping) else {"default": given}
    known = [*models, "default", *catalog.names("models")]
    for name in own:
        checks.choice("q", name, known)
    chosen = {name: one_or_more("q", own.get(name, own.get("default", "all"))) for name in models}
    return {name: _distinct([_q(q) for q in values]) for name, values in chosen.items()}


def _q(value: Any) -> int | str:
    return str(value) if value in ("all", "each") else _count_or("q", value, "all, or each")


def _estimators(chosen: Any, models: Mapping[str, Member]) -> dict[str, Member]:
    """The default ones are for rows with controls, so a study of `DataModel`s does without them."""
    found, default = members("estimators", chosen), catalog.default_estimators()
    if all(model.whole for model in models.values()) and found.keys() >= set(default):
        found = {name: x for name, x in found.items() if name not in default or x.wraps_function}
        if not found:
            raise InputError(
                "estimators: a DataModel takes no default ones. Give functions of its data set, as "
                "in estimators=[mine.cox]."
            )
    return found


def _reference(name: Any, estimators: Mapping[str, Member]) -> Member | None:
    """It runs even if the study omits it, so that no row depends on who else takes part."""
    if name is None:
        return None
    checks.choice("reference", name, [*estimators, *catalog.names("estimators")])
    return estimators.get(name) or Member("estimators", name, {})
