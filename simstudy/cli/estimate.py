"""`simstudy estimate`."""

import json
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from simstudy.cli.common import Parser, file_options
from simstudy.errors import InputError
from simstudy.tables.document import Entry, Section, flat
from simstudy.tables.numbers import Number

if TYPE_CHECKING:
    from simstudy.api.estimate import Estimates


def main(arguments: Sequence[str]) -> int:
    parser = Parser(
        "estimate",
        "Estimate a mean from your simulator's output, one row per replication.",
        "example:\n  simstudy estimate runs.csv --response delay \\\n"
        "      --control arrivals=11.11 --control service=9",
    )
    add = parser.add_argument
    add("file", metavar="FILE", help="CSV, TSV, text, xlsx, Parquet or Stata; - for standard input")
    add("--response", required=True, metavar="COLUMN", help="whose mean is wanted")
    add(
        "--control",
        action="append",
        default=[],
        metavar="COLUMN=MEAN",
        help="and its known mean; repeat it",
    )
    add("--covariance", metavar="FILE", help="the controls' known covariance matrix, for `known`")
    add("--level", type=float, default=0.95, help="confidence level (0.95)")
    add("--batches", type=int, metavar="K", help="for `batch`")
    add("--json", action="store_true", help="print JSON")
    parser.add_file_options()
    options = parser.parse_args(arguments)
    controls = _controls(options.control)

    from simstudy.api.estimate import estimate

    found = estimate(
        options.file,
        controls,
        response=options.response,
        covariance=options.covariance,
        level=options.level,
        batches=options.batches,
        **file_options(options),
    )
    print(_json(found) if options.json else _text(found, options.response, options.level))
    return 0


def _controls(given: Sequence[str]) -> dict[str, float]:
    controls: dict[str, float] = {}
    for item in given:
        name, _, mean = item.rpartition("=")
        if name in controls:
            raise InputError(f"--control: {name!r} is given twice. Give it once.")
        try:
            controls[name] = float(mean.replace("−", "-") if name else "")
        except ValueError:
            raise InputError(
                f"--control: got {item!r}. Give the column and its known mean, as in service=9.5."
            ) from None
    return controls


def _json(found: "Estimates") -> str:
    estimators = found.table[["estimate", "variance", "lower", "upper"]].to_dict("index")
    content = {"n": found.n, "recommended": found.recommended, "estimators": estimators}
    return json.dumps(content | {"warnings": found.warnings}, indent=1)


def _text(found: "Estimates", response: str, level: float) -> str:
    from simstudy.tables import terminal

    smallest = found.table.se[found.table.se > 0].min()
    decimals = 6 if math.isnan(smallest) else max(0, 2 - math.floor(math.log10(smallest)))
    shape = f".{decimals}f" if decimals <= 8 else ".7g"
    body: list[list[Entry]] = [
        [
            str(row.Index),
            *(Number(format(x, shape)) for x in (row.estimate, row.se, row.lower, row.upper)),
            Number(
                "n/a" if math.isnan(row.variance_reduction) else f"{row.variance_reduction:.0%}"
            ),
        ]
        for row in found.table.itertuples()
    ]
    header = ["estimator", "estimate", "std error", "lower", "upper", "variance reduction"]
    title = (
        f"The mean of {response} from n = {found.n:,} replications, with {100 * level:g}% intervals"
    )
    reasons: dict[str, list[str]] = {}
    for name, reason in found.skipped.items():
        reasons.setdefault(reason, []).append(name)
    lines = [
        f"Recommended: {found.recommended}, because {found.reason}.",
        *(f"Warning: {warning}" for warning in found.warnings),
        *(f"Not computed: {', '.join(names)}: {reason}." for reason, names in reasons.items()),
    ]
    table = terminal.section(Section(title, [], [flat("", "", header, body)]))
    return "\n".join([table, "", *map(terminal.paragraph, lines)])
