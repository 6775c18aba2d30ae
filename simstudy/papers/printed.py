"""Which results a paper printed. A cell qualifies by its parameters, not by its name."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from simstudy import catalog
from simstudy.estimators.base import Estimator, Setting
from simstudy.estimators.batch import Batch
from simstudy.models.base import Model
from simstudy.plugins import arguments, instantiate

ALPHA = 0.05  # below this p-value, an entry misses
_LEVEL = 0.95


class _Printed(NamedTuple):
    sizes: list[int]
    models: Mapping[str, Any]
    estimators: Mapping[str, Any]


def half_digit(printed: str) -> float:
    return 0.5 * 10.0 ** -len(printed.partition(".")[2])


def names_in(
    study: str, model: Model, estimator: Estimator, cell: Setting
) -> tuple[str, str] | None:
    """What this packaged study calls the model and the estimator, if it has this very cell."""
    printed = _design(study)
    if cell.level != _LEVEL or not cell.all_controls or cell.n not in printed.sizes:
        return None
    for model_name in (name for name, x in printed.models.items() if _same(model, x, cell.n)):
        for name in (name for name, x in printed.estimators.items() if _same(estimator, x, cell.n)):
            return model_name, name
    return None


@cache
def _design(name: str) -> _Printed:
    study = catalog.study(name)
    models, estimators = (
        {name: instantiate(name, catalog.entry(group, name)) for name in study[group]}
        for group in ("models", "estimators")
    )
    return _Printed(np.ravel(study["n"]).tolist(), models, estimators)


def _same(ours: Any, theirs: Any, n: int) -> bool:
    if type(ours) is not type(theirs):
        return False
    if isinstance(ours, Batch):
        return bool(ours.count(n) == theirs.count(n))
    own, printed = arguments(ours), arguments(theirs)
    return all(np.array_equal(own[key], printed[key]) for key in own.keys() - {"cost"})
