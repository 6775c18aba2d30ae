"""Studies of tests: whose size is wrong, and which of the others has the most power."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from simstudy.results.cells import Cell
from simstudy.results.targets import Z, off_target

# Bradley's stringent criterion. Without it, a long enough run would fault every approximate test.
TOLERANCE = 0.1


class Contest(NamedTuple):
    cell: Cell
    best: str
    close: list[str]  # not beaten beyond Monte Carlo error
    barred: list[str]  # for their size


def size_is_wrong(cell: Cell, test: str) -> bool:
    """In a cell where the null is true."""
    nominal = 1 - cell.level
    far = abs(cell.value(test, "power").value - nominal) > TOLERANCE * nominal
    return far and off_target(cell, test, "power")


def barred(cell: Cell, nulls: Sequence[Cell]) -> list[str] | None:
    """The tests whose size is wrong, or was not measured, in the nulls most like this cell.

    None if there is no such null.
    """

    def likeness(null: Cell) -> int:
        return sum(null.key[key] == value for key, value in cell.key.items())

    comparable = [null for null in nulls if null.level == cell.level]
    if not comparable:
        return None
    most = max(map(likeness, comparable))
    nearest = [null for null in comparable if likeness(null) == most]
    return [
        test
        for test in cell.estimators
        if any(not null.value(test, "power").m or size_is_wrong(null, test) for null in nearest)
    ]


def contest(cell: Cell, nulls: Sequence[Cell]) -> Contest | str:
    """Or the reason why no test is named."""
    if (wrong := barred(cell, nulls)) is None:
        return "no cell has θ at the null value, so the tests' sizes are unknown"
    sound = [x for x in cell.estimators if x not in wrong and cell.value(x, "power").m]
    if not sound:
        return "every test has a wrong size there"
    # A failure rejects nothing, so that no test gains by failing on the hard data sets.
    best = max(sound, key=lambda test: _rejections(cell, test))
    close = [test for test in sound if test != best and not _beats(cell, best, test)]
    return Contest(cell, best, close, wrong)


def _rejections(cell: Cell, test: str) -> float:
    power = cell.value(test, "power")
    return power.value * power.m / (power.m + cell.failures(test, "power"))


def _beats(cell: Cell, best: str, other: str) -> bool:
    gap = _rejections(cell, best) - _rejections(cell, other)
    ours, theirs = cell.value(best, "power"), cell.value(other, "power")
    m = min(ours.m, theirs.m)
    if gap * m <= Z**2:  # McNemar's test needs more disagreements than this
        return False
    if gap > Z * (ours.mcse + theirs.mcse):  # whatever their correlation
        return True
    tables = [cell.rows(test) for test in (best, other)]
    if not cell.paired or not all("p_value" in table for table in tables):
        return False
    p_values = pd.concat([table.p_value for table in tables], axis=1).dropna().to_numpy()
    rejects = p_values < 1 - cell.level
    differences = rejects[:, 0].astype(float) - rejects[:, 1]
    return bool(differences.any() and gap > Z * differences.std() / math.sqrt(m))
