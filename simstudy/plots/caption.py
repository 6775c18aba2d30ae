"""The caption of a figure, whose sentences are collected while the figure is drawn."""

from collections.abc import Sequence


class Caption:
    """A subject, then notes on how to read the figure, and then what the figure leaves out."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.omissions: list[str] = []
        self.is_of_sample = False

    def add_note(self, sentence: str) -> None:
        """Add a sentence that explains the figure, unless it is already there."""
        if sentence not in self.notes:
            self.notes.append(sentence)

    def add_omission(self, sentence: str) -> None:
        """Add a sentence about results that are not shown, which the user must not overlook."""
        if sentence not in self.omissions:
            self.omissions.append(sentence)

    def announce_sample(self, things: str, shown: int, total: int) -> None:
        """Say that only some of the panels or rows are drawn."""
        self.add_omission(f"The {things} are a sample, {shown:,} of {total:,}.")
        self.is_of_sample = True

    def write(self, subject: str) -> str:
        opening = f"{subject[:1].upper()}{subject[1:]}."
        return " ".join([opening, *self.notes, *self.omissions])


def join_with_and(phrases: Sequence[str]) -> str:
    """Return text such as "bias, MSE and coverage"."""
    *others, last = phrases
    return f"{', '.join(others)} and {last}" if others else last
