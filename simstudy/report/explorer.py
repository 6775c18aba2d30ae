"""The page's explorer: the summary as data, and the scripts that plot and list it offline."""

import base64
import gzip
import json
import math
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from simstudy.report.contents import Contents
from simstudy.results import dimensions, targets
from simstudy.tables.pivot import format_result
from simstudy.text import label, short

_MOST_VALUES = 100_000  # which keeps the page under 12 MB


def data(contents: Contents) -> str:
    """JSON, packed as `plotly` is."""
    from simstudy.plots.style import looks

    cells, estimators = contents.cells, dimensions.list_estimators(contents.cells)
    leading, present = targets.leading(contents.results, cells), targets.present(cells)
    ordered = [name for name in dict.fromkeys([*leading, *present]) if name in present]
    measures = ordered[: max(1, _MOST_VALUES // (len(cells) * len(estimators)))]
    changing = dimensions.find_varying_keys(cells)
    levels = {
        key: dimensions.order_levels(key, (cell.key[key] for cell in cells)) for key in changing
    }
    rank = {key: {value: at for at, value in enumerate(own)} for key, own in levels.items()}
    content = {
        "keys": [
            {
                "name": short(key),
                "levels": list(map(label, own)),
                "numbers": list((dimensions.convert_to_numbers(key, own) or {}).values()) or None,
                "follows": dimensions.is_determined(key, [x for x in changing if x != key], cells),
            }
            for key, own in levels.items()
        ],
        "estimators": [{"name": name, "colour": x.colour} for name, x in looks(estimators).items()],
        "cells": [[rank[key][cell.key[key]] for key in changing] for cell in cells],
        "measures": [_measure(contents, name, estimators) for name in measures],
        "omitted": len(ordered) - len(measures),
    }
    return _packed(json.dumps(content, separators=(",", ":")).encode())


def _measure(contents: Contents, measure: str, estimators: list[str]) -> dict[str, Any]:
    """A value is [value, MCSE, as shown]; its MCSE is null if it is heavy-tailed."""

    def short_number(number: float, digits: int) -> float | None:
        return float(f"{number:.{digits}g}") if math.isfinite(number) else None

    values = []
    for cell in contents.cells:
        for name in estimators:
            value, mcse, _, heavy = cell.value(name, measure)
            entry = [short_number(value, 8), None if heavy else short_number(mcse, 3)]
            values.append(
                [*entry, str(format_result(cell, name, measure))] if entry[0] is not None else 0
            )
    aims = {targets.target(measure, cell) for cell in contents.cells} - {None}
    return {
        "id": measure,
        "name": targets.measure_name(measure, contents.cells),
        "share": measure in targets.SHARES,
        "targets": sorted(aim for aim in aims if aim is not None),
        "values": values,
    }


def plotly() -> str:
    """Its bundle, found without importing the package; gzipped to a third, and in Base64."""
    spec = find_spec("plotly")
    assert spec is not None and spec.origin is not None
    return _packed(
        Path(spec.origin).with_name("package_data").joinpath("plotly.min.js").read_bytes()
    )


def script() -> str:
    return Path(__file__).with_name("explorer.js").read_text(encoding="utf-8")


def _packed(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, 4, mtime=0)).decode()
