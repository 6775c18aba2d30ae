"""Carry out `redo`: forget the stored results of some functions, and of all that depends on them.

Nothing is deleted here. The forgotten series are left out of the manifest, and their successors get
new ids. So the one write of the new manifest discards all the old results, or none.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace

from simstudy.common.errors import InputError, suggest
from simstudy.design.study import Study
from simstudy.design.units import list_source_names
from simstudy.store.checkpoints import Checkpoint
from simstudy.store.files import Json
from simstudy.store.manifest import STEPS_KEY, Manifest


def check_redo_names(study: Study, earlier: Manifest | None) -> None:
    known = [*study.models, *study.all_estimators, *study.steps.functions, *study.scores]
    for name, description in _list_descriptions(earlier) if earlier else ():
        known += [name, *_list_steps(description)]
    for name in study.redo:
        if name not in known:
            raise InputError(
                f"redo: no estimator, model, step or score is called {name!r}. "
                f"{suggest(name, dict.fromkeys(known))}"
            )


def forget(manifest: Manifest, names: Collection[str]) -> Manifest:
    """Return the manifest without the results that depend on anything of these names."""
    if not names:
        return manifest

    def find_affected(descriptions: dict[str, Json]) -> set[str]:
        return {
            name for name, each in descriptions.items() if {name, *_list_steps(each)} & set(names)
        }

    models, estimators, scores = map(
        find_affected, (manifest.models, manifest.estimators, manifest.scores)
    )
    units = [unit for unit in manifest.units if unit.model not in models]
    series = [
        each
        for each in manifest.series
        if each.labels["model"] not in models
        and each.score not in scores
        and estimators.isdisjoint((each.estimator, each.reference))
    ]
    remaining = replace(manifest, units=units, series=series)
    unused = list_used_names(manifest) - list_used_names(remaining)
    steps: set[str] = set()
    for _, description in _list_descriptions(manifest):
        steps.update(_list_dependent_steps(description, names))
        # A step that no remaining result rests on may have changed, so its timeouts are dropped.
        steps.update(unused.intersection(_list_steps(description)))
    redone = dict.fromkeys(sorted({*names, *estimators, *scores, *steps}), manifest.generation + 1)
    return replace(remaining, redone=manifest.redone | redone)


def list_used_names(manifest: Manifest) -> set[str]:
    """Return the names of the models, estimators, scores and steps behind the stored results."""
    names = {
        name
        for each in manifest.series
        for name in (each.labels["model"], each.estimator, each.reference, each.score)
        if name
    }
    descriptions = [each for name, each in _list_descriptions(manifest) if name in names]
    return names | {step for each in descriptions for step in _list_steps(each)}


def forget_in_checkpoint(checkpoint: Checkpoint, manifest: Manifest) -> Checkpoint:
    """Drop what a checkpoint holds by name, if that name has been redone since it was written."""
    stale = {
        name for name, generation in manifest.redone.items() if generation > checkpoint.generation
    }
    terms = {
        key: x for key, x in checkpoint.terms.items() if stale.isdisjoint(list_source_names(key))
    }
    fatal_calls = {
        (site, replication): cause
        for (site, replication), cause in checkpoint.fatal_calls.items()
        if stale.isdisjoint((site.name, site.estimator))
    }
    return replace(checkpoint, terms=terms, fatal_calls=fatal_calls, generation=manifest.generation)


def list_redone_functions(manifest: Manifest, names: Collection[str]) -> set[str]:
    """Return the dotted names of the functions behind these names."""
    wanted, functions = list(_list_descriptions(manifest)), set()
    while wanted:
        name, description = wanted.pop()
        wanted += description.get(STEPS_KEY, {}).items()
        if name in names:
            functions.add(str(description.get("function") or description["_target_"]))
    return functions


def _list_descriptions(manifest: Manifest) -> Iterator[tuple[str, Json]]:
    for group in (manifest.models, manifest.estimators, manifest.scores):
        yield from group.items()


def _list_steps(description: Json) -> Iterator[str]:
    for name, step in description.get(STEPS_KEY, {}).items():
        yield name
        yield from _list_steps(step)


def _list_dependent_steps(description: Json, names: Collection[str]) -> Iterator[str]:
    for name, step in description.get(STEPS_KEY, {}).items():
        if not set(names).isdisjoint(_list_steps(step)):
            yield name
        yield from _list_dependent_steps(step, names)
