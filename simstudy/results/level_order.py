"""The order in which tables and figures show estimators and the levels of keys."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from simstudy.common.errors import InputError
from simstudy.common.text import format_label
from simstudy.results import dimensions
from simstudy.results.cells import Cell
from simstudy.results.dimensions import Combination, Coordinates, KeyValue
from simstudy.results.frames import ResultFrames, resolve_column


@dataclass(frozen=True)
class LevelOrder:
    """The levels that the user listed come first, and any others follow in their usual order."""

    listed: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The labels of the levels that the user listed, by key."""

    def sort_levels(self, key: str, values: Iterable[KeyValue]) -> list[KeyValue]:
        """Return the distinct values in order."""
        levels = dimensions.order_levels(key, values)
        return sorted(levels, key=lambda level: self._rank(key, level))

    def sort_estimators(self, estimators: Iterable[str]) -> list[str]:
        return sorted(estimators, key=lambda estimator: self._rank("estimator", estimator))

    def list_levels(self, key: str, cells: Sequence[Cell]) -> list[KeyValue]:
        return self.sort_levels(key, [cell.key[key] for cell in cells])

    def list_combinations(
        self, keys: Sequence[str], points: Sequence[Coordinates]
    ) -> list[Combination]:
        """Return the combinations of these keys that occur, with the last key changing fastest."""
        ranks: list[dict[KeyValue, int]] = []
        for key in keys:
            levels = self.sort_levels(key, [point[key] for point in points])
            ranks.append({level: rank for rank, level in enumerate(levels)})

        def rank_levels(combination: Combination) -> list[int]:
            return [rank_of[level] for rank_of, level in zip(ranks, combination, strict=True)]

        return sorted({dimensions.get_combination(keys, each) for each in points}, key=rank_levels)

    def _rank(self, key: str, level: KeyValue) -> int:
        listed = self.listed.get(key, ())
        return listed.index(format_label(level)) if format_label(level) in listed else len(listed)


def read_order(results: ResultFrames, order: object) -> LevelOrder:
    """Check the user's `order`. Give the results before any filter, so that one order suits all."""
    if order is None:
        return LevelOrder()
    if not isinstance(order, Mapping):
        raise InputError(
            f"order: got {order!r}. Give the levels of each key, as in "
            "{'estimator': ['linear', 'crude']}."
        )
    listed = {}
    for name, levels in order.items():
        key = resolve_column("order", name, [*results.keys, "estimator"])
        # A filter accepts the same spellings of a level, and gives the same advice on a wrong one.
        try:
            listed[key] = results.narrowed({key: levels}).origin.where[key]
        except InputError as error:
            raise InputError(f"order: {error}") from error
    return LevelOrder(listed)
