"""`simstudy report` makes the tables, figures and HTML page of stored results."""

import gc
from collections.abc import Sequence
from pathlib import Path

from simstudy.cli.arguments import CommandParser, add_filters, add_folders, parse_filters

_EXAMPLES = """\
examples:
  simstudy report RUN --formats pdf svg
  simstudy report RUN --model mm1 --n 10 --measure mse coverage --out mm1
  simstudy report RUN1 RUN2 --out both"""


def main(arguments: Sequence[str]) -> int:
    options = _build_parser().parse_args(arguments)
    formats = ",".join(options.formats).split(",")  # Both "pdf svg" and "pdf,svg" work.

    from simstudy.api.results import load, repair
    from simstudy.cli.display import present_results
    from simstudy.store import folder

    gc.freeze()  # This spares the collector from scanning the libraries while figures are drawn.
    results = load(*options.folders)
    selection = results.select(**parse_filters(options))
    if options.out is None and results.path:
        repair(results)
    with folder.use_or_make_folder(options.out or results.path, "report") as out:
        present_results(selection, out=out, formats=formats)
    return 0


def _build_parser() -> CommandParser:
    parser = CommandParser(
        "report",
        "Make tables, figures and report.html from stored results, without simulating.",
        _EXAMPLES,
    )
    add_folders(parser)
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="the folder to write in (default: the run's own, or a new one for several runs)",
    )
    parser.add_argument(
        "--formats",
        "--format",
        nargs="+",
        default=["png", "pdf"],
        metavar="FORMAT",
        help="the formats of the figures, from png, pdf and svg (default: png pdf)",
    )
    add_filters(parser, "measure")
    return parser
