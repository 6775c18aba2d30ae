"""May this study go on in that folder? Only if it mixes nothing unlike and discards nothing."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from simstudy.design.manifest import FIXED
from simstudy.errors import InputError
from simstudy.store import checkpoints, folder

Manifest = Mapping[str, Any]


def check(path: Path, old: Manifest, new: Manifest) -> None:
    if old["kind"] != "simulation":
        raise InputError(f"out: {path} holds imported results. Give a new folder.")
    reached = _reached(path, old)
    # After a failure, what never gave a result may be mended or left out.
    stored = [x for x in old["series"] if old["state"] != "failed" or _key(x) in reached]
    if not stored:
        return
    if differences := list(dict.fromkeys(_differences(old, new, stored))):
        raise InputError(
            f"out: {path} holds a run that differs, and unlike results are never mixed: "
            f"{'; '.join(differences[:6])}. Undo the change, or give a new out."
        )
    if lost := list(dict.fromkeys(_losses(old, new, stored, max(reached.values(), default=0)))):
        raise InputError(
            f"out: {path} holds more than this command asks for, and nothing stored is discarded: "
            f"{'; '.join(lost[:6])}. Ask for that too, or give a new out. To see a part of a "
            "run, use the filters of `simstudy report`."
        )


def check_sibling(path: Path, old: Manifest, new: Manifest, swept: Collection[str]) -> None:
    """A job that joins a sweep may differ from the others only in what is swept."""
    changes = _differences({**old, "units": []}, new, old["series"])
    prefixes = tuple(f"{key}{end}" for key in swept for end in " .")
    if "study" not in swept and (other := [x for x in changes if not x.startswith(prefixes)]):
        raise InputError(
            f"out: the jobs in {path} differ in more than is swept: {'; '.join(other[:6])}. "
            "Undo the change, or give a new out."
        )


def _key(series: Manifest) -> tuple[Any, ...]:
    return series["model"], series["n"], series["q"], series["estimator"]


def _reached(path: Path, old: Manifest) -> dict[tuple[Any, ...], int]:
    """The macroreplications so far of each series that has any result."""
    reached = {}
    for row in folder.read_table(path, "summary").to_dict("records"):
        if row["measure"] == "variance" and row["m"]:
            reached[_key(row)] = row["m"] + row["failed"]
    progress = {}
    for unit in old["units"]:
        for key, x in checkpoints.read(path, unit["id"]).progress.items():
            progress[key] = x.count if x.whole.usable + x.rest.usable else 0
    for series in old["series"]:
        if progress.get(series["id"]):
            reached[_key(series)] = max(progress[series["id"]], reached.get(_key(series), 0))
    return reached


def _differences(old: Manifest, new: Manifest, stored: list[Manifest]) -> Iterator[str]:
    yield from _changes("", *({key: x["settings"][key] for key in FIXED} for x in (old, new)))
    if (before := old["settings"].get("order", "given")) != new["settings"]["order"]:
        now = new["settings"]["order"]
        yield f"order was {before} and is now {now} (add order={before} to go on)"
    models = {x["model"] for x in stored}
    estimators = {x[role] for x in stored for role in ("estimator", "reference")}
    for group, names in (("models", models), ("estimators", estimators)):
        for name in (x for x in old[group] if x in names and x in new[group]):
            yield from _changes(f"{group}.{name}.", old[group][name], new[group][name])
    blocks = {(unit["model"], unit["n"]): unit["block"] for unit in old["units"]}
    for unit in new["units"]:
        if unit["model"] in models and blocks.get((unit["model"], unit["n"])) not in (
            None,
            unit["block"],
        ):
            yield f"the block size of {unit['model']} has changed"


def _changes(prefix: str, old: Manifest, new: Manifest) -> Iterator[str]:
    for key in {**old, **new}:
        before, now = old.get(key), new.get(key)
        if isinstance(before, Mapping) and isinstance(now, Mapping):
            yield from _changes(f"{prefix}{key}.", before, now)
        elif before != now and key == "source" and prefix:
            name = new.get("function", new.get("_target_"))
            yield f"the source of {name} ({prefix[:-1]}) has changed"
        elif before != now:
            yield f"{prefix}{key} was {before!s:.60} and is now {now!s:.60}"


def _losses(old: Manifest, new: Manifest, stored: list[Manifest], reached: int) -> Iterator[str]:
    wanted = {(*_key(x), x["extra"]) for x in new["series"]}
    present = [{key[i] for key in wanted} for i in range(4)]
    for series in stored:
        if (*_key(series), series["extra"]) not in wanted:
            named = zip(("model", "n =", "q =", "estimator"), _key(series), present, strict=True)
            missing = (f"{word} {value}" for word, value, there in named if value not in there)
            whole = (
                "claims=true" if series["extra"] else "{} at n = {}, q = {}".format(*_key(series))
            )
            yield f"it has {next(missing, whole)}"
    if reached > new["settings"]["m"]:
        yield f"it has m = {reached}"
    elif new["settings"]["keep"] < min(old["settings"]["keep"], reached):
        yield f"it has keep = {old['settings']['keep']}"
