"""What the commands share: their parser, and where their words go."""

import argparse
import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from simstudy.errors import InputError
from simstudy.text import printable

FILTERS = ("model", "n", "q", "estimator")


FILES = "tables in text, xlsx, Parquet, Feather, Stata, SAS or R files, packed or not; - is stdin"


class _Once(argparse.Action):
    """Of an option that takes one value, the last wins, but not in silence."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: str | None = None) -> None:
        if option and self.dest in parser.given:
            notify(f"Note: {option} is given twice; the last, {values}, is used.")
        parser.given.add(self.dest)
        setattr(namespace, self.dest, values)


class Parser(argparse.ArgumentParser):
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
        self.given: set[str] = set()
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")

    def add_filters(self, names: Sequence[str]) -> None:
        group = self.add_argument_group("filters (each takes one or more values)")
        for name in names:
            group.add_argument(
                f"--{name}", nargs="+", action="extend", dest=f"only_{name}", metavar=name.upper()
            )
        group.add_argument(
            "--where",
            nargs="+",
            action="extend",
            metavar="COLUMN=VALUE",
            help="a factor, a term, or a swept or --by column",
        )

    def add_folders(self) -> None:
        about = "a run or a sweep; several go side by side"
        self.add_argument("folders", nargs="+", type=Path, metavar="DIR", help=about)

    def add_file_options(self) -> None:
        group = self.add_argument_group("reading the file (found out by default)")
        group.add_argument("--sheet", help="of an xlsx workbook, or the data frame of an R file")
        group.add_argument("--encoding", help="such as utf-8 or cp1250")
        group.add_argument("--delimiter", help="a character, or tab, or space")
        group.add_argument(
            "--decimal", choices=[".", ","], metavar=". or ,", help="the decimal mark"
        )
        group.add_argument(
            "--skip-footer",
            type=int,
            metavar="N",
            help="rows at the end that are not data; 0: all are",
        )
        group.add_argument(
            "--header-line", type=int, metavar="N", help="all above it is passed over"
        )
        group.add_argument(
            "--row-names",
            choices=["yes", "no"],
            help="whether a field beyond the header's is the first",
        )


def file_options(options: argparse.Namespace) -> dict[str, Any]:
    names = ("sheet", "encoding", "delimiter", "decimal", "skip_footer", "header_line")
    row_names = None if options.row_names is None else options.row_names == "yes"
    return {name: getattr(options, name) for name in names} | {"row_names": row_names}


def filters(options: argparse.Namespace) -> dict[str, list[str]]:
    where = {k[5:]: list(x) for k, x in vars(options).items() if k.startswith("only_") and x}
    for item in options.where or ():
        column, equals, value = item.partition("=")
        if not equals:
            raise InputError(f"--where: got {item!r}. Give COLUMN=VALUE.")
        where.setdefault(column, []).append(value)
    return where


def notify(message: str) -> None:
    for line in message.splitlines():
        print(printable(line), file=sys.stderr, flush=True)


def command_line(*arguments: str) -> str:
    """As the user would type it: by the script, if that is how they came."""
    return shlex.join([os.environ.get("SIMSTUDY_COMMAND", "simstudy"), *arguments])
