"""`simstudy estimate` applies the control-variate estimators to a user's own data set."""

import json
import warnings
from collections.abc import Sequence

from simstudy.cli.arguments import (
    FILES_HELP,
    CommandParser,
    add_reading_options,
    parse_number,
    parse_reading_options,
)
from simstudy.common.errors import InputError, Notice

_EXAMPLE = """\
example:
  simstudy estimate runs.csv --response delay --control service=9"""


def main(arguments: Sequence[str]) -> int:
    options = _build_parser().parse_args(arguments)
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
            **parse_reading_options(options),
        )
    if not options.json:
        print("\n\n".join(str(result) for result in results.values()))
        return 0
    content = {response: result.as_json() for response, result in results.items()}
    if len(content) == 1:
        (content,) = content.values()
    print(json.dumps(content, indent=1))
    return 0


def _build_parser() -> CommandParser:
    parser = CommandParser(
        "estimate",
        "Estimate a mean from your simulator's output, one row per replication.",
        _EXAMPLE,
    )
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help=FILES_HELP)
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
    add_reading_options(parser)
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
