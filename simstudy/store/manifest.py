"""The manifest of a run: all that is needed to read its results without its code."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import Any

from simstudy import __version__
from simstudy.errors import InputError
from simstudy.measures.until import Until
from simstudy.store import files, format1

NAME = "manifest.json"
SIMULATION, IMPORTED = "simulation", "imported"
RUNNING, INTERRUPTED, FAILED, FINISHED = "running", "interrupted", "failed", "finished"


@dataclass(frozen=True)
class Settings:
    level: float
    null_value: float
    reference: str | None
    seed: int | None = None
    m: int = 0
    keep: int = 0
    order: str = "given"
    until: Until | None = None
    measures: list[str] = field(default_factory=list)  # those that the report leads with
    switches: dict[str, bool] = field(default_factory=dict)  # of the papers
    paired: bool = True  # whether it is known which results are of the same data set


@dataclass(frozen=True)
class UnitEntry:
    """One model at one n and one value of each of its factors."""

    id: str
    model: str
    n: int | None
    block: int
    level: float
    declared_means: list[float | None]  # of the response, and then of each control
    order: list[int]  # in which q takes the controls, counted from 1
    cost: float | None  # declared, per data set
    factors: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class SeriesEntry:
    """One estimator in one cell."""

    labels: dict[str, Any]  # the run's keys, and "estimator"
    truth: float | None
    reference: str | None
    id: str = ""
    unit: str = ""
    extra: bool = False  # a second pairing, kept out of the summary
    paper: list[str] = field(default_factory=list)  # its name, and where it printed this
    nonlinear: bool = False  # the model's regression
    theory: dict[str, Any] = field(default_factory=dict)
    function: bool = False  # a user's, which gives the outputs that it likes
    unlike_reference: bool = False  # the reference estimates the mean; this one need not

    @property
    def estimator(self) -> str:
        return str(self.labels["estimator"])


@dataclass(frozen=True)
class Code:
    """Digests of a user's source. `exact` holds on one version of Python, `portable` on all."""

    exact: str
    portable: str | None
    python: str


@dataclass(frozen=True)
class Manifest:
    kind: str
    state: str
    keys: list[str]  # the columns that name a cell
    settings: Settings
    series: list[SeriesEntry]
    versions: dict[str, str]
    earlier_versions: list[dict[str, str]] = field(default_factory=list)  # that contributed too
    factors: list[str] = field(default_factory=list)
    models: dict[str, dict[str, Any]] = field(default_factory=dict)  # the identity of each
    estimators: dict[str, dict[str, Any]] = field(default_factory=dict)
    code: dict[str, Code] = field(default_factory=dict)  # by "models.NAME" and the like
    units: list[UnitEntry] = field(default_factory=list)
    skipped: list[dict[str, Any]] = field(default_factory=list)
    command: str = ""  # that imported the results
    notices: list[dict[str, Any]] = field(default_factory=list)  # on them, as rows of notes.csv
    digests: dict[str, str] = field(default_factory=dict)  # of the tables, as they were written
    format: int = files.FORMAT

    @property
    def simulated(self) -> bool:
        return self.kind == SIMULATION

    @cached_property
    def series_of(self) -> Mapping[str, list[SeriesEntry]]:
        """By the id of their unit."""
        grouped = defaultdict(list)
        for series in self.series:
            grouped[series.unit].append(series)
        return grouped

    @cached_property
    def unit(self) -> Mapping[str, UnitEntry]:
        return {unit.id: unit for unit in self.units}

    def level_of(self, series: SeriesEntry) -> float:
        return self.unit[series.unit].level if self.simulated else self.settings.level


@cache
def current_versions() -> dict[str, str]:
    packages = {name: version(name) for name in ("numpy", "scipy", "pandas", "pyarrow", "joblib")}
    return {"simstudy": __version__, "python": python_version(), **packages}


def exists(folder: Path) -> bool:
    return (folder / NAME).exists()


def write(folder: Path, manifest: Manifest) -> None:
    content = {x.name: getattr(manifest, x.name) for x in fields(manifest) if x.name != "format"}
    files.write_index(folder / NAME, content)


def read(folder: Path) -> Manifest:
    content = files.read_index(folder / NAME, ("kind", "state", "keys", "settings", "series"))
    try:
        if content["format"] == 1:
            content = format1.manifest(content)
        until = content["settings"].get("until")
        parts: dict[str, Any] = {
            "settings": Settings(**content["settings"] | {"until": until and Until(**until)}),
            "series": [SeriesEntry(**entry) for entry in content["series"]],
            "units": [UnitEntry(**entry) for entry in content.get("units", ())],
            "code": {key: Code(**entry) for key, entry in content.get("code", {}).items()},
        }
        return Manifest(**content | parts)
    except (AttributeError, KeyError, TypeError) as error:
        raise InputError(
            f"{folder / NAME} is damaged ({error!r}). Restore it from a copy."
        ) from error
