"""Choose the order in which a growing q takes a model's controls.

`strongest` is forward selection: each next control is the one that adds most to R². The covariances
come from theory where the model states them, and else from a pilot. The pilot's stream is fixed,
so the order depends on neither the seed nor the rest of the study.
"""

import numpy as np

from simstudy.common.arrays import Array
from simstudy.common.errors import USER_ERRORS, InputError
from simstudy.common.notes import format_user_traceback
from simstudy.common.streams import Stream, borrow_global_generators
from simstudy.models.base import Model

ORDERS = ("given", "strongest")
_PILOT_SEED = 0x0DE5
_PILOT_N = 100
_FEWEST_PILOT_ROWS = 2000
_NOTHING_NEW = 1e-10  # A control adds nothing if earlier ones leave this share of its variance.
_TIE = 1e-9


def choose_order(name: str, model: Model, order: str) -> tuple[int, ...]:
    """Return the controls' positions in the model, counted from 0, in the order of this name."""
    if order == "given" or model.q < 2 or model.estimand != "mean":
        return tuple(range(model.q))
    if "cross" in model.theory_facts:
        return select_forward(
            model.theory_facts["cross"], np.asarray(model.covariance, dtype=float)
        )
    joint = _estimate_covariance(name, model)
    return select_forward(joint[0, 1:], joint[1:, 1:])


def select_forward(cross: Array, covariance: Array) -> tuple[int, ...]:
    """Order the controls by Cov(C, Y) and Cov(C). Ties and useless ones keep their order."""
    negligible = _NOTHING_NEW * np.diag(covariance)
    remaining, chosen = list(range(len(cross))), []
    while remaining:
        variances = np.diag(covariance)
        gains = np.array(
            [cross[j] ** 2 / variances[j] if variances[j] > negligible[j] else 0 for j in remaining]
        )
        best = remaining.pop(int(np.argmax(gains >= gains.max() * (1 - _TIE))))
        chosen.append(best)
        if variances[best] > negligible[best]:  # Regress it out of Y and of the other controls.
            slopes = covariance[best] / variances[best]
            cross = cross - slopes * cross[best]
            covariance = covariance - np.outer(slopes, covariance[best])
    return tuple(chosen)


def _estimate_covariance(name: str, model: Model) -> Array:
    """Return the sample covariance of (Y, C) in a pilot of one block or a few."""
    rng, size = np.random.default_rng(_PILOT_SEED), model.block_size(_PILOT_N)
    try:
        with borrow_global_generators(Stream("pilot")):
            count = -(-_FEWEST_PILOT_ROWS // (_PILOT_N * size))
            blocks = [model.draw(rng, _PILOT_N, size) for _ in range(count)]
        rows = np.hstack(
            [np.vstack([np.ravel(y), np.reshape(c, (model.q, -1))]) for y, c in blocks]
        )
    except USER_ERRORS as error:
        raise InputError(
            f"order: model {name} failed in the pilot at n = {_PILOT_N}. Mend it, or give "
            f"order=given.\n{format_user_traceback(error).rstrip()}"
        ) from None
    rows = rows[:, np.isfinite(rows).all(axis=0)]
    if rows.shape[1] <= len(rows):
        raise InputError(f"order: the pilot of model {name} is not finite. Give order=given.")
    return np.cov(rows)
