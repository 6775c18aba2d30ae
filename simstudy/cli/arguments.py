"""The argument parser, and the filters and kinds of value that several commands share."""

import argparse
from collections.abc import Sequence
from typing import NoReturn

from simstudy.cli.console import notify
from simstudy.common.errors import InputError

_CELL_FILTERS = ("model", "n", "q", "estimator")
_FILTER_PREFIX = "only_"


class CommandParser(argparse.ArgumentParser):
    """A parser that raises `InputError`, and says so when a repeated option replaces a value."""

    def __init__(
        self, command: str, description: str, epilog: str = "", usage: str | None = None
    ) -> None:
        super().__init__(
            prog=f"simstudy {command}",
            usage=usage,
            description=description,
            epilog=epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        self.options_seen: set[str] = set()
        self.register("action", None, _StoreLast)  # It becomes the default action.

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")

    def add_list(self, flag: str, metavar: str, help: str) -> None:
        """Add an option that takes one or more values, and may be repeated."""
        self.add_argument(flag, nargs="+", action="extend", metavar=metavar, help=help)


class _StoreLast(argparse.Action):
    """Stores an option's value, with a note if that replaces an earlier one."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: object,
        option_string: str | None = None,
    ) -> None:
        assert isinstance(parser, CommandParser)
        if option_string and self.dest in parser.options_seen:
            notify(f"Note: {option_string} is given twice; the last, {values}, is used.")
        parser.options_seen.add(self.dest)
        setattr(namespace, self.dest, values)


def add_filters(parser: CommandParser, *extra_columns: str) -> None:
    group = parser.add_argument_group("filters (each keeps the results with the given values)")
    for column in (*_CELL_FILTERS, *extra_columns):
        group.add_argument(
            f"--{column}",
            nargs="+",
            action="extend",
            dest=_FILTER_PREFIX + column,
            metavar=column.upper(),
        )
    group.add_argument(
        "--where",
        nargs="+",
        action="extend",
        metavar="COLUMN=VALUE",
        help="filter by a factor, the term, or a swept or --by column",
    )


def parse_filters(options: argparse.Namespace) -> dict[str, list[str]]:
    """Return the filters as keyword arguments for `Results.select`."""
    filters = {
        name.removeprefix(_FILTER_PREFIX): list(values)
        for name, values in vars(options).items()
        if name.startswith(_FILTER_PREFIX) and values
    }
    for item in options.where or ():
        if "=" not in item:
            raise InputError(f"--where: got {item!r}. Give COLUMN=VALUE.")
        column, value = item.split("=", 1)
        filters.setdefault(column, []).append(value)
    return filters


def sets_m(overrides: Sequence[str]) -> bool:
    """Return whether the user gave the number of macroreplications on the command line."""
    return any(override.lstrip("+").startswith("m=") for override in overrides)


def parse_number(text: str) -> float | None:
    """Return the number, or None if the text is not one. A Unicode minus sign is accepted."""
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        return None
