"""Say which factors account for the differences between cells.

`tabulate_drivers` is `Results.drivers`: an analysis of variance with one observation per cell. The
sources are fitted in turn: each factor, each pair of factors, and then all that is left. In a
complete grid their order does not matter. Monte Carlo error inflates every sum of squares, so its
expected part is taken out of each. Cells that share random numbers have correlated errors, which
the kept replications reveal. `sparse_design` chooses the sources if most of the grid is missing.

`find_condition` describes some of the cells by a simple condition, such as `n ≤ 20 and rho = 0.9`.
"""

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.common.arrays import Array
from simstudy.common.errors import InputError, Notice
from simstudy.common.text import shorten_key
from simstudy.results import dimensions, measure_traits, sparse_design
from simstudy.results.cells import Cell, list_cells
from simstudy.results.comparison import EstimatorInCell, split_errors
from simstudy.results.frames import ResultFrames

_ROUNDING = 1e-12

_MAX_CLAUSES_IN_CONDITION = 3
_MAX_LEVELS_IN_CLAUSE = 3
# At least this share of the cells that meet a condition must be ones that it is to describe.
_MIN_PRECISION = 2 / 3


class Shares(NamedTuple):
    """The parts of one estimator's variation between cells. They sum to 1."""

    of_factors: dict[tuple[str, ...], float]
    """The share of each factor, and of each pair of factors."""
    other: float
    monte_carlo: float


def tabulate_drivers(results: ResultFrames, measure: object) -> pd.DataFrame:
    if not isinstance(measure, str):
        raise InputError(f"measure: got {measure!r}. Give the name of one measure.")
    results, _ = measure_traits.select_measures(results, measure)
    all_cells = list_cells(results)
    rows = []
    for estimator in dimensions.list_estimators(all_cells):
        cells = [cell for cell in all_cells if math.isfinite(cell.value(estimator, measure).value)]
        if len(cells) < 2:
            _warn(f"{estimator} is left out, because it has {measure} in fewer than two cells.")
            continue
        shares = compute_shares(cells, estimator, measure)
        if sparse_design.is_sparse(cells):
            _warn(
                f"The cells of {estimator} are not a complete grid, so the shares are approximate. "
                "The strongest source is fitted first, and a factor with many values as a curve. "
                "`other` has what the curves miss, and any pair of factors that has no row."
            )
        elif not is_complete_grid(cells):
            _warn(
                f"The cells of {estimator} are not a complete grid. Each source is given what "
                "those before it leave unexplained, so the shares depend on the factors' order."
            )
        if any(cell.value(estimator, measure).heavy_tail for cell in cells):
            _warn(
                f"The {measure} of {estimator} is heavy-tailed in some cells, so the share of "
                "Monte Carlo error may be larger than it appears."
            )
        by_source = [(":".join(factors), share) for factors, share in shares.of_factors.items()]
        by_source += [("other", shares.other), ("monte_carlo", shares.monte_carlo)]
        rows += [(estimator, source, share) for source, share in by_source]
    if not rows:
        raise InputError(
            f"measure: no estimator has {measure} in two or more cells, so there is no variation "
            "to explain. Give the study a grid."
        )
    return pd.DataFrame(rows, columns=["estimator", "source", "share"])


def _warn(message: str) -> None:
    warnings.warn(message, Notice, stacklevel=4)


def is_complete_grid(cells: Sequence[Cell]) -> bool:
    return dimensions.count_combinations(cells) == len(cells)


def compute_shares(cells: Sequence[Cell], estimator: str, measure: str) -> Shares:
    """Decompose a measure that has a value in every cell. A constant one has shares of NaN."""
    factors = dimensions.list_factors(cells)
    sources = [*combinations(factors, 1), *combinations(factors, 2)]
    values = np.array([cell.value(estimator, measure).value for cell in cells])
    if np.ptp(values) <= _ROUNDING * np.abs(values).max():
        return Shares(dict.fromkeys(sources, math.nan), math.nan, math.nan)
    values -= values.mean()
    errors = split_errors([EstimatorInCell(cell, estimator) for cell in cells], measure)
    shared_errors = errors.shared - errors.shared.mean(axis=0)
    total = values @ values
    total_noise = np.sum(shared_errors**2) + errors.own_variances.sum() * (1 - 1 / len(cells))

    # The values and each column of shared errors are decomposed alike.
    columns = np.column_stack([values, shared_errors])
    fitted_sources = sources
    if is_complete_grid(cells):
        parts = _decompose_by_means(cells, sources, columns)
    elif sparse_design.is_sparse(cells):
        regressors = sparse_design.choose_sources(cells, values)
        fitted_sources, parts = list(regressors), _project(regressors.values(), columns)
    else:
        parts = _decompose_by_projection(cells, sources, columns)
    observed, noise = np.zeros((2, len(fitted_sources) + 1))
    for position, part in enumerate(parts):
        observed[position] = part.sums_of_squares[0]
        noise[position] = part.sums_of_squares[1:].sum() + errors.own_variances @ part.leverages
    observed[-1] = total - observed.sum()  # The last place is that of `other`.
    noise[-1] = total_noise - noise.sum()

    # A source can fall short of its expected noise by chance, so the rest are scaled to fit.
    monte_carlo = min(1.0, float(total_noise / total))
    signal = observed - noise
    signal[signal < _ROUNDING * total] = 0
    shares = signal * (1 - monte_carlo) / signal.sum() if signal.any() else signal
    *of_factors, other = shares.tolist()
    share_of = dict(zip(fitted_sources, of_factors, strict=True))
    in_order = {source: share_of[source] for source in sources if source in share_of}
    return Shares(in_order, other, monte_carlo)


