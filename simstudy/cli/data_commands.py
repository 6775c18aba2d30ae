"""The commands that read a user's own data files: `estimate` and `summarize`."""

import argparse
import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simstudy.cli.arguments import CommandParser, parse_number
from simstudy.cli.console import notify
from simstudy.common.errors import InputError, Notice

if TYPE_CHECKING:
    from simstudy.measures.definitions import Goal
    from simstudy.readers.options import ReadKeywords

_FILES_HELP = (
    "tables as text, xlsx, Parquet, Feather, Stata, SAS or R files, which may be compressed; "
    "- is standard input"
)
_ESTIMATE_EXAMPLES = """\
example:
  simstudy estimate runs.csv --response delay --control service=9"""

_SUMMARIZE_EXAMPLES = """\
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


def estimate_command(arguments: Sequence[str]) -> int:
    options = _build_estimate_parser().parse_args(arguments)
    controls = _parse_controls(options.control)

    from simstudy.api.estimate import estimate

    # The warnings are printed with the results, so Python need not show them too.
    with warnings.catch_warnings(action="ignore", category=Notice):
        results = estimate(
            options.files,
            controls,
            response=options.response,
            covariance=options.covariance,
            level=options.level,
            batches=options.batches,
            **_parse_reading_options(options),
        )
    if not options.json:
        print("\n\n".join(str(result) for result in results.values()))
        return 0
    content = {response: result.as_json() for response, result in results.items()}
    if len(content) == 1:
        (content,) = content.values()
    print(json.dumps(content, indent=1))
    return 0


def _build_estimate_parser() -> CommandParser:
    parser = CommandParser(
        "estimate",
        "Estimate a mean from your simulator's output, one row per replication.",
        _ESTIMATE_EXAMPLES,
    )
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help=_FILES_HELP)
    add(
        "--response",
        action="append",
        required=True,
        metavar="COLUMN",
        help="the column whose mean is wanted; repeat it for several",
    )
    add(
        "--control",
        action="append",
        default=[],
        metavar="COLUMN=MEAN",
        help="a control variate and its known mean; repeat it for several. Without =MEAN, the mean "
        "is estimated from all rows",
    )
    add("--covariance", metavar="FILE", help="the controls' known covariance matrix")
    add("--level", type=float, default=0.95, help="the confidence level (default: 0.95)")
    add("--batches", type=int, metavar="K", help="the number of batches for the batch estimator")
    add("--json", action="store_true", help="print JSON, keyed by response if there are several")
    _add_reading_options(parser)
    return parser


def _parse_controls(items: Sequence[str]) -> dict[str, float | None]:
    controls: dict[str, float | None] = {}
    for item in items:
        name, mean = item, None
        if "=" in item:
            name, text = item.rsplit("=", 1)
            mean = parse_number(text)
            if not name or mean is None:
                raise InputError(
                    f"--control: got {item!r}. Give the column and its known mean, as in "
                    "service=9.5."
                )
        if name in controls:
            raise InputError(f"--control: {name!r} is given twice. Give it once.")
        controls[name] = mean
    return controls


def summarize_command(arguments: Sequence[str]) -> int:
    options = _build_summarize_parser().parse_args(arguments)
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
                **_parse_reading_options(options),
            )
        present_results(results)
    return 0


def _build_summarize_parser() -> CommandParser:
    parser = CommandParser(
        "summarize",
        "Measure the performance of methods from their results on each replication.",
        _SUMMARIZE_EXAMPLES,
    )
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help=_FILES_HELP)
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
    _add_reading_options(parser)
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


def _parse_scores(items: Sequence[str]) -> dict[str, "Goal"]:
    """Read each COLUMN=GOAL. If what follows the last = is no goal, it is part of the name."""
    scores: dict[str, Goal] = {}
    for item in items:
        name, _, text = item.rpartition("=")
        goal = _parse_goal(text) if name else None
        scores[item if goal is None else name] = goal
    return scores


def _parse_goal(text: str) -> "Goal":
    if text == "low":
        return "low"
    if text == "high":
        return "high"
    return parse_number(text)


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


def _add_reading_options(parser: CommandParser) -> None:
    group = parser.add_argument_group("reading the file (by default these are detected)")
    add = group.add_argument
    add("--sheet", help="the sheet of an xlsx workbook, or the data frame of an R file")
    add("--encoding", help="the text encoding, such as utf-8 or cp1250")
    add("--delimiter", help="the character between fields, or the word tab or space")
    add("--decimal", choices=[".", ","], metavar=". or ,", help="the decimal mark")
    add("--skip-footer", type=int, metavar="N", help="skip the last N rows; 0 says all are data")
    add("--header-line", type=int, metavar="N", help="the header's line; those above are skipped")
    add(
        "--row-names",
        choices=["yes", "no"],
        help="if rows have one more field than the header, whether it is the first",
    )


def _parse_reading_options(options: argparse.Namespace) -> "ReadKeywords":
    return {
        "sheet": options.sheet,
        "encoding": options.encoding,
        "delimiter": options.delimiter,
        "decimal": options.decimal,
        "skip_footer": options.skip_footer,
        "header_line": options.header_line,
        "row_names": None if options.row_names is None else options.row_names == "yes",
    }
