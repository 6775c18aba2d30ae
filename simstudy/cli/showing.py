"""What `table` and `plot` share."""

import argparse
from typing import TYPE_CHECKING

from simstudy.cli.arguments import FILTERS, Parser, filters
from simstudy.errors import InputError

if TYPE_CHECKING:
    from simstudy.api.results import Results


def add_arguments(parser: Parser) -> None:
    parser.add_folders()
    add = parser.add_argument
    add("--measure", nargs="+", action="extend", metavar="NAME", help="one or several")
    add(
        "--label",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME=TEXT",
        help="what to call an estimator, factor or measure",
    )
    add("--math", action="store_true", help="labels hold mathematics between dollars")
    parser.add_filters(FILTERS)


def results(options: argparse.Namespace) -> "Results":
    from simstudy.api.results import load

    return load(*options.folders).select(**filters(options))


def labels(options: argparse.Namespace) -> dict[str, str]:
    for item in (item for item in options.label if "=" not in item):
        raise InputError(f"--label: got {item!r}. Give NAME=TEXT, as in linear='Linear CV'.")
    return dict(item.split("=", 1) for item in options.label)
