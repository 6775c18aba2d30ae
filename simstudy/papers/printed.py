"""Which results a paper printed. A cell qualifies by its parameters, not by its name."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from simstudy import catalog
from simstudy.estimators.base import Estimator, Setting
from simstudy.estimators.batch import Batch
from simstudy.models.base import Model
from simstudy.plugins import arguments, instantiate

NELSON, KOEHLER = "nelson", "koehler"
_STUDIES = {NELSON: "table2", KOEHLER: "koehler"}
_LEVEL = 0.95
# The (estimator, reference) pairs that Nelson's conclusions compare.
CLAIM_PAIRS = (
    ("linear", "crude"),
    ("known", "linear"),
    ("splitting", "jackknife"),
    ("batch", "linear"),
)


def entry(model: Model, estimator: Estimator, cell: Setting) -> tuple[str, ...]:
    """(paper, its model, its estimator), or nothing."""
    if cell.level != _LEVEL or not cell.all_controls:
        return ()
    for paper in _STUDIES:
        sizes, models, estimators = _design(paper)
        if cell.n in sizes and (paper != KOEHLER or cell.null_value == 0):
            for model_name in (k for k, x in models.items() if _same(model, x, cell.n)):
                for name in (k for k, x in estimators.items() if _same(estimator, x, cell.n)):
                    return paper, model_name, name
    return ()


@cache
def _design(paper: str) -> tuple[list[int], Mapping[str, Any], Mapping[str, Any]]:
    study = catalog.study(_STUDIES[paper])
    models, estimators = (
        {name: instantiate(name, catalog.entry(group, name)) for name in study[group]}
        for group in ("models", "estimators")
    )
    return np.ravel(study["n"]).tolist(), models, estimators


def _same(ours: Any, theirs: Any, n: int) -> bool:
    if type(ours) is not type(theirs):
        return False
    if isinstance(ours, Batch):
        return bool(ours.count(n) == theirs.count(n))
    a, b = arguments(ours), arguments(theirs)
    return all(np.array_equal(a[key], b[key]) for key in a.keys() - {"cost"})
