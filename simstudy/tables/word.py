"""Writing a table as a Word document, with python-docx.

The table is an ordinary one that can be edited, or copied into a manuscript. It has the three
horizontal rules that journals ask for, and a shorter one under each spanner. Indents align the
decimal points, so that each cell holds nothing but its number. A simple formula becomes ordinary
text with Greek letters, italics, subscripts and superscripts. Lengths are in points.
"""

import io
import math
import re
import warnings
from collections.abc import Sequence

import docx
from docx.document import Document
from docx.enum.section import WD_ORIENT
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.oxml.xmlchemy import BaseOxmlElement
from docx.shared import Pt, RGBColor
from docx.table import Table as WordTable
from docx.table import _Cell as WordCell
from docx.table import _Row as WordRow
from docx.text.paragraph import Paragraph

from simstudy.common import checks
from simstudy.common.errors import Notice
from simstudy.common.text import make_printable
from simstudy.tables.document import SYMBOL_COMMANDS, Entry, MathText, Part, Table, split_formulas
from simstudy.tables.number_format import MINUS, Number, Padding, use_minus_signs
from simstudy.tables.page_layout import (
    GROUP_GAP,
    POINTS_PER_INCH,
    Column,
    Page,
    Piece,
    lay_out,
    measure_text,
)

# The paper is A4. The text is no wider and no longer than on Letter, so it fits both.
_PAPER = Page(width=595, height=842)
_TEXT = Page(width=450, height=648)
_MARGIN = 72
_FONT = "Times New Roman"
_CAPTION_SIZE = 10
_CELL_STYLE, _NOTE_STYLE = "Table Text", "Table Note"
# These are the widths in that font, in ems, of the characters before a decimal point.
_CHARACTER_WIDTHS = {"0": 0.5, ",": 0.25, "\N{MINUS SIGN}": 0.564}
# Word gives the thickness of a rule in eighths of a point, and margins in twentieths.
_HEAVY_RULE, _LIGHT_RULE = 8, 4
_TWIPS_PER_POINT = 20
_CELL_PADDING = 1

_SYMBOLS = {command: symbol for symbol, command in SYMBOL_COMMANDS.items()} | {"le": "≤", "ge": "≥"}
_ACCENTS = {"hat": "\u0302", "tilde": "\u0303", "bar": "\u0304"}
_ACCENTED = re.compile(rf"\\({'|'.join(_ACCENTS)})(?![A-Za-z])\s*(?:\{{(\w)\}}|(\w))")
# A formula is read as single characters and groups in braces, each perhaps after ^ or _.
_ATOM = re.compile(r"([_^]?)(?:\{([^\\{}_^]*)\}|([^\\{}_^]))")


def as_docx(table: Table, caption: str | None, note: str | bool, width: float | None) -> bytes:
    """Return the contents of the file. `Pivot.to_docx` documents the arguments."""
    # Word continues any table on the next page, so the height is no limit.
    if width is None:
        layout = lay_out(table, Page(_TEXT.width, math.inf), Page(_TEXT.height, math.inf))
    else:
        points = POINTS_PER_INCH * checks.number("width", width, above=1, below=30)
        layout = lay_out(table, Page(points, math.inf))
    captions = table.compose_captions(caption, note)

    document = docx.Document()
    is_wide = any(piece.width > _TEXT.width for piece in layout.pieces)
    _set_up_document(document, layout.pieces[0].style.font_size, is_sideways=is_wide)
    for index, piece in enumerate(layout.pieces):
        if index == 0:
            _add_caption(document, captions.caption)
        else:
            document.add_paragraph("(continued)", style="Caption")
        _add_table(document, piece)
    if captions.note:
        paragraph = document.add_paragraph(style=_NOTE_STYLE)
        for index, sentence in enumerate(captions.note):
            if index > 0:
                paragraph.add_run(" ")
            _add_text(paragraph, sentence)
    content = io.BytesIO()
    document.save(content)
    return content.getvalue()


def _set_up_document(document: Document, font_size: int, is_sideways: bool) -> None:
    properties = document.core_properties
    properties.author = properties.comments = ""
    section = document.sections[0]
    section.left_margin = section.right_margin = Pt(_MARGIN)
    section.page_width, section.page_height = Pt(_PAPER.width), Pt(_PAPER.height)
    if is_sideways:
        section.orientation = WD_ORIENT.LANDSCAPE
        section.page_width, section.page_height = section.page_height, section.page_width

    for name in (_CELL_STYLE, _NOTE_STYLE):
        style = document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.font.name, style.font.size = _FONT, Pt(font_size)
        style.paragraph_format.line_spacing = 1
        style.paragraph_format.space_after = Pt(0)
    document.styles[_NOTE_STYLE].paragraph_format.space_before = Pt(GROUP_GAP)
    style = document.styles["Caption"]
    style.font.name, style.font.size = _FONT, Pt(_CAPTION_SIZE)
    style.font.bold, style.font.color.rgb = False, RGBColor(0, 0, 0)
    style.paragraph_format.space_before = Pt(_CAPTION_SIZE)
    style.paragraph_format.space_after = Pt(_CAPTION_SIZE / 2)
    style.paragraph_format.keep_with_next = True


