"""Compare estimators, or the values of a factor, with a baseline. This is `Results.compare`."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum

import pandas as pd

from simstudy.common import checks
from simstudy.common.errors import InputError, Notice
from simstudy.common.text import format_count, format_label
from simstudy.measures.definitions import Value
from simstudy.results import dimensions, targets
from simstudy.results.cells import Cell
from simstudy.results.cells import list_cells as read_cells
from simstudy.results.frames import ResultFrames, resolve_column
from simstudy.results.pairing import Series, pair_up
from simstudy.results.resampled import restore_key_types


class _Caveat(Enum):
    """What the user is told about some of the comparisons."""

    ONLY_KEPT = "only the kept replications could be used. Run with keep=all to use every one"
    FAILURES = "some replications gave no value, and only those with both values are used"
    NOT_PAIRED = (
        "the two sides have no replication ids in common, so they are taken as independent. If "
        "they share data sets, summarize the file with the column of ids as `replication`"
    )
    HEAVY_TAIL = "a side is heavy-tailed, so there is no MCSE"
    ZERO_BASELINE = "the baseline is 0, so there is no ratio"


def compare(
    results: ResultFrames, measure: object, against: Mapping[str, object], ratio: bool
) -> pd.DataFrame:
    """Check the arguments, which `Results.compare` documents, and make every comparison."""
    ratio = checks.flag("ratio", ratio)
    key, baseline = _parse_baseline(results, against)
    results, measures = targets.select_measures(results, checks.one_or_more("measure", measure))
    cells = read_cells(results)
    for name in measures:
        if not cells[0].measure(name).inputs:
            raise InputError(
                f"measure: {name} cannot be paired replication by replication. Choose another."
            )

    rows = []
    caveat_counts: Counter[_Caveat] = Counter()
    for series, base in _match_with_baseline(cells, key, baseline):
        for name in measures:
            if all((side.estimator, name) in side.cell.values for side in (series, base)):
                value, caveats = _compare_series(series, base, name, ratio)
                caveat_counts.update(caveats)
                labels = {**series.cell.key, "estimator": series.estimator, "measure": name}
                rows.append(labels | {"value": value.value, "mcse": value.mcse, "m": value.m})
    if not rows:
        raise InputError(
            f"{key}: nothing can be compared with {baseline}, because no other result with "
            f"{' or '.join(measures)} differs from it in {key} alone. Choose another baseline."
        )
    for caveat, count in caveat_counts.items():
        message = f"In {count:,} of {format_count(len(rows), 'comparison')}, {caveat.value}."
        warnings.warn(message, Notice, stacklevel=3)
    return restore_key_types(pd.DataFrame(rows), results)


def _parse_baseline(results: ResultFrames, against: Mapping[str, object]) -> tuple[str, str]:
    """Return the full name of the key, and the label of its baseline value."""
    values = [value for given in against.values() for value in checks.as_list(given)]
    if len(against) != 1 or len(values) != 1:
        raise InputError(
            "against: give exactly one baseline, as in estimator='crude' or n=10. To compare "
            "within a part of the results, select that part first."
        )
    (name,) = against
    key = resolve_column(name, name, [*results.keys, "estimator"])
    (baseline,) = results.narrowed({key: values}).origin.where[key]
    return key, baseline


def _match_with_baseline(
    cells: Sequence[Cell], key: str, baseline: str
) -> Iterator[tuple[Series, Series]]:
    """Yield each series with the one that differs from it only in having the baseline for `key`."""
    matching_keys = [name for name in (*dimensions.list_factors(cells), "estimator") if name != key]

    baselines: dict[dimensions.Combination, Series] = {}
    others: list[tuple[dimensions.Combination, Series]] = []
    for cell in cells:
        for estimator in cell.estimators:
            labels = {**cell.key, "estimator": estimator}
            combination = dimensions.get_combination(matching_keys, labels)
            if format_label(labels[key]) == baseline:
                baselines[combination] = Series(cell, estimator)
            else:
                others.append((combination, Series(cell, estimator)))

    unmatched = sum(combination not in baselines for combination, _ in others)
    if 0 < unmatched < len(others):
        message = (
            f"{unmatched:,} of {len(others):,} results are left out, because they have no "
            f"counterpart with {key} = {baseline}."
        )
        warnings.warn(message, Notice, stacklevel=4)
    for combination, series in others:
        if combination in baselines:
            yield series, baselines[combination]


def _compare_series(
    series: Series, base: Series, measure: str, ratio: bool
) -> tuple[Value, list[_Caveat]]:
    sides = (series, base)
    own, of_base = (side.cell.value(side.estimator, measure) for side in sides)
    caveats = []
    if _share_replication_ids(series, base):
        pair = pair_up(series, base, measure)
        value, *weights = _combine(pair.first.value, pair.second.value, ratio)
        result = Value(value, pair.compute_mcse(*weights), pair.m)
        divisor = pair.second.value
        kept = min(len(side.cell.rows(side.estimator)) for side in sides)
        if kept < min(side.cell.attempted[side.estimator] for side in sides):
            caveats.append(_Caveat.ONLY_KEPT)
        if pair.m < kept:
            caveats.append(_Caveat.FAILURES)
    else:
        value, own_weight, base_weight = _combine(own.value, of_base.value, ratio)
        mcse = math.hypot(own_weight * own.mcse, base_weight * of_base.mcse)
        result = Value(value, mcse, min(own.m, of_base.m))
        divisor = of_base.value
        caveats.append(_Caveat.NOT_PAIRED)
    if ratio and divisor == 0:
        caveats.append(_Caveat.ZERO_BASELINE)
    if own.heavy_tail or of_base.heavy_tail:
        caveats.append(_Caveat.HEAVY_TAIL)
        result = result._replace(mcse=math.nan)
    return result, caveats


def _share_replication_ids(series: Series, base: Series) -> bool:
    ids = []
    for cell, estimator in (series, base):
        cell.require_kept(estimator)
        ids.append(cell.rows(estimator).index)
        if ids[-1].empty:
            raise InputError(
                "results: no replications were kept, so none can be paired. Run with keep above 0."
            )
    return series.cell.paired and base.cell.paired and not ids[0].intersection(ids[1]).empty


def _combine(value: float, baseline: float, ratio: bool) -> tuple[float, float, float]:
    """Return the difference or the ratio, and its derivative in each of the two arguments."""
    if not ratio:
        return value - baseline, 1.0, -1.0
    if baseline == 0:
        return math.nan, math.nan, math.nan
    return value / baseline, 1 / baseline, -value / baseline / baseline
