"""The names under which keys, estimators and measures are shown, which the user may choose."""

from collections.abc import Mapping, Sequence
from typing import Any

from simstudy import checks
from simstudy.errors import InputError, suggest
from simstudy.measures.definitions import LABELS
from simstudy.results.cells import Cell
from simstudy.results.results import Tables
from simstudy.results.targets import measure_name
from simstudy.text import label, printable, short

_BARE = ("model", "run", "estimator", "measure")  # their values speak for themselves


class Names:
    """With `math`, what the user's own labels hold between dollars is mathematics."""

    def __init__(
        self,
        results: Tables | None,
        cells: Sequence[Cell],
        labels: Mapping[str, str] | None = None,
        math: bool = False,
    ) -> None:
        if not isinstance(labels, Mapping | None):
            raise InputError(
                f"labels: got {labels!r}. Give names, as in {{'linear': 'Linear CV'}}."
            )
        self._cells, self.math = cells, checks.flag("math", math)
        self._labels = {str(name): printable(text) for name, text in (labels or {}).items()}
        self._keys = keys = list(cells[0].key if cells else ())
        self._ambiguous = {x for x in keys if sum(_last(x) == _last(y) for y in keys) > 1}
        if results and self._labels:
            known = {"estimator", "measure", *LABELS, *keys, *map(short, keys), *map(_last, keys)}
            for run in results.origin.runs:  # a filter may have left out some that are named
                known |= {
                    label(x) for series in run.manifest.series for x in series.labels.values()
                }
                known |= set(map(label, run.labels.values()))
            for name in sorted(self._labels.keys() - known):
                raise InputError(
                    f"label: nothing is called {name!r}. {suggest(name, sorted(known))}"
                )

    def is_math(self, text: str) -> bool:
        return self.math and any("$" in own and own in text for own in self._labels.values())

    def formulas(self) -> list[str]:
        return [text for text in self._labels.values() if self.math and "$" in text]

    def key(self, key: str) -> str:
        chosen = (self._labels[x] for x in (key, short(key), _last(key)) if x in self._labels)
        return next(chosen, printable(short(key) if key in self._ambiguous else _last(key)))

    def value(self, key: str, value: Any) -> str:
        if isinstance(value, str) and value in self._labels and value not in self._keys:
            return self._labels[value]
        return measure_name(value, self._cells) if key == "measure" else printable(label(value))

    def setting(self, key: str, value: Any) -> str:
        """Such as "n = 10"; blank where a cell lacks the key."""
        text = self.value(key, value)
        return text if key in _BARE or not text else f"{self.key(key)} = {text}"

    def settings(self, place: Mapping[str, Any]) -> list[str]:
        return [text for key, value in place.items() if (text := self.setting(key, value))]

    def describe(self, place: Mapping[str, Any]) -> str:
        return ", ".join(self.settings(place))


def _last(key: str) -> str:
    """A swept parameter by its own name."""
    return key.rpartition(".")[2] if short(key) != key else key
