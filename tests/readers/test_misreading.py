"""A guess never changes a number in silence."""

import bz2
import gzip
import io
import lzma
import random
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
from support import CASES, write

import simstudy
from simstudy import InputError
from simstudy.readers import sources as source
from simstudy.readers.covariance import read_matrix
from simstudy.readers.reader import read
from simstudy.readers.sources import Options


def delay(name, **options):
    return simstudy.estimate(CASES / name, response="delay", **options)


def column(path, **options):
    return list(read(path, ["y"], [], Options(**options)).numbers["y"])


@pytest.mark.parametrize("name", ["extra_field.csv", "timestamp.txt"])
def test_an_extra_field_is_named_and_an_option_settles_it(name):
    with pytest.raises(InputError, match=r"line 2.*--row-names"):
        delay(name)
    assert delay(name, row_names=False).table.estimate["crude"] == pytest.approx(2.5)


def test_all_parts_of_a_concatenation_count():
    found = delay("concatenated.csv")
    assert found.n == 40
    assert "repeats the header" in " ".join(found.warnings)


def test_footers_are_named(here):
    with pytest.raises(InputError, match="Sample mean"):
        delay("footer_sd.csv")
    lines = (CASES / "footer_sd.csv").read_text().splitlines()
    write("f.csv", "\n".join([*lines[:-2], lines[-1]]))
    with pytest.raises(InputError, match="Std Dev"):
        simstudy.estimate("f.csv", response="delay")
    with pytest.raises(InputError, match="Mean"):
        delay("footer_two_rows.csv", skip_footer=1)
    mean = delay("footer_sd.csv", skip_footer=2).table.estimate["crude"]
    assert mean == pytest.approx(99.9, abs=0.05)


def test_a_row_for_every_step_is_warned_of():
    assert any("[run number]" in x and "repeats" in x for x in delay("every_step.csv").warnings)


def test_a_formula_without_a_value_is_no_empty_row(here):
    book = openpyxl.Workbook()
    for cells in (["y"], [1], [2], ["=A2+A3"]):
        book.active.append(cells)
    book.save("f.xlsx")
    with pytest.raises(InputError, match=r"line 4.*no stored value"):
        column("f.xlsx")


def test_a_row_that_starts_with_a_hash_may_be_data(here):
    write("f.csv", "note,y\n#N/A,1\n#2,2\n# a comment\nx,3\n")
    assert column("f.csv") == [1, 2, 3]


def test_stata_gives_codes_for_numbers_and_labels_for_labels(here):
    frame = pd.DataFrame({"y": [1, 5, 9], "m": [1, 2, 1], "unused": [1, 2, 2]})
    labels = {"y": {9: "high"}, "m": {1: "CC", 2: "MI"}, "unused": {1: "same", 2: "same"}}
    frame.to_stata("f.dta", value_labels=labels, write_index=False)
    table = read("f.dta", ["y"], ["m"], Options())
    assert (list(table.numbers["y"]), list(table.labels["m"])) == ([1, 5, 9], ["CC", "MI", "CC"])


def zipped(raw):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("f.csv", raw)
    return buffer.getvalue()


PACKERS = [gzip.compress, bz2.compress, lzma.compress, zipped]


@pytest.mark.parametrize("pack", PACKERS)
def test_the_size_limit_is_on_the_unpacked_bytes(here, monkeypatch, pack):
    (here / "f").write_bytes(pack(b"y\n" + b"1\n" * 5000))
    assert column("f") == [1] * 5000
    monkeypatch.setattr(source, "MOST_BYTES", 2000)
    with pytest.raises(InputError, match=r"unpacked.*limit"):
        column("f")


def test_feather_and_the_files_of_r(here):
    frame = pd.DataFrame({"y": [1.5, 2.5], "m": pd.Categorical(["a", "b"])})
    frame.to_feather("f.feather")
    rdata.write_rds("f.rds", frame)
    rdata.write_rda("f.rda", {"other": frame[["m"]], "results": frame})
    for name in ("f.feather", "f.rds", "f.rda"):
        table = read(name, ["y"], ["m"], Options())
        assert (list(table.numbers["y"]), list(table.labels["m"])) == ([1.5, 2.5], ["a", "b"])