def _add_caption(document: Document, caption: str) -> None:
    if not caption:
        return
    paragraph = document.add_paragraph("Table ", style="Caption")
    # The number is a field, so that Word renumbers the table in the manuscript.
    number = paragraph.add_run("1")
    field = _make_element("fldSimple", instr=r" SEQ Table \* ARABIC ")
    number.element.addprevious(field)
    field.append(number.element)
    paragraph.add_run(". ")
    _add_text(paragraph, caption)


def _make_element(tag: str, **attributes: object) -> BaseOxmlElement:
    """Return an element of Word's XML, for the features that python-docx has no method for."""
    return OxmlElement(f"w:{tag}", {qn(f"w:{key}"): str(each) for key, each in attributes.items()})


def _add_table(document: Document, piece: Piece) -> None:
    table = document.add_table(rows=0, cols=len(piece.columns))
    table.autofit = False
    for word_column, column in zip(table.columns, piece.columns, strict=True):
        word_column.width = Pt(_measure_cell(piece, column))
    _add_outer_rules(table)
    _set_cell_margins(table, piece)
    _add_header(table, piece)
    for part in piece.table.parts:
        _add_part(table, piece, part)


def _measure_cell(piece: Piece, column: Column) -> float:
    """Return the width with both margins. The gaps are shared out so that the total is the same."""
    count = len(piece.columns)
    return column.width + piece.style.column_gap * (count - 1) / count


def _set_cell_margins(table: WordTable, piece: Piece) -> None:
    margins = _make_element("tblCellMar")
    side = _get_side_margin(piece)
    widths = {"top": _CELL_PADDING, "left": side, "bottom": _CELL_PADDING, "right": side}
    for name, points in widths.items():
        margins.append(_make_element(name, w=round(points * _TWIPS_PER_POINT), type="dxa"))
    table._tblPr.insert_element_before(margins, "w:tblLook")  # noqa: SLF001


def _get_side_margin(piece: Piece) -> float:
    return piece.style.column_gap / 4


def _make_borders(tag: str, sides: Sequence[str], thickness: int) -> BaseOxmlElement:
    borders = _make_element(tag)
    for side in sides:
        borders.append(_make_element(side, val="single", sz=thickness, space=1, color="000000"))
    return borders


def _add_outer_rules(table: WordTable) -> None:
    borders = _make_borders("tblBorders", ["top", "bottom"], _HEAVY_RULE)
    table._tblPr.insert_element_before(borders, "w:tblLayout")  # noqa: SLF001


def _underline_cell(cell: WordCell) -> None:
    borders = _make_borders("tcBorders", ["bottom"], _LIGHT_RULE)
    cell._tc.get_or_add_tcPr().insert_element_before(borders, "w:vAlign")  # noqa: SLF001


def _add_row(table: WordTable, is_header: bool = False) -> WordRow:
    row: WordRow = table.add_row()  # type: ignore[no-untyped-call]
    properties = row._tr.get_or_add_trPr()  # noqa: SLF001
    properties.append(_make_element("cantSplit"))
    if is_header:  # Word repeats such rows on every page.
        properties.append(_make_element("tblHeader"))
    return row


def _add_header(table: WordTable, piece: Piece) -> None:
    for spans in piece.table.merge_spanners(piece.positions):
        cells = dict(zip(piece.positions, _add_row(table, is_header=True).cells, strict=True))
        for text, positions in spans:
            cell = cells[positions[0]].merge(cells[positions[-1]])
            _write_heading(cell, _break_long_words(piece, text, positions), is_centred=True)
            if text:
                _underline_spanner(cell)
    for cell, column in zip(_add_row(table, is_header=True).cells, piece.columns, strict=True):
        text = _break_long_words(piece, piece.table.header[column.position], [column.position])
        _write_heading(cell, text, is_centred=column.padding is not None)
        _underline_cell(cell)


def _underline_spanner(cell: WordCell) -> None:
    """Rule the paragraph and not the cell, which leaves a gap between neighbouring spanners."""
    borders = _make_borders("pBdr", ["bottom"], _LIGHT_RULE)
    cell.paragraphs[0]._p.get_or_add_pPr().insert_element_before(borders, "w:jc")  # noqa: SLF001


