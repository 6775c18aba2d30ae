"""`simstudy table`."""

from collections.abc import Sequence
from pathlib import Path

from simstudy.cli import showing
from simstudy.cli.arguments import Parser, notify


def main(arguments: Sequence[str]) -> int:
    parser = Parser(
        "table",
        "Make a table of stored results. A varying key that you do not place is placed for you.",
        "example:\n  simstudy table RUN --measure coverage --rows arrival_rate customer \\\n"
        "      --columns n estimator --format latex",
    )
    showing.add_arguments(parser)
    add = parser.add_argument
    add("--rows", nargs="+", action="extend", metavar="KEY", help="keys, estimator or measure")
    add("--columns", nargs="+", action="extend", metavar="KEY", help="the same")
    add("--no-mcse", action="store_true", help="leave out the Monte Carlo standard errors")
    add("--mark", nargs="+", action="extend", metavar="WHAT", help="best, off-target, or both")
    add("--format", help="text, csv, markdown, latex or html; by default --out's ending, or text")
    add("--out", type=Path, metavar="FILE", help="by default the table is printed")
    options = parser.parse_args(arguments)

    from simstudy.tables.formats import ENDINGS

    table = showing.results(options).table(
        options.measure,
        rows=options.rows,
        columns=options.columns,
        mcse=not options.no_mcse,
        mark=options.mark,
        labels=showing.labels(options),
        math=options.math,
    )
    ending = options.out.suffix[1:].lower() if options.out else ""
    form = options.format or ENDINGS.get(ending, "text")
    text = table.formatted(ENDINGS.get(form, form), options.out)
    if options.out:
        notify(f"The table is in {options.out}")
    else:
        print(text, end="")
    return 0
