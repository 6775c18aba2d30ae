"""Escaping text for LaTeX."""

from simstudy.common.text import make_printable
from simstudy.tables.decimal_alignment import MINUS
from simstudy.tables.document import MathText
from simstudy.tables.symbols import COMMANDS

_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    # These have a meaning after \\, ! or ?.
    **{character: "{" + character + "}" for character in "[]*`"},
    "\\": r"\textbackslash{}",
    "~": r"$\sim$",  # LaTeX's own tilde is a raised accent.
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    MINUS: "$-$",
    # pdfLaTeX has these only in mathematics.
    **{symbol: f"$\\{command}$" for symbol, command in COMMANDS.items()},
}


def escape(text: str) -> str:
    """Make text print as it is, except for the formulas in a `MathText`."""
    pieces = text.split_formulas() if isinstance(text, MathText) else [(text, False)]
    return "".join(piece if is_formula else _escape_plain(piece) for piece, is_formula in pieces)


def _escape_plain(text: str) -> str:
    escaped = "".join(_ESCAPES.get(character, character) for character in make_printable(text))
    # LaTeX would join hyphens into a dash.
    while "--" in escaped:
        escaped = escaped.replace("--", "-{}-")
    return escaped