def test_a_sas_transport_file(here):
    def record(kind, numbers="0" * 30):
        return f"HEADER RECORD*******{kind:8}HEADER RECORD!!!!!!!{numbers}  "

    when = "01JAN24:00:00:00"
    made = f"{'9.4':8}{'Linux':32}{when}"
    text = record("LIBRARY") + f"{'SAS':8}{'SAS':8}{'SASLIB':8}{made}{when:80}"
    text += record("MEMBER", "000000000000000001600000000140") + record("DSCRPTR")
    text += f"{'SAS':8}{'F':8}{'SASDATA':8}{made}{when:80}" + record(
        "NAMESTR", "0000000001" + "0" * 20
    )
    variable = bytes([0, 1, 0, 0, 0, 8, 0, 1]) + b"Y".ljust(56) + bytes(8) + b" " * 8 + bytes(60)
    numbers = bytes.fromhex("4118000000000000 0000000000000000 c128000000000000")  # IBM's floats
    content = text.encode() + variable.ljust(160) + record("OBS").encode() + numbers.ljust(80)
    (here / "f.xpt").write_bytes(content)
    assert column("f.xpt") == [1.5, 0, -2.5]
    (here / "f.xpt").write_bytes(content.replace(b"LIBRARY", b"LIBV8  "))
    with pytest.raises(InputError, match="version 5"):
        column("f.xpt")


def test_a_sas_data_set(here):
    """ReadStat wrote it. It records too short a length for the names, which SAS itself does not."""
    packed = Path(__file__).parents[1] / "data" / "readstat.sas7bdat.gz"
    with pytest.raises(InputError, match="names cannot be read"):
        column(packed)
    names = b"\xfd" + b"\xff" * 7
    mended = gzip.decompress(packed.read_bytes()).replace(names + b"\x1c", names + b"\x28")
    (here / "f.sas7bdat").write_bytes(mended)
    table = read("f.sas7bdat", ["y"], ["way", "n"], Options())
    assert np.array_equal(table.numbers["y"], [1.5, 0, np.nan, -2.5], equal_nan=True)
    assert list(table.labels["way"]) == ["São Paulo", "b", "b", ""]
    assert list(table.labels["n"]) == ["10", "10", "20", "20"]


def test_logicals_percentages_units_and_durations(here):
    write("f.csv", "id,y\n,minutes\n1,TRUE\n2,false\n3,5%\n")
    table = read("f.csv", ["y"], [], Options())
    assert list(table.numbers["y"]) == [1, 0, 0.05]
    assert "line 2" in table.notices[0]
    write("f.csv", "id,y\n1,00:12:30\n")
    with pytest.raises(InputError, match="duration"):
        column("f.csv")


def test_a_title_above_a_covariance_matrix_is_named(here):
    write("c.txt", "Covariance of the controls\n1 0\n0 1\n")
    with pytest.raises(InputError, match="title"):
        read_matrix("c.txt", ["a", "b"], Options())


FOOTERS = ["Total", "Std Dev", "Min", "Moyenne", "Écart-type", "合計", "95% CI"]


def disguised(y, rng):
    """The column y, among others, in a random combination of the forms that people's files take."""

    def chance(p=0.25):
        return rng.random() < p

    delimiter, quote = rng.choice(",;\t| "), '"' * chance()
    mark = "," if delimiter != "," and chance() else "."
    ids = rng.choice(["{}", "run{}", "#{}"])
    names = ["run", *rng.sample(["y", "other", "kind"], 3)]

    def cells(i, value):
        shown = f"{100 * value:.1f}%" if percent else f"{value:.3f}"
        own = {"run": ids.format(i), "y": shown.replace(".", mark), "other": str(100 + 3 * i)}
        return [own.get(name, f"{quote}ok{quote}") for name in names]

    percent, header = chance(0.1), [f"{quote}{name}{quote}" for name in names]
    rows = [cells(i, value) for i, value in enumerate(y, 1)]
    if chance():
        word = rng.choice(FOOTERS)
        rows.append([f'"{word}"' if " " in word else word, *cells(99, 7.777)[1:]])
    if chance(0.15):
        rows = [[f'"{i}"', *own] for i, own in enumerate(rows, 1)]  # R's row names
    elif chance(0.15):
        rows = [[*own, rng.choice(["ok", "12"])] for own in rows]
    if chance():
        rows.insert(rng.randrange(1, len(y)), header)
    for extra in (["# a comment"], [""]):
        if chance():
            rows.insert(rng.randrange(len(rows) + 1), extra)
    units = [["-", "min", "s", "-"]] * chance(0.15)
    titles = [["Results of 3 May"], ["seed", "12"]][: rng.choice([0, 0, 1, 2])]
    text = rng.choice(["\n", "\r\n"]).join(map(delimiter.join, [*titles, header, *units, *rows]))
    raw = text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
    return rng.choice(PACKERS)(raw) if chance() else raw


def test_any_combination_of_forms_gives_the_clean_result_or_an_error(here):
    read_whole = 0
    for seed in range(400):
        rng = random.Random(seed)
        y = [rng.randrange(-900, 900) / 1000 for _ in range(rng.choice([4, 12, 40]))]
        (here / "f").write_bytes(disguised(y, rng))
        try:
            found = column("f")
        except InputError:
            continue
        assert found == pytest.approx(y, abs=1e-12), seed
        read_whole += 1
    assert read_whole > 150  # refusing everything would pass otherwise
