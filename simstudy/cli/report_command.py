"""`simstudy report`."""

from collections.abc import Sequence
from pathlib import Path

from simstudy.cli.arguments import FILTERS, Parser, filters


def main(arguments: Sequence[str]) -> int:
    parser = Parser(
        "report",
        "Make tables, figures and report.html from stored results, without simulating.",
        "examples:\n"
        "  simstudy report RUN --formats pdf svg\n"
        "  simstudy report RUN --model mm1 --n 10 --measure mse coverage --out mm1\n"
        "  simstudy report RUN1 RUN2 --out both",
    )
    parser.add_folders()
    add = parser.add_argument
    add("--out", type=Path, metavar="DIR", help="by default DIR itself; for several, a new folder")
    add(
        "--formats",
        "--format",
        nargs="+",
        default=["png", "pdf"],
        metavar="F",
        help="png, pdf (both by default), svg",
    )
    parser.add_filters([*FILTERS, "measure"])
    options = parser.parse_args(arguments)

    from simstudy.api.repair import repair
    from simstudy.api.results import load
    from simstudy.cli.display import present
    from simstudy.store import folder

    results = load(*options.folders)
    chosen = results.select(**filters(options))
    if options.out is None and results.path:
        repair(results)
    with folder.named_or_new(options.out or results.path, "report") as out:
        present(chosen, out=out, formats=[x for item in options.formats for x in item.split(",")])
    return 0
