"""Draw one macroreplication's data set again."""

import os
from typing import Any

from simstudy import checks
from simstudy.api.results import Results, opened
from simstudy.design.identity import Identities
from simstudy.design.members import Member
from simstudy.design.units import Unit
from simstudy.engine.draw import draw, stream_of
from simstudy.engine.stretch import RowStretch
from simstudy.errors import InputError
from simstudy.estimators.data import copy_data_set, first_controls
from simstudy.models.base import Model
from simstudy.models.whole import DataModel
from simstudy.notes import NoteLog
from simstudy.results.cells import list_sources
from simstudy.results.run import Run
from simstudy.store import config
from simstudy.store.manifest import UnitEntry
from simstudy.streams import borrow_global_generators


def data_set(
    results: Results | str | os.PathLike[str],
    model: str | None = None,
    n: int | None = None,
    replication: int = 0,
    *,
    q: int | None = None,
    using: Model | DataModel | None = None,
    **factors: Any,
) -> Any:
    """The exact data set of a macroreplication: `(y, controls, means)`, or a `DataModel`'s own.

    Unlike `load`, this runs the model that the folder names.

    Parameters:
        results: a run, or its folder.
        model, n, factors: which cell, as far as the run has several.
        replication: counted from 0.
        q: how many of the controls to return; by default all.
        using: the model itself, for one that cannot be imported, such as a notebook's.

    Example:
        >>> import simstudy
        >>> results = simstudy.run(models="mm1", grid={"customer": [5, 9]}, n=10, m=100)
        >>> simstudy.data_set(results, "mm1", 10, replication=7, customer=5).controls.shape
        (10, 4)
    """
    results = opened(results)
    where = {key: value for key, value in {"model": model, "n": n}.items() if value is not None}
    run, entry = _unit(results, where | factors)
    settings = run.manifest.settings
    replication = checks.integer("replication", replication, 0, settings.m - 1)
    unit = Unit(
        name=entry.model,
        model=_model(results, run, entry, using),
        factors=entry.factors,
        n=entry.n,
        block=entry.block,
        order=tuple(position - 1 for position in entry.order),
        truths={},
        methods=(),
        series=(),
        seed=settings.seed or 0,
        level=entry.level,
        null_value=settings.null_value,
    )
    block, at = divmod(replication, unit.block)
    with borrow_global_generators(stream := stream_of(unit, block)):
        if isinstance(unit.model, DataModel):
            return draw(unit, block, at + 1, stream.generator())[-1]
        data = RowStretch(unit, replication, replication + 1, replication + 1, True, NoteLog()).data
    if q is not None:
        data = first_controls(data, checks.integer("q", q, 0, data.q))
    return copy_data_set(data, replication % unit.frame)


def _unit(results: Results, where: dict[str, Any]) -> tuple[Run, UnitEntry]:
    sources = [source for _, _, source in list_sources(results.select(**where))]
    if len({source.run for source in sources}) > 1 or not sources[0].run.manifest.simulated:
        raise InputError("results: give one simulated run: a job's folder, or a `select` of it.")
    run = sources[0].run
    first, *others = (
        run.manifest.unit[key] for key in dict.fromkeys(x.entry.unit for x in sources)
    )
    places = [{"model": x.model, "n": x.n, **x.factors} for x in (first, *others)]
    if open_keys := [x for x in places[0] if any(place.get(x) != places[0][x] for place in places)]:
        example = ", ".join(f"{key}={places[0][key]!r}" for key in open_keys)
        raise InputError(f"data_set: several scenarios match. Choose one, as in {example}.")
    return run, first


def _model(results: Results, run: Run, entry: UnitEntry, using: Any) -> Any:
    if using is not None:
        return Member("models", entry.model, using).at(entry.factors)
    if held := results.origin.held.get("models", {}).get(entry.model):
        return held.at(entry.factors)
    member = Member("models", entry.model, config.read(run.path)["models"][entry.model])
    first = next(unit for unit in run.manifest.units if unit.model == entry.model)
    if (
        Identities(run.manifest).of(member, member.at(first.factors))
        != run.manifest.models[entry.model]
    ):
        raise InputError(
            f"models.{entry.model}: its source or parameters have changed since the run. Restore "
            "them, or pass the model as `using`."
        )
    return member.at(entry.factors)
