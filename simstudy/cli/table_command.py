"""`simstudy table` prints or writes one table of stored results."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from simstudy.cli.arguments import (
    CommandParser,
    add_display_options,
    parse_filters,
    parse_labels,
    parse_order,
)
from simstudy.cli.console import notify, print_data
from simstudy.common import checks
from simstudy.common.errors import InputError

_EXAMPLE = """\
examples:
  simstudy table RUN --measure coverage --rows customer --columns n estimator
  simstudy table RUN --measure bias --caption "Bias of the mean." --out bias.tex"""
# These options apply only to some formats.
_FORMATS_BY_OPTION = {
    "--caption": ("latex", "docx"),
    "--note": ("latex", "docx"),
    "--width": ("latex", "docx"),
    "--latex-label": ("latex",),
    "--latex-environment": ("latex",),
}


def main(arguments: Sequence[str]) -> int:
    options = _build_parser().parse_args(arguments)
    table_format = _choose_format(options)

    from simstudy.api.results import load
    from simstudy.results.dimensions import read_order
    from simstudy.tables.pivot import pivot

    everything = load(*options.folders)
    table = pivot(
        everything.select(**parse_filters(options)),
        options.measure,
        rows=options.rows,
        columns=options.columns,
        mcse=not options.no_mcse,
        mark=options.mark,
        labels=parse_labels(options),
        math=options.math,
        order=read_order(everything, parse_order(options)),
    )
    note = True if options.note is None else options.note
    if table_format == "docx":
        table.to_docx(options.out, caption=options.caption, note=note, width=options.width)
    elif table_format == "latex":
        text = table.to_latex(
            options.out,
            caption=options.caption,
            label=options.latex_label,
            environment=options.latex_environment,
            note=note,
            width=options.width,
        )
    else:
        text = table.formatted(table_format, options.out)
    if options.out:
        notify(f"The table is in {options.out}")
    elif table_format == "text":
        print(text, end="")
    else:
        print_data(text)
    return 0


def _choose_format(options: argparse.Namespace) -> str:
    """Return the format of the table, and check that the other options suit it."""
    from simstudy.tables.formats import ENDINGS

    formats = {**ENDINGS, "docx": "docx"}
    if options.format:
        table_format = formats.get(options.format, options.format)  # "tex" means "latex".
    elif options.out:
        table_format = formats.get(options.out.suffix.removeprefix(".").lower(), "text")
    else:
        table_format = "text"
    checks.choice("format", table_format, formats.values())

    if table_format == "docx" and not options.out:
        raise InputError("--format: a Word file cannot be printed. Give --out, as in table.docx.")
    for flag, suitable in _FORMATS_BY_OPTION.items():
        value = getattr(options, flag.removeprefix("--").replace("-", "_"))
        if value is not None and table_format not in suitable:
            raise InputError(
                f"{flag}: it is for {' and '.join(suitable)}, and this table is {table_format}. "
                "Choose the format with --format or --out."
            )
    return str(table_format)


def _build_parser() -> CommandParser:
    parser = CommandParser(
        "table",
        "Make a table of stored results. A KEY is estimator, measure, model, n, q or\n"
        "another factor. Any other key that varies is added to the rows or the columns.",
        _EXAMPLE,
    )
    add_display_options(parser)
    add = parser.add_argument
    parser.add_list("--rows", "KEY", "the keys whose values form the rows")
    parser.add_list("--columns", "KEY", "the keys whose values form the columns")
    add("--no-mcse", action="store_true", help="leave out the Monte Carlo standard errors")
    parser.add_list("--mark", "WHAT", "the values to highlight: best, off-target, or both")
    add("--format", help="text, csv, markdown, latex, html or docx (default: from --out, or text)")
    add("--out", type=Path, metavar="FILE", help="write the table to FILE instead of printing it")
    add = parser.add_argument_group("for a paper, in LaTeX or Word").add_argument
    add("--caption", metavar="TEXT", help="the caption, which makes a LaTeX table a float")
    add("--note", metavar="TEXT", help="replace the note under the table; --note= leaves it out")
    add("--width", type=float, metavar="INCHES", help="the width of your page or column")
    add("--latex-label", metavar="KEY", help="the key by which \\ref refers to the table")
    add(
        "--latex-environment",
        metavar="NAME",
        help="tabular, table, sidewaystable or longtable (default: whichever fits)",
    )
    return parser
