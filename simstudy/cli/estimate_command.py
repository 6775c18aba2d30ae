"""`simstudy estimate`."""

import json
import warnings
from collections.abc import Sequence

from simstudy.cli.arguments import FILES, Parser, file_options
from simstudy.errors import InputError, Notice


def main(arguments: Sequence[str]) -> int:
    parser = Parser(
        "estimate",
        "Estimate a mean from your simulator's output, one row per replication.",
        "example:\n  simstudy estimate runs.csv --response delay \\\n"
        "      --control arrivals=11.11 --control service=9",
    )
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help=FILES)
    add(
        "--response",
        action="append",
        required=True,
        metavar="COLUMN",
        help="whose mean is wanted; repeat it for several",
    )
    add(
        "--control",
        action="append",
        default=[],
        metavar="COLUMN=MEAN",
        help="repeat it; with no mean, that is taken from all rows",
    )
    add("--covariance", metavar="FILE", help="the controls' known covariance matrix")
    add("--level", type=float, default=0.95, help="confidence level (0.95)")
    add("--batches", type=int, metavar="K", help="for `batch`")
    add("--json", action="store_true", help="print JSON; for several responses, one object by name")
    parser.add_file_options()
    options = parser.parse_args(arguments)
    controls = _controls(options.control)

    from simstudy.api.estimate import estimate

    # The warnings are printed with the results, so Python need not show them too.
    with warnings.catch_warnings(action="ignore", category=Notice):
        found = estimate(
            options.files,
            controls,
            response=options.response,
            covariance=options.covariance,
            level=options.level,
            batches=options.batches,
            **file_options(options),
        )
    if options.json:
        content = {name: own.as_json() for name, own in found.items()}
        print(json.dumps(content if len(content) > 1 else content.popitem()[1], indent=1))
    else:
        print("\n\n".join(map(str, found.values())))
    return 0


def _controls(given: Sequence[str]) -> dict[str, float | None]:
    controls: dict[str, float | None] = {}
    for item in given:
        name, equals, mean = item.rpartition("=")
        if (name := name if equals else item) in controls:
            raise InputError(f"--control: {name!r} is given twice. Give it once.")
        try:
            controls[name] = float(mean.replace("−", "-") if name else "") if equals else None
        except ValueError:
            raise InputError(
                f"--control: got {item!r}. Give the column and its known mean, as in service=9.5."
            ) from None
    return controls
