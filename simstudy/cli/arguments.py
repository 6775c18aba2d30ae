"""The argument parser, and the groups of options that several commands share."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from simstudy.cli.console import notify
from simstudy.common.errors import InputError

FILES_HELP = (
    "tables as text, xlsx, Parquet, Feather, Stata, SAS or R files, which may be compressed; "
    "- is standard input"
)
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


def add_folders(parser: CommandParser) -> None:
    parser.add_argument(
        "folders",
        nargs="+",
        type=Path,
        metavar="DIR",
        help="the folder of a run or a sweep; several are shown side by side",
    )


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


def add_display_options(parser: CommandParser) -> None:
    """Add the options that `table` and `plot` share."""
    add_folders(parser)
    parser.add_list("--measure", "NAME", "the measures to show, such as bias or coverage")
    parser.add_list("--label", "NAME=TEXT", "the text to show for an estimator, factor or measure")
    parser.add_argument("--math", action="store_true", help="typeset $...$ in labels as formulas")
    parser.add_argument(
        "--order",
        nargs="+",
        action="append",
        metavar=("KEY", "VALUE"),
        help="show these values of a key first, as in --order estimator linear crude",
    )
    add_filters(parser)


def parse_labels(options: argparse.Namespace) -> dict[str, str]:
    labels = {}
    for item in options.label or ():
        if "=" not in item:
            raise InputError(f'--label: got {item!r}. Give NAME=TEXT, as in "linear=Linear CV".')
        name, text = item.split("=", 1)
        labels[name] = text
    return labels


def parse_order(options: argparse.Namespace) -> dict[str, list[str]]:
    order = {}
    for key, *values in options.order or ():
        if not values:
            raise InputError(
                f"--order: got only {key!r}. Give a key and then its values, as in "
                "--order estimator linear crude."
            )
        order[key] = values
    return order


def add_reading_options(parser: CommandParser) -> None:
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


def parse_reading_options(options: argparse.Namespace) -> dict[str, Any]:
    """Return the options as keyword arguments for `estimate` and `summarize`."""
    return {
        "sheet": options.sheet,
        "encoding": options.encoding,
        "delimiter": options.delimiter,
        "decimal": options.decimal,
        "skip_footer": options.skip_footer,
        "header_line": options.header_line,
        "row_names": None if options.row_names is None else options.row_names == "yes",
    }


def sets_m(overrides: Sequence[str]) -> bool:
    return any(override.lstrip("+").startswith("m=") for override in overrides)


def parse_number(text: str) -> float | None:
    """Return the number, or None if the text is not one. A Unicode minus sign is accepted."""
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        return None
