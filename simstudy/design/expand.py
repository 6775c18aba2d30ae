"""From a study to its design, with the checks that need all of it."""

from collections.abc import Sequence
from typing import Any

from simstudy.design import factors, limits
from simstudy.design.design import Design
from simstudy.design.draft import Draft
from simstudy.design.requests import Requester
from simstudy.design.study import Study
from simstudy.errors import InputError


def expand(study: Study, requesters: Sequence[Requester] = ()) -> Design:
    factors.check_names(study)
    points = {name: factors.points(study, model) for name, model in study.models.items()}
    _check_cells(sum(len(point.variants) for own in points.values() for point in own))
    design = Design(study)
    orders: dict[tuple[int, str], tuple[int, ...]] = {}  # by model, for a pilot can be slow
    drafts = [
        Draft(study, requesters, study.models[name], point, orders)
        for name, own in points.items()
        for point in own
    ]
    if factors.varies_order(study):
        drafts = _one_for_each_order(drafts)
    _check_cells(sum(len(draft.point.variants) * len(draft.controls) for draft in drafts))
    for draft in drafts:
        draft.add_to(design)
    _check_use(design)
    return design


def _one_for_each_order(drafts: Sequence[Draft]) -> list[Draft]:
    """A model that the order does not change runs once, like any that no factor reaches."""
    distinct: dict[tuple[Any, ...], Draft] = {}
    for draft in drafts:
        if (first := distinct.setdefault(draft.place, draft)) is not draft:
            first.ordered = False
            first.point.variants.extend(
                x for x in draft.point.variants if x not in first.point.variants
            )
    return list(distinct.values())


def _check_cells(count: int) -> None:
    if count > limits.CELLS:
        raise InputError(
            f"models, grid, n, q: {count:,} cells are past the limit of {limits.CELLS:,}. "
            "Split the study."
        )


def _check_use(design: Design) -> None:
    used = {facts.labels["estimator"] for own in design.facts.values() for facts in own}
    whole = all(model.whole for model in design.study.models.values())
    for row in design.skipped:
        # Elsewhere a study may list an estimator that only its larger cells can take.
        if row["estimator"] not in used and (whole or "cannot be called" in row["reason"]):
            raise InputError(f"estimators.{row['estimator']}: {row['reason']}.")
    if not design.units:
        reasons = {f"{x['estimator']} on {x['model']}: {x['reason']}": None for x in design.skipped}
        raise InputError(
            "nothing in this study can be computed. Change models, estimators, n or q:\n  "
            + "\n  ".join(list(reasons)[:8])
        )
