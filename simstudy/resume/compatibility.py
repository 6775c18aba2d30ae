"""Check that a study may go on in a folder: it must mix nothing unlike, and discard nothing."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, NoReturn

from simstudy.common.errors import InputError
from simstudy.common.text import describe_keys, format_label
from simstudy.design.study import read_step_seed
from simstudy.design.units import Design, merge_terms
from simstudy.resume import redo
from simstudy.resume.identity import describe_for_comparison, describe_run
from simstudy.store import checkpoints, config
from simstudy.store import manifest as manifests
from simstudy.store.checkpoints import Checkpoint
from simstudy.store.files import Json
from simstudy.store.manifest import (
    FACTORY_KEY,
    FAILED,
    FINISHED,
    FORMAT2_SOURCE_KEY,
    SOURCE_KEY,
    STEPS_KEY,
    Manifest,
    SeriesEntry,
    UnitEntry,
)

_FIXED_SETTINGS = ("seed", "level", "null_value", "reference", "order")
_MOST_REASONS = 6


class Change(NamedTuple):
    description: str
    name: str | None = None
    """The name to give `redo`, or None if that would not help."""


def read_earlier(path: Path, design: Design) -> Manifest | None:
    """Return the manifest of a folder's results that `redo` leaves, or None if it has no run."""
    earlier = manifests.read(path) if manifests.exists(path) else None
    redo.check_redo_names(design.study, earlier)
    return redo.forget(earlier, design.study.redo) if earlier and earlier.simulated else earlier


def read_checkpoint(path: Path, unit_id: str, manifest: Manifest) -> Checkpoint:
    return redo.forget_in_checkpoint(checkpoints.read(path, unit_id), manifest)


def add_stored_terms(design: Design, path: Path, earlier: Manifest) -> Design:
    """Return the design with the terms that its estimators are known to give in this folder."""
    if not any(unit.runs_users_code for unit in design.units):
        return design
    units = []
    for unit, entry in zip(design.units, describe_run(design, earlier).units, strict=True):
        if unit.runs_users_code and entry.id in earlier.unit:
            checkpoint = read_checkpoint(path, entry.id, earlier)
            terms = checkpoint.terms
            if not terms and unit.sampler.has_open_terms:
                terms = _infer_terms(checkpoint, earlier.series_of[entry.id])
            unit = unit.with_terms(merge_terms(terms, unit.seen_terms))
        units.append(unit)
    return replace(design, units=units)


def _infer_terms(
    checkpoint: Checkpoint, entries: Sequence[SeriesEntry]
) -> dict[str, list[str | None]]:
    """Format 2 lists no terms, but each series that has a result shows one."""
    terms: dict[str, list[str | None]] = {}
    for entry in entries:
        state = checkpoint.series.get(entry.id)
        if state and state.has_succeeded and not entry.score:
            terms = merge_terms(terms, {entry.estimator: [entry.labels.get("term")]})
    return terms


def check_extension(path: Path, old: Manifest, design: Design) -> None:
    """Raise an error unless the design is the folder's study, or more of it."""
    if not old.simulated:
        raise InputError(f"out: {path} holds imported results. Give a new folder.")
    counts = _count_replications(path, old)
    # After a failed run, what never gave a result may be mended or left out.
    stored = [series for series in old.series if old.state != FAILED or series.id in counts]
    if not stored:
        return
    new = describe_for_comparison(design, old)
    differences = [*_compare_settings(old, new, stored), *_compare_units(old, new, stored)]
    if not differences:
        differences = [*_compare_truths(stored, new), *_compare_step_seeds(path, design)]
    if differences:
        refuse_changes(path, differences)
    losses = [*_find_lost_series(old, new, stored), *_find_lost_rows(old, new, counts.values())]
    if losses:
        raise InputError(
            f"out: {path} holds more than this command asks for, and nothing stored is discarded: "
            f"{_join(losses)}. Ask for that too, or give a new out. To see a part of a run, use "
            "the filters of `simstudy report`."
        )


