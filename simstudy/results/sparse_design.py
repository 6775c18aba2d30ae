"""Choose what `drivers` fits when the cells are only a small part of the full grid.

In a random or space-filling design, each value of a factor occurs once. Taken as levels, the values
of the first factor would tell all cells apart, and so seem to explain everything. A numeric factor
with many values is therefore fitted as a curve. The sources of such a design also overlap, by
chance or by construction. A slight overlap goes to the stronger source, and a large one is refused.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import TypeAlias

import numpy as np

from simstudy.common.arrays import Array
from simstudy.common.errors import InputError
from simstudy.common.text import format_label, shorten_key
from simstudy.results import dimensions
from simstudy.results.cells import Cell

Effect: TypeAlias = tuple[str, ...]
"""One factor, or a pair of factors."""

_RANK_TOLERANCE = 1e-8
_MAX_DEGREE = 5
_MIN_CELLS_PER_COEFFICIENT = 3
# A factor is confounded if the others explain more than this share of its own variation.
_MAX_OVERLAP = 0.75


def is_sparse(cells: Sequence[Cell]) -> bool:
    return 2 * len(cells) <= dimensions.count_combinations(cells)


def choose_sources(cells: Sequence[Cell], values: Array) -> dict[Effect, Array]:
    """Return the regressors of each source that can be fitted, in the order in which to fit them.

    It is an error if the design cannot tell the factors apart.
    """
    factors = dimensions.list_factors(cells)
    degree = np.clip(len(cells) // (_MIN_CELLS_PER_COEFFICIENT * len(factors)), 1, _MAX_DEGREE)
    constant = np.ones((len(cells), 1))
    singles: dict[Effect, Array] = {
        (key,): _code_factor(key, cells, int(degree)) for key in factors
    }
    _refuse_confounding(singles, constant)
    all_singles = np.hstack([constant, *singles.values()])
    pairs = _code_pairs(factors, cells, all_singles)
    return _sort_by_strength(singles, constant, values) | _sort_by_strength(
        pairs, all_singles, values
    )


def find_new_directions(regressors: Array, fitted: Array) -> Array:
    """Return an orthonormal basis of what the regressors add to the orthonormal basis `fitted`."""
    unexplained = regressors - fitted @ (fitted.T @ regressors)
    directions, lengths, _ = np.linalg.svd(unexplained, full_matrices=False)
    return np.asarray(directions[:, lengths > _RANK_TOLERANCE])


def _find_basis(regressors: Array) -> Array:
    return find_new_directions(regressors, regressors[:, :0])


def _code_factor(key: str, cells: Sequence[Cell], degree: int) -> Array:
    """Return centred regressors for one factor. They are 0 in the cells that lack it."""
    levels = [level for level in dimensions.list_levels(key, cells) if format_label(level)]
    index_of = {level: index for index, level in enumerate(levels)}
    indices = np.array([index_of.get(cell.key[key], -1) for cell in cells])
    if len(levels) > _MAX_DEGREE + 1 and dimensions.convert_to_numbers(key, levels):
        # A polynomial in the ranks suits a factor on any scale, such as a logarithmic one.
        ranks = np.linspace(-1, 1, len(levels))
        by_level = np.polynomial.legendre.legvander(ranks, degree)[:, 1:]
    else:
        by_level = np.eye(len(levels))[:, 1:]
    regressors = by_level[indices]
    has_factor = indices >= 0
    return np.where(has_factor[:, None], regressors - regressors[has_factor].mean(axis=0), 0)


def _refuse_confounding(singles: Mapping[Effect, Array], constant: Array) -> None:
    confounded = []
    for source, regressors in singles.items():
        others = [each for other, each in singles.items() if other != source]
        projected = _find_basis(np.hstack([constant, *others])).T @ _find_basis(regressors)
        if np.sum(projected**2) > _MAX_OVERLAP * projected.shape[1]:
            confounded.append(shorten_key(source[0]))
    if confounded:
        raise InputError(
            f"grid: in these {len(constant):,} cells the other factors all but determine "
            f"{', '.join(confounded)}, so their effects cannot be told apart. Vary the factors "
            "independently, add scenarios, or use `compare`."
        )


def _code_pairs(
    factors: Sequence[str], cells: Sequence[Cell], all_singles: Array
) -> dict[Effect, Array]:
    """Return the interactions that the design shows, or none if some could pass for others."""
    lines = {key: _code_factor(key, cells, degree=1) for key in factors}
    sources = list(combinations(factors, 2))
    count = sum(math.prod(lines[key].shape[1] for key in source) for source in sources)
    if all_singles.shape[1] + count > len(cells):
        return {}
    fitted = _find_basis(all_singles)
    pairs: dict[Effect, Array] = {}
    for first, second in sources:
        products = lines[first][:, :, None] * lines[second][:, None, :]
        directions = find_new_directions(products.reshape(len(cells), -1), fitted)
        if directions.size:
            pairs[first, second] = directions
    together = np.hstack([fitted, *pairs.values()])
    return pairs if _find_basis(together).shape == together.shape else {}


def _sort_by_strength(
    sources: Mapping[Effect, Array], earlier: Array, values: Array
) -> dict[Effect, Array]:
    """Put first the sources that explain the most for each of their degrees of freedom."""
    fitted = _find_basis(earlier)

    def compute_mean_square(source: Effect) -> float:
        effects = values @ find_new_directions(sources[source], fitted)
        return float(effects @ effects) / max(1, len(effects))

    return {each: sources[each] for each in sorted(sources, key=compute_mean_square, reverse=True)}
