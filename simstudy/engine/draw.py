"""One block of data sets, from a random stream that is keyed by what the block is.

The key is (seed, model name, n, block number). So a result depends on neither the workers nor the
rest of the study, a sweep over a parameter uses common random numbers, and a larger m extends a
smaller one.
"""

import hashlib
import json

import numpy as np

from simstudy.design.units import declared
from simstudy.errors import RunError
from simstudy.estimators.data import Data
from simstudy.models.base import Model
from simstudy.notes import Log, user_traceback

_SHORT_AXIS = 32


def streams(seed: int, name: str, n: int, block: int) -> list[np.random.SeedSequence]:
    """The data's stream and the resampling stream."""
    key = hashlib.sha256(json.dumps([seed, name, n, block]).encode()).digest()
    return np.random.SeedSequence(int.from_bytes(key, "little")).spawn(2)


def draw(
    name: str,
    model: Model,
    order: tuple[int, ...],
    n: int,
    block: int,
    seed: int,
    level: float,
    used: int,
    log: Log,
) -> Data:
    """The first `used` data sets of the block, which is always drawn whole."""
    size = model.block_size(n)
    for_data, for_resampling = streams(seed, name, n, block)
    rng = np.random.Generator(np.random.SFC64(for_data))  # the fastest of NumPy's generators
    try:
        y, controls = (np.asarray(x, dtype=float) for x in model.draw(rng, n, size))
    except RunError as error:
        raise RunError(f"model {name}: {error}") from None
    except Exception as error:
        raise RunError(
            f"model {name} raised an error at n = {n}, in macroreplications {block * size} to "
            f"{(block + 1) * size - 1}:\n{user_traceback(error).rstrip()}"
        ) from None
    if (y.shape, controls.shape) != ((n, size), (model.q, n, size)):
        raise RunError(
            f"model {name}: draw returned the wrong shape: {y.shape} and {controls.shape}. "
            f"Return (n, size) and (q, n, size), here {(n, size)} and {(model.q, n, size)}."
        )
    y, controls = y[:, :used], controls[:, :, :used]
    if list(order) != sorted(order):
        controls = controls[list(order)]
    if size < min(n, _SHORT_AXIS):  # NumPy is fast only along a long innermost axis
        y = np.ascontiguousarray(y.T).T
        controls = np.ascontiguousarray(controls.transpose(0, 2, 1)).transpose(0, 2, 1)
    return Data(y, controls, *declared(model, order), level, _seed=for_resampling, _log=log)
