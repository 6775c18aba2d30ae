"""`simstudy summarize` measures the performance of methods whose results are in a file."""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from simstudy.cli.arguments import (
    FILES_HELP,
    CommandParser,
    add_reading_options,
    parse_number,
    parse_reading_options,
)
from simstudy.cli.console import notify
from simstudy.common.errors import Notice

_EXAMPLES = """\
examples:
  simstudy summarize results.csv --estimate b --se se --truth 0.5 --method method
  simstudy summarize results.csv --estimate b --truth 0.5 --by n --out study
  simstudy summarize "job*.csv" --estimate b1 --se se1 --estimate b2 --se se2 --truth 0"""

_OUTPUT_HELP = {
    "estimate": "the point estimates",
    "se": "their standard errors",
    "variance": "their variance estimates, instead of --se",
    "lower": "the lower bounds of the intervals",
    "upper": "the upper bounds of the intervals",
    "p_value": "the p-values, alone or with estimates",
}


def main(arguments: Sequence[str]) -> int:
    options = _build_parser().parse_args(arguments)
    truth = _parse_truth(options.truth)
    outputs = _parse_outputs(options)

    from simstudy.api.summarize import summarize
    from simstudy.cli.display import present_results
    from simstudy.store import folder

    with folder.use_or_make_folder(options.out, "summary") as out:
        # The warnings are printed with the results, so Python need not show them too.
        with warnings.catch_warnings(action="ignore", category=Notice):
            results = summarize(
                options.files,
                **outputs,
                scores=_parse_scores(options.score),
                truth=truth,
                method=options.method,
                term=options.term,
                replication=options.replication,
                reference=options.reference,
                by=options.by,
                measure=options.measure,
                level=options.level,
                null_value=options.null_value,
                out=out,
                report=False,
                **parse_reading_options(options),
            )
        present_results(results)
    return 0


def _build_parser() -> CommandParser:
    parser = CommandParser(
        "summarize",
        "Measure the performance of methods from their results on each replication.",
        _EXAMPLES,
    )
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help=FILES_HELP)
    outputs = parser.add_argument_group("outputs (in a wide table, repeat each for every method)")
    for name, text in _OUTPUT_HELP.items():
        outputs.add_argument(_to_flag(name), action="append", metavar="COLUMN", help=text)
    outputs.add_argument(
        "--df",
        action="append",
        type=_parse_number_or_column,
        help="the degrees of freedom, as a number or a column; without it, intervals are normal",
    )
    add(
        "--score",
        action="append",
        default=[],
        metavar="COLUMN[=GOAL]",
        help="a measure of your own to average; its goal is low, high or a target number",
    )
    add(
        "--truth",
        action="append",
        default=[],
        help="the true value, as a number or a column; or TERM=VALUE, repeated for each term",
    )
    add(
        "--method",
        action="append",
        metavar="COLUMN",
        help="the column that names each row's method; repeat it if several columns do",
    )
    add("--term", metavar="COLUMN", help="the column that names each row's estimand")
    add("--replication", metavar="COLUMN", help="the id of the data set, which pairs the methods")
    add("--reference", metavar="METHOD", help="the method with which the others are compared")
    add(
        "--by",
        action="append",
        default=[],
        metavar="COLUMN",
        help="a factor of the design; repeat it for several",
    )
    parser.add_list("--measure", "NAME", "the measures to show, such as bias or median_bias")
    add("--level", type=float, default=0.95, help="the confidence level (default: 0.95)")
    add(
        "--null-value",
        type=float,
        default=0.0,
        help="power is the chance of excluding this value (default: 0)",
    )
    add("--out", type=Path, metavar="DIR", help="a new folder (default: one under outputs/)")
    add_reading_options(parser)
    return parser


def _to_flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _parse_number_or_column(text: str) -> float | str:
    number = parse_number(text)
    return text if number is None else number


def _parse_outputs(options: argparse.Namespace) -> dict[str, Any]:
    """Return the output options. If there is only one method, a repeated option is a correction."""
    outputs = {name: getattr(options, name) for name in (*_OUTPUT_HELP, "df")}
    method_count = len(set(options.estimate or options.p_value or []))
    for name, values in outputs.items():
        if method_count == 1 and values and len(values) > 1:
            notify(f"Note: {_to_flag(name)} is given twice for one method; the last is used.")
            outputs[name] = values[-1]
    return outputs


def _parse_scores(items: Sequence[str]) -> dict[str, Any]:
    scores = {}
    for item in items:
        name, _, goal = item.rpartition("=")
        has_goal = name and (goal in ("low", "high") or parse_number(goal) is not None)
        scores[name if has_goal else item] = goal if has_goal else None
    return scores


def _parse_truth(items: Sequence[str]) -> dict[str, float] | float | str | None:
    if not items:
        return None
    by_term = _parse_truth_by_term(items)
    used_count = 1 if by_term is None else len(by_term)
    if len(items) > used_count:
        notify(f"Note: --truth is given twice; the last is used. Got {', '.join(items)}.")
    return _parse_number_or_column(items[-1]) if by_term is None else by_term


def _parse_truth_by_term(items: Sequence[str]) -> dict[str, float] | None:
    """Return the truths if every item has the form TERM=NUMBER, and otherwise None."""
    truths = {}
    for item in items:
        term, _, text = item.rpartition("=")
        value = parse_number(text)
        if not term or value is None:
            return None
        truths[term] = value
    return truths