def _break_long_words(piece: Piece, text: str, positions: Sequence[int]) -> str:
    """Leave the wrapping to Word, unless it would cut a name_like_this at an arbitrary letter."""
    room = piece.measure_width(positions) / piece.style.font_size
    if isinstance(text, MathText) or all(measure_text(word) <= room for word in text.split()):
        return text
    return "\n".join(piece.wrap(text, positions))


def _write_heading(cell: WordCell, text: str, is_centred: bool) -> None:
    cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
    paragraph = cell.paragraphs[0]
    paragraph.style = _CELL_STYLE
    paragraph.paragraph_format.keep_with_next = True
    if is_centred:
        paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
    _add_text(paragraph, text)


def _add_part(table: WordTable, piece: Piece, part: Part) -> None:
    if part.title:
        cells = _add_row(table).cells
        cell = cells[0].merge(cells[-1])
        _write_heading(cell, part.title, is_centred=False)
        for run in cell.paragraphs[0].runs:
            run.italic = True
    # A table that may run over the page, even a turned one, names every row in full.
    rows = part.rows if piece.height > min(_TEXT) else piece.table.blank_repeats(part.rows)
    for row, starts_group in zip(rows, piece.table.find_group_starts(part.rows), strict=True):
        for cell, column in zip(_add_row(table).cells, piece.columns, strict=True):
            _write_entry(cell, piece, column, row[column.position])
            if starts_group:
                cell.paragraphs[0].paragraph_format.space_before = Pt(GROUP_GAP)


def _write_entry(cell: WordCell, piece: Piece, column: Column, entry: Entry) -> None:
    paragraph = cell.paragraphs[0]
    paragraph.style = _CELL_STYLE
    if not isinstance(entry, Number):
        _add_text(paragraph, _break_long_words(piece, entry, [column.position]))
        return
    paragraph.add_run(use_minus_signs(entry.value)).bold = entry.best or None
    if entry.dagger:
        paragraph.add_run("†").font.superscript = True
    error = use_minus_signs(entry.error)
    if error and piece.style.mcse_below:
        cell.add_paragraph(error, style=_CELL_STYLE).alignment = WD_ALIGN_PARAGRAPH.CENTER
    elif error:
        paragraph.add_run(f" {error}")

    indent = _find_indent(piece, column, entry)
    if indent is None:
        paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
    else:
        paragraph.paragraph_format.left_indent = Pt(indent)
        # A dagger may reach into the margin, and must not push the MCSE onto a new line.
        paragraph.paragraph_format.right_indent = Pt(-_get_side_margin(piece))


def _find_indent(piece: Piece, column: Column, entry: Number) -> float | None:
    """Return the indent that centres the column's numbers and aligns this one, if it is aligned."""
    padding = column.padding or Padding()
    missing = padding.find_missing(entry)
    if missing is None:
        return None
    size = piece.style.font_size
    widest = padding.whole + padding.fraction
    if padding.error and not piece.style.mcse_below:
        widest += f" {padding.error}"
    room = _measure_cell(piece, column) - 2 * _get_side_margin(piece)
    centring = max(0.0, (room - size * measure_text(widest)) / 2)
    return centring + size * sum(_CHARACTER_WIDTHS[character] for character in missing.whole)


def _add_text(paragraph: Paragraph, text: str) -> None:
    pieces = split_formulas(text)
    for piece, is_formula in pieces:
        if is_formula:
            _add_formula(paragraph, piece)
        else:
            paragraph.add_run("\n".join(map(make_printable, piece.split("\n"))))


def _add_formula(paragraph: Paragraph, formula: str) -> None:
    text = formula.strip("$").replace("-", MINUS)
    text = re.sub(r"\\([A-Za-z]+)", lambda match: _SYMBOLS.get(match[1], match[0]), text)
    text = _ACCENTED.sub(lambda match: f"{{{match[2] or match[3]}{_ACCENTS[match[1]]}}}", text)
    if _ATOM.sub("", text):
        warnings.warn(
            f"The formula {formula} is in the Word file as you typed it, since only symbols, "
            "subscripts and superscripts are converted. Set it with Word's equation editor.",
            Notice,
            stacklevel=2,
        )
        paragraph.add_run(formula)
        return
    for script, group, character in _ATOM.findall(text):
        content = group or character
        run = paragraph.add_run(content)
        run.italic = content[:1].isalpha()
        if script == "_":
            run.font.subscript = True
        elif script == "^":
            run.font.superscript = True
