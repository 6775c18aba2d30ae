"""The report's Design section, which has enough for the methods section of a paper."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from simstudy.common.text import format_count, format_label, format_range, shorten_key
from simstudy.design.grid import as_text
from simstudy.results import dimensions
from simstudy.results.cells import Cell
from simstudy.results.frames import ResultFrames
from simstudy.store.manifest import FACTORY_KEY, FORMAT2_SOURCE_KEY, SOURCE_KEY, Manifest
from simstudy.tables.document import Row, Section, make_flat_table

_MAX_LISTED_VALUES = 24
# A manifest identifies a model or an estimator by these entries and by its parameters.
_NOT_PARAMETERS = (
    "_target_",
    "function",
    "truth",
    "params",
    SOURCE_KEY,
    FORMAT2_SOURCE_KEY,
    FACTORY_KEY,
)


def describe_design(results: ResultFrames, cells: Sequence[Cell]) -> Section | None:
    if not cells:
        return None
    manifests = [run.manifest for run in dict.fromkeys(cell.run for cell in cells)]
    rows = [
        *_describe_models(cells, manifests),
        *_describe_factors(results.keys, cells),
        *_describe_estimators(cells, manifests),
        *_describe_settings(results.keys, cells, manifests),
    ]
    text = f"{format_count(len(cells), 'cell')}."
    if all(manifest.simulated for manifest in manifests):
        text += (
            " Within a cell every estimator sees the same data sets, and cells of one model and n "
            "use common random numbers."
        )
    return Section("Design", [text], [make_flat_table("design", "", ["", "name", "values"], rows)])


def _describe_models(cells: Sequence[Cell], manifests: Sequence[Manifest]) -> Iterator[Row]:
    cells_by_model: dict[str, list[Cell]] = defaultdict(list)
    for cell in cells:
        # In an imported file, a column named "model" is just one of the user's factors.
        model = cell.key.get("model", "") if cell.run.manifest.simulated else ""
        cells_by_model[model].append(cell)
    for model, its_cells in cells_by_model.items():
        phrases = [
            _describe_code("models", model, manifests),
            _describe_truths(its_cells),
            _describe_control_orders(its_cells),
        ]
        description = "; ".join(phrase for phrase in phrases if phrase)
        yield ["model", model or "imported results", description]


def _describe_truths(cells: Sequence[Cell]) -> str:
    truths = {float(f"{cell.truth:.7g}") for cell in cells if cell.truth is not None}
    return f"θ = {_list_values(sorted(truths))}" if truths else "θ is unknown"


def _describe_control_orders(cells: Sequence[Cell]) -> str:
    """Say in which order the controls were added, where the run chose that by their strength."""
    orders = set()
    for cell in cells:
        manifest = cell.run.manifest
        by_strength = "strongest" in (manifest.settings.order, cell.key.get("order"))
        if by_strength and cell.key.get("q"):
            unit = manifest.unit[cell.entry(cell.estimators[0]).unit]
            orders.add(", ".join(map(str, unit.order)))
    # A single control has no order to speak of.
    if orders <= {"1"}:
        return ""
    return f"controls in the order {' or '.join(sorted(orders))}"


def _describe_factors(keys: Sequence[str], cells: Sequence[Cell]) -> Iterator[Row]:
    for key in keys:
        if key != "model":
            levels = dimensions.list_levels(key, cells)
            values = _list_values(cells[0].shown_levels[key, level] for level in levels)
            yield ["factor" if len(levels) > 1 else "fixed", shorten_key(key), values]


def _describe_estimators(cells: Sequence[Cell], manifests: Sequence[Manifest]) -> Iterator[Row]:
    descriptions = {
        name: _describe_code("estimators", name, manifests)
        for name in dimensions.list_estimators(cells)
    }
    if undescribed := [name for name, text in descriptions.items() if not text]:
        yield ["estimators" if len(undescribed) > 1 else "estimator", "", ", ".join(undescribed)]
    for name, text in descriptions.items():
        if text:
            yield ["estimator", name, text]


def _describe_settings(
    keys: Sequence[str], cells: Sequence[Cell], manifests: Sequence[Manifest]
) -> Iterator[Row]:
    yield ["run", "m", format_range({m for cell in cells for m in cell.attempted.values()})]
    for setting in ("seed", "level", "null_value"):
        values = _list_values(getattr(manifest.settings, setting) for manifest in manifests)
        # A setting that is also a key has been listed among the factors.
        if values and setting not in keys:
            yield ["run", setting.replace("_", " "), values]
    # The settings name a reference even where it applies to no model.
    if references := _list_values(cell.reference for cell in cells):
        yield ["run", "reference", references]


def _describe_code(group: str, name: str, manifests: Sequence[Manifest]) -> str:
    """Say what one of the "models" or "estimators" is, with the parameters that never vary."""
    entries = [getattr(manifest, group) for manifest in manifests]
    identities = [_flatten_identity(entry[name]) for entry in entries if name in entry]
    if not identities:
        return ""
    factors = {factor for manifest in manifests for factor in manifest.factors}
    first, *others = identities
    fixed = []
    for parameter, value in first.items():
        if parameter in _NOT_PARAMETERS or parameter in factors or value is None:
            continue
        if all(other.get(parameter) == value for other in others):
            fixed.append(f"{parameter} = {as_text(value)}")
    docstrings = [manifest.descriptions.get(f"{group}.{name}", "") for manifest in manifests]
    what = next(filter(None, docstrings), "").removesuffix(".") or _name_code(first, name)
    return "; ".join(phrase for phrase in (what, ", ".join(fixed)) if phrase)


def _name_code(identity: Mapping[str, object], name: str) -> str:
    """Return the name of the class or function, unless that would tell the reader nothing."""
    code = str(identity.get("function") or str(identity["_target_"]).rpartition(".")[2])
    last_part = code.rpartition(".")[2]
    repeats_name = last_part.replace("_", "").casefold() == name.replace("_", "").casefold()
    return "" if repeats_name or last_part == "<lambda>" else code.removeprefix("__main__.")


def _flatten_identity(identity: Mapping[str, object]) -> dict[str, object]:
    """Put the `params` of a user's function beside the other parameters."""
    params = identity.get("params")
    return {**identity, **params} if isinstance(params, Mapping) else dict(identity)


def _list_values(values: Iterable[object]) -> str:
    texts = [text for text in dict.fromkeys(map(format_label, values)) if text]
    if len(texts) > _MAX_LISTED_VALUES:
        return f"{len(texts):,} values from {texts[0]} to {texts[-1]}"
    return ", ".join(texts)
