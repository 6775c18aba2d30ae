"""`simstudy compare` compares estimators, or the values of a factor, with a baseline."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from simstudy.cli.arguments import CommandParser, add_filters, add_folders, parse_filters
from simstudy.cli.console import print_data
from simstudy.common.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_EXAMPLES = """\
examples:
  simstudy compare RUN --measure coverage --against estimator=crude
  simstudy compare RUN --measure mse --against n=10 --ratio --csv"""


def main(arguments: Sequence[str]) -> int:
    options = _build_parser().parse_args(arguments)
    key, equals_sign, baseline = options.against.partition("=")
    if not equals_sign:
        raise InputError(
            f"--against: got {options.against!r}. Give KEY=VALUE, as in estimator=crude."
        )

    from simstudy.api.results import load
    from simstudy.results.comparison import compare
    from simstudy.store import tables

    results = load(*options.folders).select(**parse_filters(options))
    comparisons = compare(results, options.measure, {key: baseline}, options.ratio)
    if options.csv:
        print_data(tables.as_csv(comparisons))
    else:
        print(_format_text(comparisons, f"{key} = {baseline}", options.ratio))
    return 0


def _build_parser() -> CommandParser:
    parser = CommandParser(
        "compare",
        "Compare estimators, or the values of a factor, with a baseline, cell by cell.\n"
        "The two sides are paired on the replications that both completed.",
        _EXAMPLES,
    )
    add_folders(parser)
    add = parser.add_argument
    add(
        "--measure",
        nargs="+",
        action="extend",
        required=True,
        metavar="NAME",
        help="the measures or scores to compare",
    )
    add("--against", required=True, metavar="KEY=VALUE", help="the baseline")
    add("--ratio", action="store_true", help="divide by the baseline instead of subtracting it")
    add("--csv", action="store_true", help="print CSV, with unrounded numbers")
    add_filters(parser)
    return parser


def _format_text(comparisons: "pd.DataFrame", baseline: str, ratio: bool) -> str:
    from simstudy.report.sections import tabulate_frame
    from simstudy.tables import terminal
    from simstudy.tables.number_format import Number, number

    values = list(map(number, comparisons["value"], comparisons["mcse"]))
    counts = [Number(f"{m:,}") for m in comparisons["m"]]
    table = tabulate_frame(
        f"Each result {'over' if ratio else 'minus'} that for {baseline}; MCSEs in parentheses.",
        labels=comparisons.drop(columns=["value", "mcse", "m"]),
        columns={"ratio" if ratio else "difference": values, "m": counts},
    )
    return terminal.as_text(table)
