"""Read the run folders of earlier releases, by converting their content to today's format.

All formats have the same random streams, so every folder can be extended.

Format 1 has uncompressed checkpoints without the first results, and it keeps the replications in a
file for each series. Format 2 stores features and outputs by position, where format 3 names them.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

import numpy as np

from simstudy.common.arrays import Array
from simstudy.measures.features import Group
from simstudy.measures.tails import Extremes, keep_largest
from simstudy.store import files
from simstudy.store.files import Json

FORMAT1_PART_ROWS = 250_000
_FORMAT1_KEYS = ("model", "n", "q", "estimator")

_FEATURES = (
    *("deviation", "squared_deviation", "reference_deviation", "reference_squared_deviation"),
    *("error", "squared_error", "reference_squared_error", "relative_error", "variance"),
    *("halfwidth", "covers", "misses_low", "misses_high", "rejects"),
)
# Format 2 has the products of the features within each of these sets, in the order of the pairs.
_MULTIPLIED = ((0, 1, 2, 3), (0, 1, 8), (5, 6), (4,), (7,), (9,))
_PAIRS = sorted({pair for each in _MULTIPLIED for pair in combinations_with_replacement(each, 2)})
_OUTPUTS = ("estimate", "variance", "lower", "upper", "p_value")


def upgrade_manifest(content: Json) -> Json:
    """Return a manifest's content in today's layout. Its `format` still says what it was."""
    if content["format"] == 1:
        content = _manifest_1_to_2(content)
    if content["format"] <= 2:
        content = _manifest_2_to_3(content)
    return content


def _manifest_1_to_2(old: Json) -> Json:
    settings = dict(old["settings"])
    if old["kind"] != "simulation":
        return old | {"settings": settings | {"paired": "--replication=" in old["command"]}}
    settings["switches"] = {key: settings.pop(key) for key in ("claims", "paper_figures")}
    python = old["versions"]["python"].rpartition(".")[0]
    code = {
        f"{group}.{name}": {"exact": description["source"], "python": python}
        for group in ("models", "estimators")
        for name, description in old[group].items()
        if "source" in description
    }
    units = [_unit_1_to_2(unit, settings["level"]) for unit in old["units"]]
    series = [_series_1_to_2(entry, old["estimators"]) for entry in old["series"]]
    return old | {"settings": settings, "code": code, "units": units, "series": series}


def _unit_1_to_2(old: Json, level: float) -> Json:
    cost = None if old["cost"] is None else old["cost"] * old["n"]
    order = list(range(1, len(old["declared_means"])))
    return old | {"level": level, "order": order, "cost": cost}


def _series_1_to_2(old: Json, estimators: Json) -> Json:
    is_function = estimators[old["estimator"]]["_target_"] == "simstudy.FunctionEstimator"
    return {
        **{key: value for key, value in old.items() if key not in _FORMAT1_KEYS},
        "labels": {key: old[key] for key in _FORMAT1_KEYS},
        "unlike_reference": is_function and old["reference"] == "crude",
    }


def _manifest_2_to_3(old: Json) -> Json:
    """An entry's id was also its identity."""
    code = old.get("code", {})
    return old | {
        "code": {key: {"digest": x["exact"], "python": x["python"]} for key, x in code.items()},
        "units": [unit | {"identity": unit["id"]} for unit in old.get("units", ())],
        "series": [entry | {"identity": entry.get("id", "")} for entry in old["series"]],
    }


def upgrade_checkpoint(content: Json) -> Json:
    """Return a checkpoint's content in today's layout.

    A checkpoint is converted only when it is next written, so it may be older than its manifest.
    """
    if "features" in content:
        return content
    drawn, data_sets, sums = content["check"]
    return {
        "features": _FEATURES,
        "pairs": [(_FEATURES[i], _FEATURES[j]) for i, j in _PAIRS],
        "series": {key: _upgrade_series(*parts) for key, parts in content["series"].items()},
        "drawn": drawn,
        "mean_check": [data_sets, sums],
        "probe": _upgrade_probe(*content["probe"]) if content.get("probe") else None,
        "hashes": content.get("hashes", np.empty(0)),
        "terms": {},
        "fatal_calls": [],
        "generation": 0,
    }


def _upgrade_series(finished: Json, last: Json, raw: Iterable[Sequence[Any]] = ()) -> Json:
    return {
        "finished_frames": _upgrade_record(finished),
        "open_frame": _upgrade_record(last),
        "raw": [_upgrade_raw_results(*results) for results in raw],
    }


def _upgrade_record(old: Json) -> Json:
    peak, peak_replication = old.get("peaks", Extremes()[1:])
    return {
        "count": old["count"],
        "nodes": [[start, blocks, _upgrade_moments(*each)] for start, blocks, each in old["nodes"]],
        "extremes": [keep_largest(old["top"]), peak, peak_replication],
        "substudies": old["pseudo"] if "pseudo" in old else old["substudies"],
        "notes": old["notes"],
        "timing": old["seconds"].tolist(),
        "triples": old.get("triples", 0),
    }


def _upgrade_moments(
    origins: Array, counts: Array, means: Array, products: Array, scale: float = 1.0
) -> list[object]:
    if len(counts) < len(Group):  # In format 1 every interval was bounded, and none had a p-value.
        counts, means, products = (
            np.array([*groups, groups[Group.INTERVAL], np.zeros_like(groups[0])])
            for groups in (counts, means, products)
        )
    if products.ndim > 2:  # Format 1 had the whole matrix of products.
        products = products[:, *np.array(_PAIRS).T]
    return [origins, (scale, scale), counts, means, products]


def _upgrade_raw_results(
    start: int, outputs: Array, reference: Array | None, *rest: Any
) -> list[object]:
    notes, seconds, triples, final_only_for_m = rest
    columns = _name_outputs(outputs) | {"reference": reference}
    return [start, columns, notes, seconds.tolist(), triples, final_only_for_m]


def _upgrade_probe(data: Array, outputs: Mapping[str, Array], *rest: object) -> list[object]:
    return [data, {key: _name_outputs(rows) for key, rows in outputs.items()}, *rest]


def _name_outputs(rows: Array) -> dict[str, Array | None]:
    return dict(zip(_OUTPUTS, rows, strict=False))


def find_format1_file(
    folder: Path, labels: Mapping[str, object], series_id: str, part: int
) -> Path:
    """Return the path under which format 1 kept one part of a series' replications."""
    name = "_".join(files.make_slug(str(labels[key]), 30) for key in _FORMAT1_KEYS)
    return folder / "replications" / f"{name}-{files.make_slug(series_id)}-{part:05}.parquet"
