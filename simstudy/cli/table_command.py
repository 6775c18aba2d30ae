"""`simstudy table` prints or writes one table of stored results."""

from collections.abc import Sequence
from pathlib import Path

from simstudy.cli.arguments import CommandParser, add_display_options, parse_filters, parse_labels
from simstudy.cli.console import notify

_EXAMPLE = """\
example:
  simstudy table RUN --measure coverage --rows arrival_rate customer \\
      --columns n estimator --format latex"""


def main(arguments: Sequence[str]) -> int:
    options = _build_parser().parse_args(arguments)

    from simstudy.api.results import load
    from simstudy.tables.formats import ENDINGS

    results = load(*options.folders).select(**parse_filters(options))
    table = results.table(
        options.measure,
        rows=options.rows,
        columns=options.columns,
        mcse=not options.no_mcse,
        mark=options.mark,
        labels=parse_labels(options),
        math=options.math,
    )
    if options.format:
        table_format = ENDINGS.get(options.format, options.format)  # "tex" means "latex".
    elif options.out:
        table_format = ENDINGS.get(options.out.suffix.removeprefix(".").lower(), "text")
    else:
        table_format = "text"
    text = table.formatted(table_format, options.out)
    if options.out:
        notify(f"The table is in {options.out}")
    else:
        print(text, end="")
    return 0


def _build_parser() -> CommandParser:
    parser = CommandParser(
        "table",
        "Make a table of stored results. A KEY is estimator, measure, model, n, q or\n"
        "another factor. Any key that varies and that you do not place is placed for you.",
        _EXAMPLE,
    )
    add_display_options(parser)
    add = parser.add_argument
    parser.add_list("--rows", "KEY", "the keys whose values form the rows")
    parser.add_list("--columns", "KEY", "the keys whose values form the columns")
    add("--no-mcse", action="store_true", help="leave out the Monte Carlo standard errors")
    parser.add_list("--mark", "WHAT", "the values to highlight: best, off-target, or both")
    add("--format", help="text, csv, markdown, latex or html (default: from --out, or else text)")
    add("--out", type=Path, metavar="FILE", help="write the table to FILE instead of printing it")
    return parser
