"""What is different in a run folder of format 1, as version 0.1 wrote it.

Its ids and streams are today's. Its checkpoints are not compressed and hold no probes. It keeps
replications in a file for each series, which a run that goes on puts together by unit.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simstudy.store import files

PART_ROWS = 250_000
_KEYS = ("model", "n", "q", "estimator")
_FUNCTION = "simstudy.FunctionEstimator"


def manifest(old: Mapping[str, Any]) -> dict[str, Any]:
    """The content of its manifest, laid out as in format 2."""
    settings = dict(old["settings"])
    if old["kind"] != "simulation":
        return {**old, "settings": settings | {"paired": "--replication=" in old["command"]}}
    settings["switches"] = {key: settings.pop(key) for key in ("claims", "paper_figures")}
    python = old["versions"]["python"].rpartition(".")[0]
    code = {
        f"{group}.{name}": {"exact": identity["source"], "portable": None, "python": python}
        for group in ("models", "estimators")
        for name, identity in old[group].items()
        if "source" in identity
    }
    return {
        **old,
        "settings": settings,
        "code": code,
        "units": [_unit(unit, settings["level"]) for unit in old["units"]],
        "series": [_series(series, old["estimators"]) for series in old["series"]],
    }


def _unit(old: Mapping[str, Any], level: float) -> dict[str, Any]:
    cost = None if old["cost"] is None else old["cost"] * old["n"]
    order = list(range(1, len(old["declared_means"])))
    return {**old, "level": level, "order": order, "cost": cost}


def _series(old: Mapping[str, Any], estimators: Mapping[str, Any]) -> dict[str, Any]:
    function = estimators[old["estimator"]]["_target_"] == _FUNCTION
    return {
        **{key: value for key, value in old.items() if key not in _KEYS},
        "labels": {key: old[key] for key in _KEYS},
        "unlike_reference": function and old["reference"] == "crude",
    }


def replications_file(folder: Path, labels: Mapping[str, Any], series_id: str, part: int) -> Path:
    name = "_".join(files.slug(str(labels[key]), 30) for key in _KEYS)
    return folder / "replications" / f"{name}-{files.slug(series_id)}-{part:05}.parquet"


def is_replications_file(path: Path) -> bool:
    """Of either format."""
    return bool(re.fullmatch(r".+-[0-9a-f]{16}-\d{5,}\.parquet|none\.parquet", path.name))
