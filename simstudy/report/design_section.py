"""The report's Design section, which has enough for the methods section of a paper."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from simstudy.design.grid import as_text
from simstudy.results import dimensions
from simstudy.results.cells import Cell
from simstudy.results.results import Tables
from simstudy.store.manifest import Manifest
from simstudy.tables.document import Row, Section, flat
from simstudy.text import counted, extent, label, short

_MAX_LISTED_VALUES = 24
# A manifest identifies a model or an estimator by these entries and by its parameters.
_NOT_PARAMETERS = ("_target_", "source", "function", "truth", "params")


def describe_design(results: Tables, cells: Sequence[Cell]) -> Section | None:
    if not cells:
        return None
    manifests = [run.manifest for run in dict.fromkeys(cell.run for cell in cells)]
    rows = [
        *_describe_models(cells, manifests),
        *_describe_factors(results.keys, cells),
        *_describe_estimators(cells, manifests),
        *_describe_settings(results.keys, cells, manifests),
    ]
    text = f"{counted(len(cells), 'cell')}."
    if all(manifest.simulated for manifest in manifests):
        text += (
            " Within a cell every estimator sees the same data sets, and cells of one model and n "
            "use common random numbers."
        )
    return Section("Design", [text], [flat("design", "", ["", "name", "values"], rows)])


def _describe_models(cells: Sequence[Cell], manifests: Sequence[Manifest]) -> Iterator[Row]:
    cells_by_model: dict[str, list[Cell]] = defaultdict(list)
    for cell in cells:
        # In an imported file, a column named "model" is just one of the user's factors.
        model = cell.key.get("model", "") if cell.run.manifest.simulated else ""
        cells_by_model[model].append(cell)
    for model, its_cells in cells_by_model.items():
        identities = [manifest.models[model] for manifest in manifests if model in manifest.models]
        phrases = [
            _describe_identity(identities, manifests),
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
            yield ["factor" if len(levels) > 1 else "fixed", short(key), _list_values(levels)]


def _describe_estimators(cells: Sequence[Cell], manifests: Sequence[Manifest]) -> Iterator[Row]:
    for name in dimensions.list_estimators(cells):
        identities = [
            manifest.estimators[name] for manifest in manifests if name in manifest.estimators
        ]
        yield ["estimator", name, _describe_identity(identities, manifests)]


def _describe_settings(
    keys: Sequence[str], cells: Sequence[Cell], manifests: Sequence[Manifest]
) -> Iterator[Row]:
    yield ["run", "m", extent({m for cell in cells for m in cell.attempted.values()})]
    for setting in ("seed", "level", "null_value", "reference"):
        values = _list_values(getattr(manifest.settings, setting) for manifest in manifests)
        # A setting that is also a key has been listed among the factors.
        if values and setting not in keys:
            yield ["run", setting.replace("_", " "), values]


def _describe_identity(
    identities: Sequence[Mapping[str, object]], manifests: Sequence[Manifest]
) -> str:
    """Name the class or function of a model or estimator, with the parameters that never vary.

    `identities` has its entry in the manifest of each run that used it.
    """
    if not identities:
        return ""
    factors = {factor for manifest in manifests for factor in manifest.factors}
    first, *others = map(_flatten_identity, identities)
    fixed = []
    for name, value in first.items():
        if name in _NOT_PARAMETERS or name in factors or value is None:
            continue
        if all(other.get(name) == value for other in others):
            fixed.append(f"{name} = {as_text(value)}")
    code = first.get("function") or str(first["_target_"]).rpartition(".")[2]
    code_name = str(code).removeprefix("__main__.")
    return f"{code_name} with {', '.join(fixed)}" if fixed else code_name


def _flatten_identity(identity: Mapping[str, object]) -> dict[str, object]:
    """Put the `params` of a user's function beside the other parameters."""
    params = identity.get("params")
    return {**identity, **params} if isinstance(params, Mapping) else dict(identity)


def _list_values(values: Iterable[object]) -> str:
    texts = [text for text in dict.fromkeys(map(label, values)) if text]
    if len(texts) > _MAX_LISTED_VALUES:
        return f"{len(texts):,} values from {texts[0]} to {texts[-1]}"
    return ", ".join(texts)
