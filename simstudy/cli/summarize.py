"""`simstudy summarize`."""

from collections.abc import Sequence
from pathlib import Path

from simstudy.cli.common import Parser


def _number_or_column(text: str) -> float | str:
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        return text


def main(arguments: Sequence[str]) -> int:
    parser = Parser(
        "summarize",
        "Measure the performance of methods from one row per replication and method.",
        "example:\n"
        "  simstudy summarize results.csv --estimate b --se se --truth 0.5 --method method \\\n"
        "      --replication dataset --reference CC --by n --by baseline --out study",
    )
    add = parser.add_argument
    add("data", metavar="FILE", help="CSV, TSV, text, xlsx, Parquet or Stata; - for standard input")
    add("--estimate", required=True, metavar="COLUMN", help="the point estimates")
    add("--se", metavar="COLUMN", help="their standard errors")
    add("--df", type=_number_or_column, help="a number or a column, for t intervals; else normal")
    add("--lower", metavar="COLUMN", help="the intervals' own lower bounds")
    add("--upper", metavar="COLUMN", help="and their upper bounds")
    add("--truth", type=_number_or_column, help="a number or a column")
    add("--method", metavar="COLUMN", help="which method a row is of")
    add("--replication", metavar="COLUMN", help="the id that pairs methods")
    add("--reference", metavar="METHOD", help="what relative efficiency is relative to")
    add(
        "--by",
        action="append",
        default=[],
        metavar="COLUMN",
        help="a factor of the design; repeat it",
    )
    add("--level", type=float, default=0.95, help="confidence level (0.95)")
    add("--null-value", type=float, default=0.0, help="what power is the chance of excluding (0)")
    add("--out", type=Path, metavar="DIR", help="a new folder; by default one under outputs/")
    parser.add_file_options()
    options = vars(parser.parse_args(arguments))

    from simstudy.api.summarize import summarize
    from simstudy.cli.present import present
    from simstudy.store import folder

    with folder.named_or_new(options.pop("out"), "summary") as out:
        present(summarize(**options, out=out, report=False))
    return 0
