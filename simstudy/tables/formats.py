"""A table as CSV, Markdown and LaTeX, with users' text kept as text in each."""

import csv
import io
import re
from collections.abc import Iterator, Sequence

from simstudy.tables.document import Entry, Table
from simstudy.tables.numbers import Number, printable

_LATEX = {
    **{x: "\\" + x for x in "&%$#_{}"},
    **{x: "{" + x + "}" for x in "[]*`"},  # each means something after \\, ! or ?
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "θ": r"$\theta$",
}
_LATEX_LINE = 82  # characters of footnote size on a line of an article
_LATEX_ROWS = 30


def _flattened(table: Table) -> tuple[list[str], list[list[Entry]]]:
    titled = any(part.title for part in table.parts)
    rows = [[*[part.title] * titled, *row] for part in table.parts for row in part.rows]
    return [*["cell"] * titled, *table.header], rows


def as_csv(table: Table) -> str:
    """For a spreadsheet: text that it would take for a formula gets a leading apostrophe."""

    def inert(entry: Entry) -> str:
        formula = isinstance(entry, str) and entry.lstrip().startswith(("=", "+", "-", "@"))
        return "'" * formula + printable(entry)

    header, rows = _flattened(table)
    lines: list[Sequence[Entry]] = [header, *rows]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in lines)
    return text.getvalue()


def as_markdown(table: Table) -> str:
    def escaped(entry: Entry) -> str:
        text = re.sub(r"[\\`*\[\]|$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", printable(entry))
        return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

    header, rows = _flattened(table)
    numeric = [False] * (len(header) - len(table.header)) + table.numeric()
    rule = ["--:" if right else ":--" for right in numeric]
    lines = [map(escaped, header), rule, *(map(escaped, row) for row in rows)]
    body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return "\n\n".join(filter(None, [escaped(table.caption), body, escaped(table.note())])) + "\n"


def as_latex(table: Table) -> str:
    """A fragment to \\input, which needs only booktabs. Short tabulars let pages break."""
    numeric, texts = table.numeric(), [_latex(table.caption)]
    for part in table.parts:
        lengths = [max(len(str(x)) for x in y) for y in zip(table.header, *part.rows, strict=True)]
        for columns in _column_groups(lengths, numeric):
            kinds = _column_kinds(columns, lengths, numeric)
            for start in range(0, len(part.rows), _LATEX_ROWS):
                lines = [table.header, *part.rows[start : start + _LATEX_ROWS]]
                head, *body = (" & ".join(_latex(x[i]) for i in columns) + r" \\" for x in lines)
                title = rf"\multicolumn{{{len(columns)}}}{{l}}{{{_latex(part.title)}}} \\"
                tabular = [
                    rf"\noindent\begin{{tabular}}{{{kinds}}}",
                    r"\toprule",
                    *[title] * bool(part.title),
                    head,
                    r"\midrule",
                    *body,
                    r"\bottomrule",
                    r"\end{tabular}\par\medskip",
                ]
                texts.append("\n".join(tabular))
    body_text = "\n\n".join(filter(None, [*texts, _latex(table.note())]))
    opening = (
        "% Needs \\usepackage{booktabs}.\n\\begingroup\\footnotesize\\setlength{\\tabcolsep}{4pt}"
    )
    return f"{opening}\n{body_text}\n\\par\\endgroup\n"


def _column_groups(lengths: Sequence[int], numeric: Sequence[bool]) -> Iterator[list[int]]:
    """A wide table of numbers goes on below, with its first column repeated."""
    group = [0]
    for i in range(1, len(lengths)):
        full = sum(lengths[j] + 2 for j in group) + lengths[i] > _LATEX_LINE
        if all(numeric[1:]) and len(group) > 1 and full:
            yield group
            group = [0]
        group.append(i)
    yield group


def _column_kinds(columns: Sequence[int], lengths: Sequence[int], numeric: Sequence[bool]) -> str:
    """Long text wraps in the room that the other columns leave."""
    long = [i for i in columns if not numeric[i] and lengths[i] > 26]
    room = 1 - sum(lengths[i] + 2 for i in columns if i not in long) / _LATEX_LINE
    wrapped = rf"p{{{max(0.2, room / max(1, len(long)) - 0.03):.2f}\linewidth}}"
    return "".join("r" if numeric[i] else wrapped if i in long else "l" for i in columns)


def _latex(entry: Entry) -> str:
    if isinstance(entry, Number) and entry.heavy:
        return rf"$\sim {entry.value[1:-1]}^*$"
    text = "".join(_LATEX.get(x, x) for x in printable(entry))
    if isinstance(entry, Number):
        return re.sub("^-", "$-$", text)
    return text.replace("--", "-{}-")


WRITERS = {"csv": as_csv, "md": as_markdown, "tex": as_latex}
