"""Failures and warnings as data: counted by message, with the first traceback of each."""

import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

_MOST_MESSAGES = 20
# The kind of note on a term that a function left out: a failure, unless it never gives the term.
ABSENT = "absent"
# How a warning starts if the results may well be wrong, so that Python shows it too.
SUSPECT = "check what it returns: "
TRIPLE = "Three numbers are read as (estimate, variance, df); name any others in a mapping."


class Note(NamedTuple):
    kind: str  # "failure" or "warning"
    message: str
    times: int
    first: int  # the first macroreplication that gave it
    traceback: str = ""

    def row(self) -> dict[str, Any]:
        """Under the column names of notes.csv."""
        return dict(zip(("kind", "message", "count", "first", "traceback"), self, strict=True))


def tally_notes(notes: Iterable[Note]) -> tuple[Note, ...]:
    """One note per message. Messages that never repeat must not fill the memory, so are pooled."""
    counted: dict[tuple[str, str], Note] = {}
    for note in notes:
        if (note.kind, note.message) not in counted and len(counted) >= _MOST_MESSAGES:
            note = note._replace(message="(other messages)")
        known = counted.get(key := (note.kind, note.message))
        counted[key] = known._replace(times=known.times + note.times) if known else note
    return tuple(counted.values())


class Log:
    """Collects the notes of one block. `at` is the data set being worked on."""

    def __init__(self) -> None:
        self.start = self.at = 0
        self.forward: Log | None = None  # which takes the warnings for now
        self._notes: list[tuple[str | None, Note]] = []  # each with its term; None is for all

    def add(
        self, kind: str, message: str, times: int = 1, trace: str = "", term: str | None = None
    ) -> None:
        note = Note(kind, message[:500], times, self.start + self.at, trace[-4000:])
        self._notes.append((term, note))

    def fail(self, error: BaseException) -> None:
        message = f"{type(error).__name__}: {error}"
        repeated = self._notes and self._notes[-1][1].message == message
        self.add("failure", message, trace="" if repeated else user_traceback(error))

    @property
    def filled(self) -> bool:
        return bool(self._notes)

    def take(self) -> tuple[Note, ...]:
        return self.take_by_term([None])[0]

    def take_by_term(self, terms: Iterable[str | None]) -> list[tuple[Note, ...]]:
        notes, self._notes, self.at = self._notes, [], 0
        return [tally_notes(note for own, note in notes if own in (None, term)) for term in terms]

    @contextmanager
    def catching_warnings(self) -> Iterator[None]:
        def show(message: Any, category: type[Warning], file: str, line: int, *_: Any) -> None:
            where = warnings.formatwarning(message, category, file, line)
            (self.forward or self).add("warning", f"{category.__name__}: {message}", trace=where)

        with warnings.catch_warnings():
            warnings.simplefilter("always")
            warnings.showwarning = show  # type: ignore[assignment]
            yield


def user_traceback(error: BaseException) -> str:
    """The traceback from the first frame that is not ours."""
    frame = error.__traceback__
    while (
        frame and frame.tb_next and frame.tb_frame.f_globals.get("__name__", "")[:9] == "simstudy."
    ):
        frame = frame.tb_next
    return "".join(traceback.format_exception(type(error), error, frame))
