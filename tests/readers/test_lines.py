"""Reading rows in batches must change nothing but the time."""

import numpy as np
import pytest

from simstudy import InputError
from simstudy.readers import reader, text_files
from simstudy.readers.header import WantedColumns
from simstudy.readers.options import ReadOptions
from simstudy.readers.reader import read_table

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


def make_random_table(rng):
    """Return a table of 60 rows with a few unusual labels, values and lines."""
    rows = [f"{number}|a|{rng.normal():.3f}" for number in range(60)]
    for index in rng.integers(60, size=rng.integers(4)):
        rows[index] = f"{index}|{rng.choice(LABELS)}|{rng.choice(['1', 'NA', ' 2', ''])}"
    for index in rng.integers(61, size=rng.integers(3)):
        rows.insert(index, str(rng.choice(ODD_LINES)))
    titles = ["A title"] if rng.integers(2) else []
    ending = "\n" if rng.integers(2) else ""
    text = "\n".join([*titles, "id|way|y", *rows]) + ending
    return text.replace("|", str(rng.choice([",", ";", "\t", " ", ", "])))


def read_everything(path, skip_footer):
    """Return all that the reader reports about the file, or its error message."""
    wanted = WantedColumns(["y"], ["way"])
    try:
        table = read_table(path, wanted, ReadOptions(skip_footer=skip_footer))
    except InputError as error:
        return str(error)
    values = table.numbers["y"].tobytes(), table.labels["way"].tolist(), table.lines.tolist()
    return values, table.part_starts, table.notices


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_batches_give_what_single_lines_give(here, monkeypatch, seed):
    monkeypatch.setattr(reader, "_ROWS_INSPECTED", 4)
    monkeypatch.setattr(reader, "_ROWS_PER_CHUNK", 5)
    batches = []
    read_batch = text_files.LineReader.read_batch

    def read_and_record_batch(*arguments):
        batch = read_batch(*arguments)
        if batch is not None:
            batches.append(batch)
        return batch

    monkeypatch.setattr(text_files.LineReader, "read_batch", read_and_record_batch)
    rng = np.random.default_rng(seed)
    path = here / "rows.csv"
    for _ in range(60):
        text = make_random_table(rng)
        path.write_text(text, encoding="utf-8")
        skip_footer = [None, None, 1, 3][rng.integers(4)]
        monkeypatch.setattr(text_files, "_BATCH_CHARACTERS", 0)
        one_by_one = read_everything(path, skip_footer)
        monkeypatch.setattr(text_files, "_BATCH_CHARACTERS", int(rng.integers(15, 200)))
        assert read_everything(path, skip_footer) == one_by_one, text
    assert len(batches) > 60
