"""What a plug-in, such as a paper, may ask of a run."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from simstudy.estimators.base import Estimator, Setting
from simstudy.models.base import Model


class Mark(NamedTuple):
    """Set on a series that the plug-in has something to say about."""

    tag: tuple[str, ...]  # the plug-in's name first; the manifest keeps it
    substudy: int = 0  # remember each consecutive stretch of so many as a study of its own


class Requester:
    """This one asks for nothing."""

    def mark(self, model: Model, estimator: Estimator, cell: Setting) -> Mark | None:
        return None

    def pairings(self, switches: Mapping[str, bool]) -> Iterable[tuple[str, str]]:
        """Further pairs (estimator, reference), for each cell that has both."""
        return ()
