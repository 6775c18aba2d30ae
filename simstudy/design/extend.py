"""May this study go on in that folder? Only if it mixes nothing unlike and discards nothing."""

import math
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NoReturn

from simstudy.errors import InputError
from simstudy.store import checkpoints
from simstudy.store.manifest import FAILED, FINISHED, Manifest, SeriesEntry
from simstudy.text import describe, label

# Results that differ in one of these are not of the same thing.
_FIXED = ("seed", "level", "null_value", "reference", "order")
_MOST_REASONS = 6


def check(path: Path, old: Manifest, new: Manifest) -> None:
    if not old.simulated:
        raise InputError(f"out: {path} holds imported results. Give a new folder.")
    reached = _reached(path, old)
    # After a failure, what never gave a result may be mended or left out.
    stored = [series for series in old.series if old.state != FAILED or series.id in reached]
    if not stored:
        return
    if differences := list(_differences(old, new, stored)) or list(_truths(stored, new)):
        refuse(path, differences)
    if lost := list(dict.fromkeys(_losses(old, new, stored, max(reached.values(), default=0)))):
        raise InputError(
            f"out: {path} holds more than this command asks for, and nothing stored is discarded: "
            f"{'; '.join(lost[:_MOST_REASONS])}. Ask for that too, or give a new out. To see a "
            "part of a run, use the filters of `simstudy report`."
        )


def refuse(path: Path, differences: list[str]) -> NoReturn:
    said = "; ".join(list(dict.fromkeys(differences))[:_MOST_REASONS])
    raise InputError(
        f"out: {path} holds a run that differs, and unlike results are never mixed: {said}. "
        "Undo the change, or give a new out."
    )


def check_sibling(path: Path, old: Manifest, new: Manifest, swept: Collection[str]) -> None:
    """A job that joins a sweep may differ from the others only in what is swept."""
    prefixes = tuple(f"{key}{end}" for key in swept for end in " .")
    other = [
        change for change in _settings(old, new, old.series) if not change.startswith(prefixes)
    ]
    if "study" not in swept and other:
        raise InputError(
            f"out: the jobs in {path} differ in more than is swept: "
            f"{'; '.join(other[:_MOST_REASONS])}. Undo the change, or give a new out."
        )


def _reached(path: Path, old: Manifest) -> dict[str, int]:
    """The macroreplications so far of each series that has any result, by its id."""
    if old.state == FINISHED and not old.settings.until:
        return {series.id: old.settings.m for series in old.series}
    return {
        key: progress.count
        for unit in old.units
        for key, progress in checkpoints.read(path, unit.id).series.items()
        if progress.has_succeeded
    }


def _differences(old: Manifest, new: Manifest, stored: list[SeriesEntry]) -> Iterator[str]:
    yield from _settings(old, new, stored)
    models = {series.labels["model"] for series in stored}
    blocks = {(unit.model, unit.n, str(unit.factors)): unit for unit in old.units}
    orders = {(unit.model, unit.n, str(unit.factors), *unit.order) for unit in new.units}
    for unit in (unit for unit in new.units if unit.model in models):
        if before := blocks.get((unit.model, unit.n, str(unit.factors))):
            if before.block != unit.block:
                yield f"the block size of {unit.model} has changed"
            kept = (unit.model, unit.n, str(unit.factors), *before.order) in orders
            if not kept and old.settings.order == new.settings.order:
                yield f"the order of the controls of {unit.model} has changed"


def _settings(old: Manifest, new: Manifest, stored: list[SeriesEntry]) -> Iterator[str]:
    factors = {*old.factors, *new.factors}  # whose values the ids of the series look after
    for key in (key for key in _FIXED if not (key == "level" and key in factors)):
        before, now = getattr(old.settings, key), getattr(new.settings, key)
        if before != now:
            cure = f" (add order={before} to go on)" if key == "order" else ""
            yield f"{key} was {before} and is now {now}{cure}"
    models = {series.labels["model"] for series in stored}
    estimators = {name for series in stored for name in (series.estimator, series.reference)}
    for group, names in (("models", models), ("estimators", estimators)):
        before, now = getattr(old, group), getattr(new, group)
        for name in (name for name in before if name in names and name in now):
            yield from _changes(f"{group}.{name}.", before[name], now[name], factors)


def _changes(
    prefix: str, old: Mapping[str, Any], new: Mapping[str, Any], factors: Collection[str]
) -> Iterator[str]:
    for key in (key for key in {**old, **new} if key not in factors):
        before, now = old.get(key), new.get(key)
        if key == "params":
            before, now = before or {}, now or {}
        if isinstance(before, Mapping) and isinstance(now, Mapping):
            yield from _changes(f"{prefix}{key}.", before, now, factors)
        elif before != now and key == "source":
            name = new.get("function", new.get("_target_"))
            yield f"the source of {name} ({prefix[:-1]}) has changed"
        elif before != now:
            yield f"{prefix}{key} was {before!s:.60} and is now {now!s:.60}"


def _truths(stored: list[SeriesEntry], new: Manifest) -> Iterator[str]:
    """θ may come from a file or a constant that the source does not show."""
    now = {series.id: series.truth for series in new.series}
    for series in (series for series in stored if series.id in now):
        before, after = series.truth, now[series.id]
        near = (
            before is not None and after is not None and math.isclose(before, after, abs_tol=1e-14)
        )
        if before != after and not near:
            yield f"the truth of {series.labels['model']} was {before} and is now {after}"


def _losses(old: Manifest, new: Manifest, stored: list[SeriesEntry], reached: int) -> Iterator[str]:
    wanted = {series.id for series in new.series}
    present = {(key, label(value)) for series in new.series for key, value in series.labels.items()}
    for series in (series for series in stored if series.id not in wanted):
        missing = [
            key for key, value in series.labels.items() if (key, label(value)) not in present
        ]
        if missing:
            named = missing[0] in ("model", "estimator")
            yield f"it has {missing[0]}{' ' if named else ' = '}{label(series.labels[missing[0]])}"
        elif series.extra:
            yield "it has " + ", ".join(
                f"{x}=true" for x, on in old.settings.switches.items() if on
            )
        elif added := [name for name in new.factors if name not in old.factors]:
            yield f"it has cells with another {' or '.join(added)} than the grid's"
        else:
            yield f"it has {describe(series.labels)}"
    if reached > new.settings.m:
        yield f"it has m = {reached}"
    elif new.settings.keep < min(old.settings.keep, reached):
        yield f"it has keep = {old.settings.keep}"
