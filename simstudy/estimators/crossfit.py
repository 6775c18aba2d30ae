"""`crossfit`: each fold's rows are corrected with slopes from the other folds, so it is unbiased.

The slopes average the 32 ridge fits with shrunken least squares on the first controls of forward
selection, which suits a few strong controls among many. Row i is in fold i mod K, so the result
depends on the order of the rows. Ours, and heuristic.
"""

import math

import numpy as np

from simstudy.arrays import Array
from simstudy.estimators.base import Estimate, Setting
from simstudy.estimators.data import Data
from simstudy.estimators.shrinkage import (
    LOG_PRIOR,
    G,
    Ridges,
    Shrinking,
    in_turn,
    inner,
    normalised,
    row_means,
    scaled,
)
from simstudy.estimators.stretched import Parts, joined, skewness, stretched

_FOLDS = 10
_MOST_SELECTED = 20
_NOTHING_NEW = 1e-10  # the share of a control's spread that those chosen before it leave
_MOST_VALUES = 4_000_000  # of the folds that are fitted together


class CrossFit(Shrinking):
    def estimate(self, data: Data) -> Estimate:
        n, folds, found = data.n, min(_FOLDS, data.n), []
        fold = np.arange(n) % folds
        for responses, controls, finite in in_turn(data, data.q * folds // 2):
            slopes = _slopes_by_fold(responses, controls, fold)
            corrected = responses - np.einsum("sjn,snj->sn", controls, slopes[:, fold])
            mean = row_means(corrected)
            centred = corrected - mean[:, None]
            corrections = inner(slopes, row_means(controls)[:, None])
            between = (folds - 1) / 2 * corrections.var(axis=1)
            variance = inner(centred, centred) / (n * (n - 1)) + between
            estimate = np.where(finite, mean, np.nan)
            found.append(Parts(estimate, variance, np.zeros_like(mean), skewness(centred)))
        return stretched(joined(found), data)

    def exact(self, setting: Setting) -> dict[str, float]:
        return {"bias": 0.0}


def _slopes_by_fold(responses: Array, controls: Array, fold: Array) -> Array:
    """Shape (sets, folds, q). Folds of one size are fitted together."""
    (sets, q, _), sizes = controls.shape, np.bincount(fold)
    slopes = np.empty((sets, len(sizes), q))
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        for own in np.array_split(
            alike, min(len(alike), -(-len(alike) * controls.size // _MOST_VALUES))
        ):
            others = np.array([np.flatnonzero(fold != number) for number in own])
            columns = controls[:, :, others].transpose(0, 2, 1, 3).reshape(-1, q, others.shape[1])
            fitted = _slopes(responses[:, others].reshape(-1, others.shape[1]), columns)
            slopes[:, own] = fitted.reshape(sets, len(own), q)
    return slopes


def _slopes(responses: Array, controls: Array) -> Array:
    """In the controls' own units."""
    (sets, q, n), columns = controls.shape, scaled(controls)
    y = responses - row_means(responses)[:, None]
    ridges, steps = Ridges(columns, y), max(1, min(q, n // 4, _MOST_SELECTED))
    least_squares, explained = _forward(columns.z, y, steps)

    k = np.arange(1, steps + 1)[:, None]
    shrinkage = n * G / (n * G + k)  # c, shape (k, g)
    models = np.array([[steps * math.comb(q, size)] for size in range(1, steps + 1)], dtype=float)
    log_prior = LOG_PRIOR + k / 2 * np.log(k / (n * G + k)) - np.log(models)
    total = inner(y, y)[:, None, None]
    unexplained = np.maximum(total - shrinkage * explained[:, :, None], 1e-16 * total + 1e-300)
    log_weights = log_prior - (n - 1) / 2 * np.log(unexplained)

    every = np.concatenate([ridges.log_weights[:, None], log_weights], axis=1)
    weights = normalised(every.reshape(sets, -1)).reshape(every.shape)
    selected = (inner(weights[:, 1:], shrinkage)[:, None] @ least_squares)[:, 0]
    slopes: Array = (ridges.slopes(weights[:, 0]) + selected) * columns.factor
    return slopes


def _forward(z: Array, y: Array, steps: int) -> tuple[Array, Array]:
    """After each step of forward selection: the slopes, and the explained sum of squares."""
    (sets, q, _), every = z.shape, np.arange(len(z))
    cross, spread = inner(z, y[:, None]), inner(z, z)  # of what the chosen ones leave of each
    floor = _NOTHING_NEW * spread
    # Row k of `mix` makes the k-th orthonormal column; row k of `overlap` is its product with z.
    mix, overlap, gain = (
        np.zeros((sets, steps, q)),
        np.zeros((sets, steps, q)),
        np.zeros((sets, steps)),
    )
    for k in range(steps):
        free = spread > floor
        best = np.where(free, cross**2 / spread, -1).argmax(axis=1)
        scale = np.where(free[every, best], spread[every, best] ** -0.5, 0.0)
        earlier = overlap[every, :k, best][:, None]
        mix[every, k, best] = 1
        mix[:, k] = (mix[:, k] - (earlier @ mix[:, :k])[:, 0]) * scale[:, None]
        products = inner(z, z[every, best][:, None])
        overlap[:, k] = (products - (earlier @ overlap[:, :k])[:, 0]) * scale[:, None]
        gain[:, k] = cross[every, best] * scale
        cross, spread = cross - overlap[:, k] * gain[:, k, None], spread - overlap[:, k] ** 2
    return np.cumsum(mix * gain[:, :, None], axis=1), np.cumsum(gain**2, axis=1)
