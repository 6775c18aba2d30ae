"""The manifest of a design, with the ids that tell whether two results are of the same thing."""

import math
from collections.abc import Mapping
from typing import Any

from simstudy.columns import column_for
from simstudy.design import factors
from simstudy.design.design import Design, Facts
from simstudy.design.grid import as_text, exact
from simstudy.design.identity import Identities, digest
from simstudy.design.units import Series, Unit
from simstudy.models.base import Model
from simstudy.plugins import plain
from simstudy.store import manifest as stored
from simstudy.store.manifest import Manifest, SeriesEntry, Settings, UnitEntry

_ABSENT = object()


def describe_run(design: Design, earlier: Manifest | None = None) -> Manifest:
    """`earlier` is the manifest of the folder in which the run goes on."""
    study, identities, columns = design.study, Identities(earlier), _Columns(design)
    settings = Settings(
        level=study.level,
        null_value=study.null_value,
        reference=study.reference.name if study.reference else None,
        seed=study.seed,
        m=study.m,
        keep=study.keep,
        order=study.order,
        until=study.until,
        measures=study.measures,
        switches=study.switches,
    )
    members = factors.taking_part(study)
    models: dict[str, Any] = {}
    estimators: dict[str, Any] = {}
    units, series = [], []
    for unit in design.units:
        model = identities.of(study.models[unit.name], unit.model)
        methods = [identities.of(members[method.name], method.estimator) for method in unit.methods]
        models.setdefault(unit.name, model)
        for method, identity in zip(unit.methods, methods, strict=True):
            estimators.setdefault(method.name, identity)
        units.append(entry := _unit(unit, settings, model))
        for own, facts in zip(unit.series, design.facts[unit], strict=True):
            series.append(_series(unit, entry.id, own, facts, methods, columns))
    versions = stored.current_versions()
    before = [*earlier.earlier_versions, earlier.versions] if earlier else []
    return Manifest(
        kind=stored.SIMULATION,
        state=stored.RUNNING,
        keys=list(columns.names.values()),
        settings=settings,
        series=series,
        versions=versions,
        earlier_versions=[x for i, x in enumerate(before) if x not in [versions, *before[:i]]],
        factors=list(study.grid.factors),
        models=models,
        estimators=estimators,
        code=identities.code,
        units=units,
        skipped=[columns.labels(row) | {"reason": row["reason"]} for row in design.skipped],
    )


def repeating_config(design: Design) -> dict[str, Any]:
    """Resolved and plain: enough to run the study again anywhere."""
    study = design.study
    members = {"models": study.models, "estimators": study.estimators}
    entries = {
        group: {name: member.describe(member.example()) for name, member in own.items()}
        for group, own in members.items()
    }
    return dict(plain({**study.config, **entries}))


class _Columns:
    """The keys of a run. A factor whose values are not all numbers is a column of text."""

    def __init__(self, design: Design) -> None:
        rows = [facts.labels for own in design.facts.values() for facts in own]
        named = [name for name in design.study.grid.factors if name != "n"]
        self.names = {
            "model": "model",
            **{f"grid.{x}": column_for(x, simulated=True) for x in named},
        }
        self.names |= {x: x for x in ("n", "q", "term") if any(row[x] is not None for row in rows)}
        self._textual = set()
        for name in (f"grid.{name}" for name in named):
            values = [row.get(name, _ABSENT) for row in [*rows, *design.skipped]]
            given = [value for value in values if value is not _ABSENT]
            numbers = all(
                type(x) in (int, float) and math.isfinite(x) and abs(x) < 2**63 for x in given
            )
            if not (numbers or all(type(value) is bool for value in values)):
                self._textual.add(name)

    def labels(self, row: Mapping[str, Any]) -> dict[str, Any]:
        found = {
            column: as_text(row[name]) if name in self._textual and name in row else row.get(name)
            for name, column in self.names.items()
        }
        return found | {"estimator": row["estimator"]}


def _unit(unit: Unit, settings: Settings, model: Mapping[str, Any]) -> UnitEntry:
    fixed = [settings.seed, unit.level, settings.null_value, settings.reference]
    # These count only where they are not the usual, so that format 1's ids still hold.
    further: list[Any] = [unit.order] * (list(unit.order) != sorted(unit.order))
    further += [exact(unit.factors["cost"])] if "cost" in unit.factors else []
    rows = unit.n if isinstance(unit.model, Model) and unit.n else 1
    return UnitEntry(
        id=(identity := digest(fixed, unit.name, model, unit.n, unit.block, *further)),
        identity=identity,
        model=unit.name,
        n=unit.n,
        block=unit.block,
        level=unit.level,
        declared_means=[None if math.isnan(x) else x for x in unit.declared_means.tolist()],
        order=[position + 1 for position in unit.order],
        cost=None if unit.model.cost is None else float(unit.model.cost) * rows,
        factors=plain(unit.factors),
    )


def _series(
    unit: Unit,
    unit_id: str,
    series: Series,
    facts: Facts,
    identities: list[dict[str, Any]],
    columns: _Columns,
) -> SeriesEntry:
    method = unit.methods[series.method]
    reference = None if series.reference is None else unit.methods[series.reference]
    name = [series.q, method.name, reference and reference.name, series.extra]
    code = [
        identities[series.method],
        None if series.reference is None else identities[series.reference],
    ]
    further = [exact(plain(x)) for x in (series.term, facts.variant) if x]
    of_the_mean = reference is not None and reference.estimator.estimand == "mean"
    return SeriesEntry(
        labels=columns.labels(facts.labels),
        truth=unit.truths[series.term],
        reference=reference.name if reference else None,
        id=(identity := digest(unit_id, name, code, *further)),
        identity=identity,
        unit=unit_id,
        extra=series.extra,
        paper=list(facts.tag),
        nonlinear=isinstance(unit.model, Model) and bool(unit.model.theory_facts.get("nonlinear")),
        theory=facts.theory,
        function=method.one_by_one,
        unlike_reference=of_the_mean and method.estimator.estimand is None,
    )
