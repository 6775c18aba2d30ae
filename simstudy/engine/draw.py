"""One block of data sets, from its own random stream."""

from typing import Any, NamedTuple

import numpy as np

from simstudy.arrays import Array
from simstudy.design.units import Unit
from simstudy.errors import USER_ERRORS, RunError
from simstudy.functions import copy_data
from simstudy.models.base import Model
from simstudy.models.whole import DataModel
from simstudy.notes import format_user_traceback
from simstudy.streams import Stream


class Rows(NamedTuple):
    y: Array  # (n, data sets)
    controls: Array  # (q, n, data sets), as the model lists them


def stream_of(unit: Unit, block: int) -> Stream:
    return Stream(unit.seed, unit.name, unit.n, block)


def draw(unit: Unit, block: int, used: int, rng: np.random.Generator) -> Any:
    """The first `used` data sets of the block: `Rows`, or for a `DataModel` a list."""
    model = unit.model
    try:
        if isinstance(model, DataModel):
            keywords = model.keywords(unit.n)
            # Copied, for the function may fill the same array each time.
            return [copy_data(model.function(rng, **keywords)) for _ in range(used)]
        return _rows(model, rng, unit.n or 0, used if unit.one_by_one else unit.block, used)
    except RunError as error:
        raise RunError(f"model {unit.title}: {error}") from None
    except USER_ERRORS as error:
        first = block * unit.block
        raise RunError(
            f"model {unit.title} raised an error in macroreplications {first} to "
            f"{first + unit.block - 1}:\n{format_user_traceback(error).rstrip()}"
        ) from None


def _rows(model: Model, rng: np.random.Generator, n: int, size: int, used: int) -> Rows:
    y, controls = (np.asarray(part, dtype=float) for part in model.draw(rng, n, size))
    if (y.shape, controls.shape) != ((n, size), (model.q, n, size)):
        raise RunError(
            f"draw returned the wrong shape: {y.shape} and {controls.shape}. "
            f"Return (n, size) and (q, n, size), here {(n, size)} and {(model.q, n, size)}."
        )
    return Rows(y, controls) if used == size else Rows(y[:, :used], controls[:, :, :used])
