"""Read the `steps` and `scores` keys of a run."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from simstudy.common import checks
from simstudy.common.errors import InputError
from simstudy.common.functions import UserFunction
from simstudy.common.plugins import construct, instantiate, locate
from simstudy.measures.definitions import Goal, Score, check_score_name
from simstudy.sampling.steps import RESERVED_NAMES, Steps


class ScoreSpec(NamedTuple):
    function: UserFunction
    goal: Goal


def read_steps(given: object, taken: Mapping[str, Collection[str]]) -> Steps:
    """`taken` gives the names that other things have, by what those are, such as "a factor"."""
    functions = {}
    for name, entry in _name_entries("steps", given).items():
        for kind, names in {"an argument that simstudy supplies": RESERVED_NAMES, **taken}.items():
            if name in names:
                raise InputError(f"steps.{name}: that is also the name of {kind}. Rename one.")
        if not name.isidentifier():
            raise InputError(f"steps.{name}: no parameter could have this name. Give another.")
        functions[name] = locate(f"steps.{name}", entry)
    return Steps(functions)


def read_scores(given: object, factors: Collection[str]) -> dict[str, ScoreSpec]:
    scores = {}
    for name, entry in _name_entries("scores", given).items():
        check_score_name(name, factors)
        key = f"scores.{name}"
        if isinstance(entry, Mapping):
            entry = construct(key, Score, entry)
        score = entry if isinstance(entry, Score) else Score(entry)
        scores[name] = ScoreSpec(locate(key, score.function), score.goal)
    return scores


def _name_entries(group: str, given: object) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for item in [] if given is None else checks.as_list(given):
        for name, entry in _name_item(group, item):
            if not isinstance(name, str) or not name.strip() or name == "<lambda>":
                raise InputError(f"{group}: {entry!r} has no name. Give one, as in {{name: it}}.")
            if name in entries:
                raise InputError(f"{group}: two are called {name}. Name them, as in {{name: it}}.")
            is_config = isinstance(entry, Mapping) and "_target_" in entry
            entries[name] = instantiate(f"{group}.{name}", entry) if is_config else entry
    return entries


def _name_item(group: str, item: Any) -> Iterator[tuple[object, Any]]:
    if isinstance(item, Mapping):
        yield from item.items()
        return
    function = item.function if isinstance(item, Score) else item
    if isinstance(function, str):
        yield function.rpartition(".")[2], item
    else:
        yield (
            getattr(getattr(function, "func", function), "__name__", None),
            item,
        )  # It may be a partial.
