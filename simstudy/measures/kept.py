"""Compute a measure from the kept replications, rather than from a record."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from simstudy.common.arrays import Array
from simstudy.common.outputs import Outputs
from simstudy.measures.definitions import Measure, Value
from simstudy.measures.evaluation import apply_delta_method, estimate_proportion
from simstudy.measures.features import DEVIATION, Group, Sample, Target
from simstudy.measures.resampling import bootstrapped


def compute_inputs(measure: Measure, outputs: Outputs, target: Target) -> Array:
    """Return a row for each of the measure's features, on the data sets that count for it."""
    inputs, counts = compute_all_inputs(measure, outputs, target)
    return inputs[:, counts]


def compute_all_inputs(measure: Measure, outputs: Outputs, target: Target) -> tuple[Array, Array]:
    """Return the measure's features on every data set, and a mask of those that count for it."""
    if not len(outputs):
        return np.empty((len(measure.inputs), 0)), np.empty(0, bool)
    with np.errstate(all="ignore"):
        sample = Sample(outputs, target)
        inputs = np.array([feature.compute(sample) for feature in measure.inputs], dtype=float)
    if measure.inputs == (DEVIATION,):  # A mean needs the estimates themselves.
        inputs += sample.origins[0]
    group = measure.choose_group(has_p_values=sample.groups[Group.P_VALUE].any())
    return inputs, sample.groups[group]


def compute_running(measure: Measure, inputs: Array, counts: Sequence[int]) -> list[Value]:
    """Return the measure after each of these numbers of macroreplications."""
    values = []
    with np.errstate(all="ignore"):
        for m in counts:
            means = inputs[:, :m].mean(axis=1)
            centred = inputs[:, :m] - means[:, None]
            products = centred @ centred.T
            values.append(apply_delta_method(measure, m, means.tolist(), products.tolist()))
    return values


def compute_resampled(measure: Measure, inputs: Array, indices: Array) -> Array:
    """Return the measure on each resample. The last axis of `indices` lists one resample."""
    means = [row[indices].mean(axis=-1) for row in inputs]
    return np.asarray(measure.formula(indices.shape[-1], *means))


def compute_median(measure: Measure, outputs: Outputs, target: Target) -> Value | None:
    """Return a median with its bootstrap MCSE, or None if the outputs that it needs are absent."""
    assert measure.median_of is not None
    if not len(outputs):
        # A stand-in shows whether the measure would exist, had any replications been kept.
        ones = Outputs(*np.ones((4, 1)))
        return Value(math.nan, math.nan, 0) if compute_median(measure, ones, target) else None
    sample = Sample(outputs, target)
    values = measure.median_of(sample)[sample.groups[measure.group]]
    values = values[~np.isnan(values)]
    if not len(values):
        return None
    median, mcse = bootstrapped(lambda indices: np.median(values[indices], axis=-1), len(values))
    return Value(median, mcse, len(values))


def compute_bias_eliminated_coverage(
    parts: Iterable[Outputs], mean: float, exact: bool
) -> tuple[Value, int]:
    """Return the share of intervals that hold the mean estimate, and the replications looked at.

    `exact` says that the estimates and the bounds are one number but for rounding.
    """
    hits = intervals = replications = 0
    for outputs in parts:
        centre = mean if outputs.truth is None else mean + outputs.truth
        usable = ~np.isnan([outputs.estimate, outputs.lower, outputs.upper]).any(axis=0)
        holds = (outputs.lower <= centre) & (centre <= outputs.upper)
        hits += int(np.count_nonzero(usable & holds))
        intervals += int(np.count_nonzero(usable))
        replications += len(outputs)
    return estimate_proportion(intervals if exact else hits, intervals), replications