def refuse_changes(path: Path, changes: Sequence[Change]) -> NoReturn:
    cure = "Undo the change, or give a new out."
    names = list(dict.fromkeys(change.name for change in changes))
    if None not in names:
        key = f"redo={names[0]}" if len(names) == 1 else f'"redo=[{",".join(map(str, names))}]"'
        cure = (
            f"Add {key} to discard those results and compute them again, "
            "undo the change, or give a new out."
        )
    raise InputError(
        f"out: {path} holds a run that differs, and unlike results are never mixed: "
        f"{_join(change.description for change in changes)}. {cure}"
    )


def check_sibling(path: Path, old: Manifest, design: Design, swept: Collection[str]) -> None:
    """Raise an error if a job that joins a sweep differs from another in more than is swept."""
    prefixes = tuple(f"{key}{end}" for key in swept for end in " .")
    differences = _compare_settings(old, describe_for_comparison(design, old), old.series)
    # A job that is redone may differ from the others until they are redone too.
    unswept = [
        text
        for text, name in differences
        if not text.startswith(prefixes) and name not in design.study.redo
    ]
    if unswept and "study" not in swept:
        raise InputError(
            f"out: the jobs in {path} differ in more than is swept: {_join(unswept)}. Undo the "
            "change, or give a new out."
        )


def _join(reasons: Iterable[str]) -> str:
    return "; ".join(list(dict.fromkeys(reasons))[:_MOST_REASONS])


def _count_replications(path: Path, old: Manifest) -> dict[str, int]:
    """Return the macroreplications so far of each series that has any result, by its id."""
    if old.state == FINISHED and not old.settings.until:
        return {series.id: old.settings.m for series in old.series}
    listed = {series.id for series in old.series}
    return {
        series_id: state.count
        for unit in old.units
        for series_id, state in checkpoints.read(path, unit.id).series.items()
        if state.has_succeeded and series_id in listed
    }


def _compare_settings(
    old: Manifest, new: Manifest, stored: Sequence[SeriesEntry]
) -> Iterator[Change]:
    factors = {*old.factors, *new.factors}  # Each value of a factor has series of its own.
    for key in _FIXED_SETTINGS:
        before, now = getattr(old.settings, key), getattr(new.settings, key)
        if before != now and not (key == "level" and key in factors):
            cure = f" (add order={before} to go on)" if key == "order" else ""
            yield Change(f"{key} was {before} and is now {now}{cure}")
    groups = [
        ("models", old.models, new.models, {series.labels["model"] for series in stored}),
        (
            "estimators",
            old.estimators,
            new.estimators,
            {x for s in stored for x in (s.estimator, s.reference)},
        ),
        ("scores", old.scores, new.scores, {series.score for series in stored}),
    ]
    for group, described_before, described_now, in_use in groups:
        for name, description in described_before.items():
            if name in in_use and name in described_now:
                yield from _compare_descriptions(
                    f"{group}.{name}", name, description, described_now[name], factors
                )


def _compare_step_seeds(path: Path, design: Design) -> Iterator[Change]:
    """Compare the one fixed setting that only the folder's config records, if it does."""
    steps = (step for unit in design.units for step in unit.list_steps())
    if all(step.is_per_data_set for step in steps) or not (path / config.NAME).exists():
        return
    stored, now = config.read(path), design.study.step_seed
    if "step_seed" in stored and (before := read_step_seed(stored)) != now:
        yield Change(f"step_seed was {before} and is now {now}")


def _compare_descriptions(
    path: str, name: str, old: Json, new: Json, factors: Collection[str]
) -> Iterator[Change]:
    """Compare two descriptions, but for the parameters that these factors set."""
    keys = list({**old, **new})
    if FACTORY_KEY in old and FACTORY_KEY in new:  # The rest follows from it and from the factors.
        keys = [FACTORY_KEY, SOURCE_KEY]
    for key in keys:
        before, now = old.get(key), new.get(key)
        # Format 2 has the digest under a key that a parameter or a factor may have too.
        is_source = key == SOURCE_KEY or (key == FORMAT2_SOURCE_KEY and _is_digest(before))
        if before == now or (key in factors and not is_source):
            continue
        if key == STEPS_KEY:
            yield from _compare_steps(path, name, before or {}, now or {})
        elif key in ("params", FACTORY_KEY):
            yield from _compare_descriptions(
                f"{path}.{key}", name, before or {}, now or {}, factors
            )
        elif isinstance(before, dict) and isinstance(now, dict):
            yield from _compare_descriptions(f"{path}.{key}", name, before, now, ())
        elif is_source:
            function = new.get("function", new.get("_target_"))
            yield Change(f"the source of {function} ({path}) has changed", name)
        else:
            yield Change(f"{path}.{key} was {before!s:.60} and is now {now!s:.60}", name)