class _Part(NamedTuple):
    """What one source adds to the mean and to the sources before it."""

    sums_of_squares: Array
    """One for each of the columns that are decomposed."""
    leverages: Array
    """For each cell, the share of its own error variance that goes to this source."""


def _number_groups(cells: Sequence[Cell], factors: tuple[str, ...]) -> Array:
    """Number the combinations of these factors' levels from 0, and return each cell's number."""
    numbers: dict[dimensions.Combination, int] = {}
    combined = (dimensions.get_combination(factors, cell.key) for cell in cells)
    return np.array([numbers.setdefault(each, len(numbers)) for each in combined])


def _decompose_by_means(
    cells: Sequence[Cell], sources: Sequence[tuple[str, ...]], columns: Array
) -> Iterator[_Part]:
    """Decompose centred columns in a complete grid, in a time that is linear in the cells."""
    main_effects: dict[str, _Part] = {}
    for factors in sources:
        groups = _number_groups(cells, factors)
        totals = np.zeros((groups.max() + 1, columns.shape[1]))
        np.add.at(totals, groups, columns)
        sums_of_squares = np.sum(totals**2, axis=0) * len(totals) / len(cells)
        leverages = np.full(len(cells), (len(totals) - 1) / len(cells))
        if len(factors) == 1:
            main_effects[factors[0]] = _Part(sums_of_squares, leverages)
        else:
            sums_of_squares -= sum(main_effects[name].sums_of_squares for name in factors)
            leverages -= sum(main_effects[name].leverages for name in factors)
        yield _Part(sums_of_squares, leverages)


def _decompose_by_projection(
    cells: Sequence[Cell], sources: Sequence[tuple[str, ...]], columns: Array
) -> Iterator[_Part]:
    """Decompose centred columns by least squares, in the order of the sources."""

    def make_indicators(factors: tuple[str, ...]) -> Array | None:
        groups = _number_groups(cells, factors)
        return np.eye(groups.max() + 1)[groups] if groups.max() + 1 < len(cells) else None

    return _project(map(make_indicators, sources), columns)


def _project(all_regressors: Iterable[Array | None], columns: Array) -> Iterator[_Part]:
    """Fit each source's regressors in turn. None stands for a source that tells all cells apart."""
    fitted = np.full((len(columns), 1), 1 / math.sqrt(len(columns)))  # An orthonormal basis so far.
    for regressors in all_regressors:
        if regressors is None:  # It explains all that is left, which needs no basis.
            residuals = columns - fitted @ (fitted.T @ columns)
            yield _Part(np.sum(residuals**2, axis=0), 1 - np.sum(fitted**2, axis=1))
            return
        basis = sparse_design.find_new_directions(regressors, fitted)
        yield _Part(np.sum((basis.T @ columns) ** 2, axis=0), np.sum(basis**2, axis=1))
        fitted = np.hstack([fitted, basis])


class Condition(NamedTuple):
    text: str
    cells: frozenset[Cell]
    """The cells that meet it."""


def find_condition(
    chosen: Sequence[Cell], cells: Sequence[Cell], keys: Sequence[str] = ()
) -> Condition | None:
    """Return a condition that all the chosen cells meet, and as few of the others as possible.

    Of equally good conditions, the one with the fewest clauses is taken. None means that no simple
    condition sets the chosen cells apart. If `keys` are given, it may use only those.
    """
    narrowest = [
        _find_narrowest_clause(key, chosen, cells) for key in keys or dimensions.list_factors(cells)
    ]
    clauses = [clause for clause in narrowest if clause is not None]
    candidates = [
        _join_clauses(selection)
        for count in range(1, _MAX_CLAUSES_IN_CONDITION + 1)
        for selection in combinations(clauses, count)
    ]
    best = min(candidates, key=lambda condition: len(condition.cells), default=None)
    return best if best and len(chosen) >= _MIN_PRECISION * len(best.cells) else None


def _join_clauses(clauses: Sequence[Condition]) -> Condition:
    text = " and ".join(clause.text for clause in clauses)
    return Condition(text, frozenset.intersection(*(clause.cells for clause in clauses)))


def _find_narrowest_clause(
    key: str, chosen: Sequence[Cell], cells: Sequence[Cell]
) -> Condition | None:
    """Return the narrowest condition on one key that all the chosen cells meet, if it is simple."""
    levels, inside = dimensions.list_levels(key, cells), dimensions.list_levels(key, chosen)
    is_numeric = dimensions.convert_to_numbers(key, levels) is not None
    if is_numeric:
        inside = levels[levels.index(inside[0]) : levels.index(inside[-1]) + 1]
    allowed = set(inside)
    outside = [level for level in levels if level not in allowed]
    if not outside:
        return None

    shown = {level: cells[0].shown_levels[key, level] or "(none)" for level in levels}
    name, names = shorten_key(key), [shown[level] for level in inside]
    if len(inside) == 1:
        text = f"{name} = {names[0]}"
    elif is_numeric and inside[0] == levels[0]:
        text = f"{name} ≤ {names[-1]}"
    elif is_numeric and inside[-1] == levels[-1]:
        text = f"{name} ≥ {names[0]}"
    elif is_numeric:
        text = f"{names[0]} ≤ {name} ≤ {names[-1]}"
    elif len(outside) == 1:
        text = f"{name} ≠ {shown[outside[0]]}"
    elif len(inside) <= _MAX_LEVELS_IN_CLAUSE:
        text = f"{name} ∈ {{{', '.join(names)}}}"
    else:
        return None
    return Condition(text, frozenset(cell for cell in cells if cell.key[key] in allowed))
