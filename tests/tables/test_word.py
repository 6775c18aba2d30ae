"""The Word documents that `to_docx` writes."""

import io

import docx
import pytest
from docx.enum.section import WD_ORIENT
from support import SIX, run

from simstudy import InputError
from simstudy.common.errors import Notice
from simstudy.tables import pivot
from simstudy.tables.document import Part, Table
from simstudy.tables.word import as_docx


@pytest.fixture(scope="module")
def results():
    return run(models="mm1", estimators=SIX, n=[10, 30], grid={"arrival_rate": [0.5, 0.9]}, m=100)


def write_and_open(table, tmp_path, **options):
    table.to_docx(tmp_path / "table.docx", **options)
    return docx.Document(tmp_path / "table.docx")


def read_cells(table):
    return [[cell.text for cell in row.cells] for row in table.rows]


@pytest.fixture(scope="module")
def mse_table(results):
    return results.table("mse", columns=["n", "estimator"], estimator=SIX[:2], mark="best")


@pytest.fixture(scope="module")
def mse_document(mse_table, tmp_path_factory):
    return write_and_open(mse_table, tmp_path_factory.mktemp("word"), caption="MSE of <b> & $x$.")


def test_a_spanner_is_one_merged_cell_above_the_header(mse_document):
    (word_table,) = mse_document.tables
    spanners, header, *_body = read_cells(word_table)
    # python-docx repeats the text of a merged cell in each of its columns.
    assert spanners == ["", "n = 10", "n = 10", "n = 30", "n = 30"]
    assert word_table.rows[0].cells[1].grid_span == 2
    assert header == ["arrival_rate", "crude", "linear", "crude", "linear"]


def test_the_numbers_are_those_of_the_csv(mse_table, mse_document):
    _spanners, _header, *body = read_cells(mse_document.tables[0])
    # The CSV marks the best value with #, where Word has bold type.
    csv_rows = mse_table.to_csv().replace("#", "").splitlines()[-2:]
    assert body == [row.split(",") for row in csv_rows]


def test_the_best_value_is_bold(mse_table, mse_document):
    entries = mse_document.tables[0].rows[-1].cells[3:]
    is_bold = [bool(cell.paragraphs[0].runs[0].bold) for cell in entries]
    mses = mse_table.values.iloc[-1, 2:]
    assert is_bold == list(mses == mses.min())


def test_the_rules_are_all_horizontal(mse_document):
    rules = mse_document.tables[0]._tbl.xpath(".//w:tblBorders/* | .//w:tcBorders/*")
    sides = {rule.tag.rpartition("}")[2] for rule in rules}
    assert sides == {"top", "bottom"}


def test_the_document_has_the_users_caption_and_our_note(mse_document):
    caption, note = mse_document.paragraphs
    assert caption.style.name == "Caption"
    assert caption.text.endswith("MSE of <b> & $x$.")
    assert "standard errors in parentheses" in note.text
    assert "m = 100" in note.text


def test_a_wide_table_turns_the_page_and_stays_whole(results, tmp_path):
    labels = {name: f"{name} with standardisation" for name in SIX[:3]}
    table = results.table("bias", columns=["n", "estimator"], labels=labels)
    document = write_and_open(table, tmp_path)
    (word_table,), (section,) = document.tables, document.sections
    assert section.orientation == WD_ORIENT.LANDSCAPE
    room = section.page_width - section.left_margin - section.right_margin
    assert sum(column.width for column in word_table.columns) <= room


def test_indents_line_up_the_decimal_points(results, tmp_path):
    table = results.table(["bias", "coverage"], rows="measure", estimator="linear", n=10)
    (word_table,) = write_and_open(table, tmp_path).tables
    negative, positive = (row.cells[-1].paragraphs[0] for row in word_table.rows[1:3])
    assert negative.text.startswith("−0.") and positive.text.startswith("0.")
    shift = positive.paragraph_format.left_indent - negative.paragraph_format.left_indent
    # In Times New Roman, a minus sign is 0.564 em wide.
    width_of_minus = 0.564 * positive.style.font.size
    assert shift == pytest.approx(width_of_minus, rel=0.02)


def test_the_title_of_a_part_spans_the_table():
    table = Table("", "", ["name", "value"], [Part("n = 10", [["crude", "good"]])])
    (word_table,) = docx.Document(
        io.BytesIO(as_docx(table, caption=None, note=False, width=None))
    ).tables
    assert read_cells(word_table)[1:] == [["n = 10", "n = 10"], ["crude", "good"]]


def test_simple_formulas_are_converted_and_others_are_kept_with_a_notice(results, tmp_path):
    labels = {"crude": r"$\lambda_{1}$", "linear": r"$\frac{a}{b}$"}
    table = results.table("bias", estimator=SIX[:2], labels=labels, math=True)
    with pytest.warns(Notice, match="equation editor"):
        (word_table,) = write_and_open(table, tmp_path).tables
    simple, fraction = word_table.rows[0].cells[-2:]
    runs = [(each.text, bool(each.font.subscript)) for each in simple.paragraphs[0].runs]
    assert runs == [("λ", False), ("1", True)]
    assert fraction.text == r"$\frac{a}{b}$"


def test_the_command_writes_word_when_the_file_ends_in_docx(cli, results):
    options = ["--measure", "bias", "--caption", "Bias.", "--note", "", "--out", "bias.docx"]
    assert cli("table", results.path, *options).code == 0
    (caption,) = docx.Document("bias.docx").paragraphs  # The empty note has no paragraph.
    assert caption.text.endswith("Bias.")


def test_the_command_asks_for_a_file_since_word_cannot_be_printed(cli, results):
    assert "--out" in cli("table", results.path, "--format", "docx").err


def test_a_missing_extra_is_explained(results, tmp_path, monkeypatch):
    monkeypatch.setattr(pivot, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"simstudy\[word\].*python-docx"):
        results.table("bias").to_docx(tmp_path / "table.docx")
