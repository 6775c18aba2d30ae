"""The Monte Carlo error of a comparison between two results that may share random numbers.

Every measure is a smooth function of some means. To first order its Monte Carlo error is therefore
itself a mean, with one term for each replication: that replication's *influence*. The influences of
a difference are the differences of the influences, and their spread gives its MCSE. Whatever the
two sides have in common cancels, and nothing is assumed about how they are correlated.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.common.arrays import Array
from simstudy.measures.definitions import Measure
from simstudy.results.cells import Cell
from simstudy.results.targets import Z

_MIN_BLOCKS = 20
# The correlations between many series are estimated from at most this many replications.
_MAX_REPLICATIONS_FOR_CORRELATION = 1000
# Numbers that agree to within this share of their size differ only by rounding.
_ROUNDING = 1e-13


class Series(NamedTuple):
    """The results of one estimator in one cell."""

    cell: Cell
    estimator: str

    @property
    def block_size(self) -> int:
        """The number of consecutive data sets that were drawn from one random stream."""
        run, entry = self.cell.sources[self.estimator]
        return run.manifest.unit[entry.unit].block if run.manifest.simulated else 1


class Linearised(NamedTuple):
    """A measure on some replications, with the influence of each."""

    value: float
    influences: Array


class Pair(NamedTuple):
    """One measure of two series, on the kept replications that both completed."""

    first: Linearised
    second: Linearised
    blocks: Array | None
    """The block of each replication, if the two sides have different data sets."""

    @property
    def m(self) -> int:
        return len(self.first.influences)

    def compute_mcse(self, first_weight: float, second_weight: float) -> float:
        """Return the MCSE of a weighted sum of the two values."""
        if self.m < 2:
            return math.nan
        first = first_weight * self.first.influences
        influences = first + second_weight * self.second.influences
        if np.abs(influences).max() <= _ROUNDING * np.abs(first).max():
            return 0.0
        return math.sqrt(_estimate_variance_of_sum(influences, self.blocks)) / self.m


class SplitErrors(NamedTuple):
    """The Monte Carlo errors of several results. Their covariance is S S' + diag(v)."""

    shared: Array
    """S, which has a row for each result and a column for each independent source of error."""
    own_variances: Array
    """v, which is the squared MCSE of a result that is not known to share anything, or else 0."""


def pair_up(first: Series, second: Series, measure: str) -> Pair:
    definition = first.cell.measure(measure)
    first_inputs = first.cell.inputs_by_replication(first.estimator, measure)
    second_inputs = second.cell.inputs_by_replication(second.estimator, measure)
    shared = first_inputs.index.intersection(second_inputs.index)
    blocks = None if first.cell is second.cell else _assign_blocks(shared, [first, second])
    return Pair(
        _linearise(definition, first_inputs.loc[shared]),
        _linearise(definition, second_inputs.loc[shared]),
        blocks,
    )


@np.errstate(all="ignore")
def _linearise(definition: Measure, inputs: pd.DataFrame) -> Linearised:
    """Compute a measure and its influences from its inputs, which have a row per replication."""
    m = len(inputs)
    if not m:
        return Linearised(math.nan, np.empty(0))
    features = inputs.to_numpy()
    means = features.mean(axis=0)
    influences = np.zeros(m)
    for index, deviations in enumerate((features - means).T):
        # A complex step gives the derivative to rounding error, as it does for the summary's MCSEs.
        step = 1e-20 * np.abs(deviations).max()
        if np.abs(deviations).max() > _ROUNDING * abs(means[index]):
            moved = means.astype(complex)
            moved[index] += 1j * step
            influences += definition.formula(m, *moved).imag / step * deviations
    return Linearised(float(definition.formula(m, *means)), influences)


def split_errors(all_series: Sequence[Series], measure: str) -> SplitErrors:
    """Scale each series' influences to its MCSE, so that their products are the covariances."""
    first = all_series[0]
    ids = first.cell.rows(first.estimator).index[:_MAX_REPLICATIONS_FOR_CORRELATION]
    blocks = _assign_blocks(ids, all_series)
    if blocks is None:
        blocks = np.arange(len(ids))
    shared = np.zeros((len(all_series), len(np.unique(blocks))))
    own_variances = np.zeros(len(all_series))
    for row, (cell, estimator) in enumerate(all_series):
        mcse = np.nan_to_num(cell.value(estimator, measure).mcse)
        sums = np.bincount(blocks, _read_influences(cell, estimator, measure, ids))
        length = np.linalg.norm(sums)
        if length > 0:
            shared[row] = mcse * sums / length
        else:
            own_variances[row] = mcse**2
    return SplitErrors(shared, own_variances)


def _read_influences(cell: Cell, estimator: str, measure: str, ids: pd.Index) -> Array:
    """Return the influence of each of these replications, which is 0 where it is not known."""
    definition = cell.measure(measure)
    influences = np.zeros(len(ids))
    if cell.paired and definition.inputs:
        inputs = cell.inputs_by_replication(estimator, measure)
        positions = ids.get_indexer(inputs.index)
        is_wanted = positions >= 0
        influences[positions[is_wanted]] = _linearise(definition, inputs[is_wanted]).influences
    return influences


def _assign_blocks(replications: pd.Index, series: Sequence[Series]) -> Array | None:
    """Number the blocks of these replications, or return None if blocks cannot be of use."""
    size = math.lcm(*(each.block_size for each in series))
    if size == 1 or len(replications) < _MIN_BLOCKS * size:
        return None
    return np.unique(replications.to_numpy() // size, return_inverse=True)[1]


def _estimate_variance_of_sum(influences: Array, blocks: Array | None) -> float:
    """Take the replications as independent, unless those within a block plainly are not.

    Two scenarios draw a block from the same stream. If one takes more numbers for each data set,
    they fall out of step, and a data set of one overlaps a neighbouring data set of the other.
    """
    m = len(influences)
    if blocks is not None:
        squared_sums = np.bincount(blocks, influences) ** 2
        cross_products = squared_sums - np.bincount(blocks, influences**2)
        count = len(squared_sums)
        if abs(cross_products.mean()) > Z * cross_products.std(ddof=1) / math.sqrt(count):
            return float(squared_sums.sum()) * count / (count - 1)
    return float(influences @ influences) * m / (m - 1)
