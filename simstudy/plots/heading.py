"""The sentences above every figure, which say what it is based on and what it leaves out."""

from collections.abc import Sequence

from simstudy.plots.request import Request
from simstudy.results import dimensions
from simstudy.results.cells import Cell
from simstudy.results.display_names import DisplayNames
from simstudy.results.results import Tables
from simstudy.text import counted, extent

_MAX_NAMED_ESTIMATORS = 3


def describe_scope(results: Tables, request: Request, names: DisplayNames) -> str:
    """Say what all the cells have in common, and whether a filter has left some out."""
    constant = dimensions.find_constant_keys(request.cells)
    common = {key: value for key, value in constant.items() if key not in request.placed_keys}
    if len(request.estimators) == 1:
        common["estimator"] = request.estimators[0]
    counts = {m for cell in request.cells for m in cell.attempted.values()}
    settings = [*names.format_settings(common), f"m = {extent(counts)}"]
    sentences = [f"{', '.join(settings)}."]

    filters_cells = any(key not in ("estimator", "measure") for key in results.origin.where)
    shown, total = len(request.cells), _count_cells_before_filters(results)
    if filters_cells and shown < total:
        sentences.append(f"{shown:,} of the study's {total:,} cells.")
    if results.partial:
        sentences.append("The run is unfinished.")
    return " ".join(sentences)


def _count_cells_before_filters(results: Tables) -> int:
    cells = set()
    for run in results.origin.runs:
        for series in run.manifest.series:
            key = [value for name, value in series.labels.items() if name != "estimator"]
            cells.add((*run.labels.values(), *key))
    return len(cells)


def describe_failures(cells: Sequence[Cell], names: DisplayNames) -> str:
    """Say how often each estimator failed, since a figure shows only what succeeded."""
    phrases = []
    for estimator in dimensions.list_estimators(cells):
        its_cells = [cell for cell in cells if estimator in cell.estimators]
        tried = sum(cell.tried(estimator) for cell in its_cells)
        successes = [cell.answered(estimator) for cell in its_cells]
        failed = tried - sum(successes)
        if not failed:
            continue
        phrase = f"{names.format_estimator(estimator)} {failed:,} of {tried:,}"
        empty_cells = successes.count(0)
        if 0 < empty_cells < len(its_cells):
            phrase += f" (all in {counted(empty_cells, 'cell')})"
        phrases.append(phrase)
    if not phrases:
        return ""
    unnamed = len(phrases) - _MAX_NAMED_ESTIMATORS
    if unnamed > 0:
        phrases = [*phrases[:_MAX_NAMED_ESTIMATORS], f"some of {counted(unnamed, 'other')}"]
    return f"Failed, and left out: {'; '.join(phrases)}."
