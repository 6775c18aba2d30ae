"""Adding text to a paragraph of a Word document.

A simple formula becomes ordinary text with Greek letters, italics, subscripts and superscripts.
"""

import re
import warnings

from docx.text.paragraph import Paragraph

from simstudy.common.errors import Notice
from simstudy.common.text import make_printable
from simstudy.tables.decimal_alignment import MINUS
from simstudy.tables.document import MathText
from simstudy.tables.symbols import COMMANDS

_SYMBOLS = {command: symbol for symbol, command in COMMANDS.items()} | {"le": "≤", "ge": "≥"}
_ACCENTS = {"hat": "\u0302", "tilde": "\u0303", "bar": "\u0304"}
_ACCENTED = re.compile(rf"\\({'|'.join(_ACCENTS)})(?![A-Za-z])\s*(?:\{{(\w)\}}|(\w))")
# A formula is read as single characters and groups in braces, each perhaps after ^ or _.
_ATOM = re.compile(r"([_^]?)(?:\{([^\\{}_^]*)\}|([^\\{}_^]))")


def add_text(paragraph: Paragraph, text: str) -> None:
    pieces = text.split_formulas() if isinstance(text, MathText) else [(text, False)]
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
