"""`simstudy summarize`."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from simstudy.cli.arguments import FILES, Parser, file_options, notify
from simstudy.errors import Notice


def _number_or_column(text: str) -> float | str:
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        return text


def _truth(given: Sequence[str]) -> Any:
    """NAME=VALUE for each term, or else one number or column."""
    pairs = [
        (name, _number_or_column(value)) for name, _, value in (x.rpartition("=") for x in given)
    ]
    by_term = bool(pairs) and all(name and isinstance(value, float) for name, value in pairs)
    if len(given) > (len(dict(pairs)) if by_term else 1):
        notify(f"Note: --truth is given twice; the last is used. Got {', '.join(given)}.")
    return dict(pairs) if by_term else _number_or_column(given[-1]) if given else None


def main(arguments: Sequence[str]) -> int:
    parser = Parser(
        "summarize",
        "Measure the performance of methods from their results on each replication.",
        "examples:\n"
        "  simstudy summarize results.csv --estimate b --se se --truth 0.5 --method method \\\n"
        "      --replication dataset --reference CC --by n --by baseline --out study\n"
        "  simstudy summarize 'job*.csv' --estimate b1 --se se1 --estimate b2 --se se2 --truth 0",
    )
    add = parser.add_argument
    add("data", nargs="+", metavar="FILE", help=FILES)
    outputs = parser.add_argument_group("outputs (in a wide table, repeat each for every method)")
    for option, about in {
        "estimate": "the point estimates",
        "se": "their standard errors",
        "variance": "or their variance estimates",
        "lower": "the intervals' own lower bounds",
        "upper": "and their upper bounds",
        "p-value": "p-values, alone or with estimates",
    }.items():
        outputs.add_argument(f"--{option}", action="append", metavar="COLUMN", help=about)
    outputs.add_argument(
        "--df", action="append", type=_number_or_column, help="a number or a column; else normal"
    )
    add(
        "--truth", action="append", default=[], help="a number or a column; or TERM=VALUE, repeated"
    )
    add("--method", action="append", metavar="COLUMN", help="a row's method; repeat it for several")
    add("--term", metavar="COLUMN", help="which estimand a row is of")
    add("--replication", metavar="COLUMN", help="the id that pairs methods")
    add("--reference", metavar="METHOD", help="what relative efficiency is relative to")
    add(
        "--by",
        action="append",
        default=[],
        metavar="COLUMN",
        help="a factor of the design; repeat it",
    )
    add(
        "--measure",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="those to show, such as median_bias",
    )
    add("--level", type=float, default=0.95, help="confidence level (0.95)")
    add("--null-value", type=float, default=0.0, help="what power is the chance of excluding (0)")
    add("--out", type=Path, metavar="DIR", help="a new folder; by default one under outputs/")
    parser.add_file_options()
    parsed = parser.parse_args(arguments)
    options = {**vars(parsed), **file_options(parsed), "truth": _truth(parsed.truth)}
    leading = parsed.estimate or parsed.p_value or []
    for key in ("estimate", "se", "variance", "lower", "upper", "p_value", "df"):
        if len(set(leading)) == 1 and len(options[key] or ()) > 1:
            notify(
                f"Note: --{key.replace('_', '-')} is given twice for one method; the last is used."
            )
            options[key] = options[key][-1]

    from simstudy.api.summarize import summarize
    from simstudy.cli.display import present
    from simstudy.store import folder

    with folder.named_or_new(options.pop("out"), "summary") as out:
        # The warnings are printed with the results, so Python need not show them too.
        with warnings.catch_warnings(action="ignore", category=Notice):
            results = summarize(**options, out=out, report=False)
        present(results)
    return 0