def _is_digest(value: object) -> bool:
    return isinstance(value, str) and re.fullmatch("[0-9a-f]{16}", value) is not None


def _compare_steps(path: str, name: str, old: Json, new: Json) -> Iterator[Change]:
    if old.keys() != new.keys():
        yield Change(f"{path} named the steps {list(old)} and now names {list(new)}", name)
    for step in (each for each in old if each in new):
        yield from _compare_descriptions(f"steps.{step}", step, old[step], new[step], ())


def _compare_units(old: Manifest, new: Manifest, stored: Sequence[SeriesEntry]) -> Iterator[Change]:
    def name_scenario(unit: UnitEntry) -> tuple[object, ...]:
        return unit.model, unit.n, str(unit.factors)

    models = {series.labels["model"] for series in stored}
    old_units = {name_scenario(unit): unit for unit in old.units if unit.model in models}
    new_orders = {(name_scenario(unit), *unit.order) for unit in new.units}
    has_same_rule = old.settings.order == new.settings.order
    for unit in new.units:
        before = old_units.get(name_scenario(unit))
        if before is None:
            continue
        if before.block != unit.block:
            yield Change(f"the block size of {unit.model} has changed", unit.model)
        if has_same_rule and (name_scenario(unit), *before.order) not in new_orders:
            yield Change(f"the order of the controls of {unit.model} has changed", unit.model)


def _compare_truths(stored: Sequence[SeriesEntry], new: Manifest) -> Iterator[Change]:
    """A truth may come from a file or a constant that the source does not show."""
    new_truths = {series.identity: series.truth for series in new.series}
    for series in (each for each in stored if not each.truth_varies):
        before, now = series.truth, new_truths.get(series.identity, series.truth)
        is_close = (
            before is not None and now is not None and math.isclose(before, now, abs_tol=1e-14)
        )
        if before != now and not is_close:
            model = series.labels["model"]
            yield Change(f"the truth of {model} was {before} and is now {now}", model)


def _find_lost_series(old: Manifest, new: Manifest, stored: Sequence[SeriesEntry]) -> Iterator[str]:
    wanted = {series.identity for series in new.series}
    # Without a truth the estimators decide the terms, and a command cannot ask for fewer of them.
    open_cells = {_name_without_term(new, series) for series in new.series if series.truth is None}
    labels = {
        (key, format_label(value)) for series in new.series for key, value in series.labels.items()
    }
    for series in stored:
        if series.identity in wanted or _name_without_term(old, series) in open_cells:
            continue
        missing = [
            key for key, value in series.labels.items() if (key, format_label(value)) not in labels
        ]
        if series.score and series.score not in new.scores:
            yield f"it has score {series.score}"
        elif missing:
            separator = " " if missing[0] in ("model", "estimator") else " = "
            yield f"it has {missing[0]}{separator}{format_label(series.labels[missing[0]])}"
        elif series.extra:
            switches = (f"{key}=true" for key, is_on in old.settings.switches.items() if is_on)
            yield f"it has {', '.join(switches)}"
        elif added := [name for name in new.factors if name not in old.factors]:
            yield f"it has cells with another {' or '.join(added)} than the grid's"
        else:
            yield f"it has {describe_keys(series.labels)}"


def _name_without_term(manifest: Manifest, series: SeriesEntry) -> str:
    labels = {key: value for key, value in series.labels.items() if key != "term"}
    unit = manifest.unit[series.unit].identity
    return f"{unit} {describe_keys(labels)} {series.extra} {series.score}"


def _find_lost_rows(old: Manifest, new: Manifest, counts: Iterable[int]) -> Iterator[str]:
    most = max(counts, default=0)
    if most > new.settings.m:
        yield f"it has m = {most}"
    elif new.settings.keep < min(old.settings.keep, most):
        yield f"it has keep = {old.settings.keep}"
