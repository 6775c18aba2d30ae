"""Reading plain stretches at once must change nothing but the time."""

import numpy as np
import pytest

from simstudy import InputError
from simstudy.readers import extraction as extract
from simstudy.readers import lines
from simstudy.readers.reader import read
from simstudy.readers.sources import Options

LABELS = [
    "a",
    "b c",
    " a",
    '"a"',
    '"x|y"',
    ' "x|y"',
    '"say ""a"""',
    '5"',
    '"a"b',
    "é",
    "",
    '"a\nb"',
]
ODD_LINES = [
    "",
    "  ",
    "||",
    '""|""|""',
    "# a comment",
    "#7|a|1.5",
    " # note|a|1",
    "id|way|y",
    "y|way|id",
    '\ufeff"id"|way|y',
    "\ufeff7|a|1",
    "A title",
    "7|a",
    "7|a|1|",
    "7|a|1|2",
    '7|a|"1',
    '7|"a|1',
    " 7| a|  1 ",
    "7|a\t|1",
    "Total||3",
]


def table(rng):
    rows = [f"{i}|a|{rng.normal():.3f}" for i in range(60)]
    for at in rng.integers(60, size=rng.integers(4)):
        rows[at] = f"{at}|{rng.choice(LABELS)}|{rng.choice(['1', 'NA', ' 2', ''])}"
    for at in rng.integers(61, size=rng.integers(3)):
        rows.insert(at, str(rng.choice(ODD_LINES)))
    text = "\n".join([*["A title"] * rng.integers(2), "id|way|y", *rows]) + "\n" * rng.integers(2)
    return text.replace("|", str(rng.choice([",", ";", "\t", " ", ", "])))


def outcome(path, footer):
    try:
        found = read(path, ["y"], ["way"], Options(skip_footer=footer))
    except InputError as error:
        return str(error)
    values = found.numbers["y"].tobytes(), found.labels["way"].tolist(), found.lines.tolist()
    return values, found.starts, found.notices


@pytest.mark.parametrize("seed", range(2))
def test_stretches_give_what_single_lines_give(here, monkeypatch, seed):
    monkeypatch.setattr(extract, "_OPENING", 4)
    monkeypatch.setattr(extract, "_CHUNK", 5)
    taken, split = [], lines.Stretch.split
    monkeypatch.setattr(lines.Stretch, "split", lambda *x: taken.append(1) or split(*x))
    rng, path = np.random.default_rng(seed), here / "rows.csv"
    for _ in range(60):
        path.write_text(text := table(rng), encoding="utf-8")
        footer = [None, None, 1, 3][rng.integers(4)]
        monkeypatch.setattr(lines, "_STRETCH", 0)
        one_by_one = outcome(path, footer)
        monkeypatch.setattr(lines, "_STRETCH", int(rng.integers(15, 200)))
        assert outcome(path, footer) == one_by_one, text
    assert len(taken) > 60
