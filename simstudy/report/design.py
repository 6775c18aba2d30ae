"""The Design section: enough for the methods section of a paper."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from simstudy.design.grid import as_text
from simstudy.results import dimensions
from simstudy.results.cells import Cell
from simstudy.results.results import Tables
from simstudy.store.manifest import Manifest
from simstudy.tables.document import Entry, Section, flat
from simstudy.text import counted, extent, label, short

_MOST_VALUES = 24
_NOT_PARAMETERS = ("_target_", "source", "function", "truth", "params")


def section(results: Tables, cells: Sequence[Cell]) -> Section | None:
    if not cells:
        return None
    manifests = list({id(cell.run): cell.run.manifest for cell in cells}.values())
    rows: list[list[Entry]] = [*_models(cells, manifests)]
    for key in (key for key in results.keys if key != "model"):
        values = dimensions.order_levels(key, (cell.key[key] for cell in cells))
        rows.append(["factor" if len(values) > 1 else "fixed", short(key), _listed(values)])
    for name in dimensions.list_estimators(cells):
        rows.append(
            [
                "estimator",
                name,
                _built([x.estimators[name] for x in manifests if name in x.estimators], manifests),
            ]
        )
    counts = {count for cell in cells for count in cell.attempted.values()}
    rows.append(["run", "m", extent(counts)])
    for key in ("seed", "level", "null_value", "reference"):
        values = [getattr(manifest.settings, key) for manifest in manifests]
        if key not in results.keys and (said := _listed(values)):
            rows.append(["run", key.replace("_", " "), said])
    text = f"{counted(len(cells), 'cell')}."
    if all(manifest.simulated for manifest in manifests):
        text += (
            " Within a cell every estimator sees the same data sets, and cells of one model and n "
            "use common random numbers."
        )
    table = flat("design", "", ["", "name", "values"], rows)
    return Section("Design", [text], [table])


def _listed(values: Sequence[Any]) -> str:
    texts = list(dict.fromkeys(filter(None, map(label, values))))
    if len(texts) > _MOST_VALUES:
        return f"{len(texts):,} values from {texts[0]} to {texts[-1]}"
    return ", ".join(texts)


def _models(cells: Sequence[Cell], manifests: Sequence[Manifest]) -> Iterator[list[Entry]]:
    by_name: dict[str, list[Cell]] = {}
    for cell in cells:
        by_name.setdefault(
            cell.key.get("model", "") if cell.run.manifest.simulated else "", []
        ).append(cell)
    for name, own in by_name.items():
        truths = sorted({float(f"{cell.truth:.7g}") for cell in own if cell.truth is not None})
        said = [_built([x.models[name] for x in manifests if name in x.models], manifests)]
        said.append(f"θ = {_listed(truths)}" if truths else "θ is unknown")
        orders = {
            ", ".join(map(str, cell.run.manifest.unit[cell.entry(cell.estimators[0]).unit].order))
            for cell in own
            if "strongest" in (cell.run.manifest.settings.order, cell.key.get("order"))
            and cell.key.get("q")
        }
        said += [f"controls in the order {' or '.join(sorted(orders))}"] * bool(orders - {"1"})
        yield ["model", name or "imported results", "; ".join(filter(None, said))]


def _built(identities: Sequence[Mapping[str, Any]], manifests: Sequence[Manifest]) -> str:
    """What it is, with the parameters that no factor and no sweep changes."""
    if not identities:
        return ""
    factors = {name for manifest in manifests for name in manifest.factors}
    first, *others = ({**own, **(own.get("params") or {})} for own in identities)
    fixed = [
        f"{key} = {as_text(value)}"
        for key, value in first.items()
        if key not in (*_NOT_PARAMETERS, *factors) and value is not None
        if all(other.get(key) == value for other in others)
    ]
    what = first.get("function") or first["_target_"].rpartition(".")[2]
    return f"{str(what).removeprefix('__main__.')}{' with ' * bool(fixed)}{', '.join(fixed)}"
