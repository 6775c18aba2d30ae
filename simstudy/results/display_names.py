"""The names under which tables and figures show keys, estimators and measures.

Each has a default name, which the user can replace through the `labels` argument.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

from simstudy.common import checks
from simstudy.common.errors import InputError, suggest
from simstudy.common.text import format_label, make_printable, shorten_key
from simstudy.results.cells import Cell
from simstudy.results.dimensions import Coordinates, KeyValue
from simstudy.results.frames import ResultFrames
from simstudy.results.measure_traits import list_known_measures
from simstudy.results.targets import name_measure

# The values of these keys are shown alone: "linear", and not "estimator = linear".
_SELF_EXPLANATORY_KEYS = ("model", "run", "estimator", "measure")


class DisplayNames:
    """The names to show for these cells.

    `labels` maps our names to the user's. With `math`, the parts of the user's labels that stand
    between dollar signs are mathematics.
    """

    def __init__(
        self,
        cells: Sequence[Cell] = (),
        labels: Mapping[str, str] | None = None,
        math: bool = False,
    ) -> None:
        if not isinstance(labels, Mapping | None):
            raise InputError(
                f"labels: got {labels!r}. Give names, as in {{'linear': 'Linear CV'}}."
            )
        self._cells = cells
        self._math = checks.flag("math", math)
        self._labels = {str(name): make_printable(text) for name, text in (labels or {}).items()}
        self._keys = list(cells[0].key) if cells else []
        self._keys_per_parameter = Counter(map(_get_parameter_name, self._keys))

    def check_labels(self, results: ResultFrames) -> None:
        """Raise an error if a label is for a name that the results do not have."""
        if not self._labels:
            return
        known = {"estimator", "measure", *list_known_measures(self._cells)}
        for key in self._keys:
            known.update(_list_spellings(key))
        # The manifests also have the names that a filter has left out of the cells.
        for run in results.origin.runs:
            known.update(map(format_label, run.labels.values()))
            for series in run.manifest.series:
                known.update(map(format_label, series.labels.values()))
        unknown = self._labels.keys() - known
        if unknown:
            name = min(unknown)
            raise InputError(f"label: nothing is called {name!r}. {suggest(name, sorted(known))}")

    @property
    def math_labels(self) -> list[str]:
        """The user's labels that contain mathematics."""
        if not self._math:
            return []
        return [text for text in self._labels.values() if "$" in text]

    def contains_math(self, text: str) -> bool:
        return any(math_label in text for math_label in self.math_labels)

    def format_key(self, key: str) -> str:
        for spelling in _list_spellings(key):
            if spelling in self._labels:
                return self._labels[spelling]
        parameter = _get_parameter_name(key)
        is_ambiguous = self._keys_per_parameter[parameter] > 1
        return make_printable(shorten_key(key) if is_ambiguous else parameter)

    def format_value(self, key: str, value: KeyValue) -> str:
        # A label for a key does not also rename a value that is spelled like the key.
        if isinstance(value, str) and value in self._labels and value not in self._keys:
            return self._labels[value]
        if key == "measure":
            return name_measure(str(value), self._cells)
        return make_printable(format_label(value))

    def format_estimator(self, estimator: str) -> str:
        return self.format_value("estimator", estimator)

    def format_measure(self, measure: str) -> str:
        return self.format_value("measure", measure)

    def format_setting(self, key: str, value: KeyValue) -> str:
        """Return text such as "n = 10", which is blank where a cell lacks the key."""
        text = self.format_value(key, value)
        if not text or key in _SELF_EXPLANATORY_KEYS:
            return text
        return f"{self.format_key(key)} = {text}"

    def format_settings(self, coordinates: Coordinates) -> list[str]:
        settings = [self.format_setting(key, value) for key, value in coordinates.items()]
        return [setting for setting in settings if setting]


def _get_parameter_name(key: str) -> str:
    """Return "rate" for a swept key such as "models.mm1.rate", and any other key as it is."""
    is_swept = shorten_key(key) != key
    return key.rpartition(".")[2] if is_swept else key


def _list_spellings(key: str) -> list[str]:
    """Return the names by which a label may refer to a key, the most specific first."""
    return [key, shorten_key(key), _get_parameter_name(key)]
