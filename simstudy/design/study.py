"""A config, checked and turned into objects."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from simstudy import catalog, checks
from simstudy.design import limits
from simstudy.design.order import ORDERS
from simstudy.errors import InputError, RunError, suggest
from simstudy.estimators.base import Estimator
from simstudy.measures import until
from simstudy.models.base import Model
from simstudy.plugins import describe, instantiate, plain

P = TypeVar("P", Model, Estimator)


@dataclass(frozen=True)
class Study:
    models: Mapping[str, Model]
    estimators: Mapping[str, Estimator]
    reference: tuple[str, Estimator] | None
    n: tuple[int, ...]
    q: tuple[int | str, ...]
    order: str
    m: int
    seed: int
    level: float
    null_value: float
    until: until.Until | None
    keep: int  # at most m
    claims: bool
    out: Path | None
    report: bool
    workers: int | None
    backend: str
    scheduler: str | None
    config: Mapping[str, Any]  # resolved and plain, enough to run it again anywhere


def build(given: Mapping[str, Any]) -> Study:
    config = _with_defaults("", given, catalog.defaults())
    m = checks.integer("m", config["m"], high=limits.M)
    keep = m if config["keep"] == "all" else _count_or("keep", config["keep"], "all", low=0)
    backend = checks.choice("backend", config["backend"], ("local", "dask"))
    if config["scheduler"] is not None and backend != "dask":
        raise InputError("scheduler: it needs the Dask back end. Add backend=dask.")
    checks.flag("paper_figures", config["paper_figures"])
    models = _plugins("models", config["models"], Model)  # type: ignore[type-abstract]
    for name, model in models.items():
        _check_model(f"models.{name}", model)
    estimators = _plugins("estimators", config["estimators"], Estimator)  # type: ignore[type-abstract]
    resolved = config | {
        "models": {name: describe(model) for name, model in models.items()},
        "estimators": {name: describe(estimator) for name, estimator in estimators.items()},
        "m": m,
        **{key: catalog.defaults()[key] for key in ("out", "workers", "backend", "scheduler")},
    }
    workers = config["workers"]
    return Study(
        models=models,
        estimators=estimators,
        reference=_reference(config["reference"], estimators),
        n=_distinct([checks.integer("n", n, high=limits.N) for n in _listed("n", config["n"])]),
        q=_distinct([_q(q) for q in _listed("q", config["q"])]),
        order=checks.choice("order", config["order"], ORDERS),
        m=m,
        seed=checks.integer("seed", config["seed"], 0),
        level=checks.number("level", config["level"], above=0, below=1),
        null_value=checks.number("null_value", config["null_value"]),
        until=until.parse(config["until"]),
        keep=min(keep, m),
        claims=checks.flag("claims", config["claims"]),
        out=out_folder(config["out"]),
        report=checks.flag("report", config["report"]),
        workers=None if workers is None else checks.integer("workers", workers, 1, limits.WORKERS),
        backend=backend,
        scheduler=None if config["scheduler"] is None else str(config["scheduler"]),
        config=plain(resolved),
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


def _listed(key: str, value: Any) -> list[Any]:
    values = list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]
    if not values or value is None:
        raise InputError(f"{key}: none is chosen. Give one or a list, as in '{key}=[a,b]'.")
    return values


def _distinct(values: list[Any]) -> tuple[Any, ...]:
    return tuple(dict.fromkeys(values))


def _count_or(key: str, value: Any, words: str, low: int = 1) -> int:
    if isinstance(value, str):
        raise InputError(f"{key}: got {value!r}. Give a whole number, or {words}.")
    return checks.integer(key, value, low)


def _q(value: Any) -> int | str:
    return str(value) if value in ("all", "each") else _count_or("q", value, "all, or each")


def _plugins(group: str, chosen: Any, kind: type[P]) -> dict[str, P]:
    """From a name, a list of names, or a mapping of names to objects or config entries."""
    entries: dict[Any, Any] = {}
    for item in _listed(group, None if isinstance(chosen, Mapping) and not chosen else chosen):
        if not isinstance(item, str | Mapping):
            raise InputError(f"{group}: got {item!r}. Give names, or {{name: object}}.")
        entries |= {item: {}} if isinstance(item, str) else item
    for name in entries:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"{group}: {name!r} is not a name. Give text, in quotes if need be.")
    return {name: _plugin(group, name, entry, kind) for name, entry in entries.items()}


def _plugin(group: str, name: str, entry: Any, kind: type[P]) -> P:
    key = f"{group}.{name}"
    if isinstance(entry, Mapping):
        entry = instantiate(key, catalog.complete(group, name, entry))
    elif kind is Estimator and callable(entry) and not isinstance(entry, type):
        entry = instantiate(key, {"_target_": "simstudy.FunctionEstimator", "function": entry})
    if not isinstance(entry, kind):
        raise InputError(
            f"{key}: {entry!r} is not a simstudy.{kind.__name__}. Subclass that, or wrap a "
            f"function in simstudy.Function{kind.__name__}; in YAML, put its keys under its name."
        )
    return entry


def _reference(name: Any, estimators: Mapping[str, Estimator]) -> tuple[str, Estimator] | None:
    """It runs even if the study omits it, so that no row depends on who else takes part."""
    if name is None:
        return None
    checks.choice("reference", name, [*estimators, *catalog.names("estimators")])
    return name, _plugin("estimators", name, estimators.get(name, {}), Estimator)  # type: ignore[type-abstract]


def _check_model(key: str, model: Model) -> None:
    try:
        q = model.q
    except RunError as error:
        raise InputError(f"{key}: {error}") from error
    except Exception as error:
        raise InputError(f"{key}: a trial call raised {error!r}. Mend the model.") from error
    if q > limits.Q:
        raise InputError(f"{key}: q = {q} controls is past the limit of {limits.Q}. Use fewer.")
    for name, check in (("truth", checks.number), ("cost", checks.non_negative)):
        if getattr(model, name) is not None:
            check(f"{key}.{name}", getattr(model, name))
    if model.means is not None:
        checks.vector(f"{key}.means", model.means, q)
    if model.covariance is not None:
        checks.covariance(f"{key}.covariance", model.covariance, q)
