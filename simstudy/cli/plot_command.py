"""`simstudy plot` draws one figure of stored results, and prints its caption."""

from collections.abc import Sequence
from pathlib import Path

from simstudy.cli.arguments import (
    CommandParser,
    add_display_options,
    parse_filters,
    parse_labels,
    parse_number,
    parse_order,
)
from simstudy.common.errors import InputError
from simstudy.common.text import make_printable
from simstudy.plots.kinds import FORMATS, KINDS

_EXAMPLE = """\
example:
  simstudy plot RUN --kind trend --measure coverage --x n --out coverage.pdf"""


def main(arguments: Sequence[str]) -> int:
    options = _build_parser().parse_args(arguments)
    out = options.out or _find_unused_name(options.kind if options.kind in KINDS else "plot")
    file_format = out.suffix.removeprefix(".").lower()
    if file_format not in FORMATS:
        raise InputError(f"--out: {out} has no known extension. Give .pdf, .svg or .png.")

    from simstudy.api.results import load
    from simstudy.plots import saving
    from simstudy.plots.dispatch import plot
    from simstudy.results.dimensions import read_order
    from simstudy.store import files

    everything = load(*options.folders)
    figure = plot(
        everything.select(**parse_filters(options)),
        options.kind,
        measure=options.measure,
        x=options.x,
        row=options.row,
        col=options.col,
        width=options.width,
        labels=parse_labels(options),
        math=options.math,
        style=options.style,
        panels=options.panels,
        order=read_order(everything, parse_order(options)),
        title=options.title,
        xlim=_parse_limits("--xlim", options.xlim),
        ylim=_parse_limits("--ylim", options.ylim),
        xscale=options.xscale,
        yscale=options.yscale,
    )
    saving.settle(figure)
    files.write_for_user(out, saving.render(figure, file_format, dpi=200))
    print(f"The figure is in {make_printable(out)}")
    print(figure.get_label())
    return 0


def _build_parser() -> CommandParser:
    kinds = "\n".join(f"  {name:<11}{summary}" for name, summary in KINDS.items())
    parser = CommandParser(
        "plot",
        "Draw a figure of stored results. A KEY is model, n, q or another factor.\n"
        "Any key that varies and that you do not place is placed for you.",
        f"kinds:\n{kinds}\n\n{_EXAMPLE}",
    )
    add_display_options(parser)
    add = parser.add_argument
    add("--kind", help="one of the kinds below (default: trend, or lollipop for a single cell)")
    add("--x", metavar="KEY", help="the key along the x axis; for the kind pair, an estimator")
    parser.add_list("--row", "KEY", "draw a row of panels for each value of these keys")
    parser.add_list("--col", "KEY", "draw a column of panels for each value of these keys")
    add(
        "--width",
        type=float,
        metavar="INCHES",
        help="the width; text keeps its size (default: 7.2)",
    )
    add("--style", metavar="FILE", help="a Matplotlib style file, or the name of a style")
    add("--panels", type=int, metavar="N", help="the largest number of panels to draw")
    add(
        "--title",
        nargs="?",
        const=True,
        metavar="TEXT",
        help="draw a heading: this text, or else the caption",
    )
    for axis in "xy":
        add(
            f"--{axis}lim",
            nargs=2,
            metavar=("LOW", "HIGH"),
            help=f"the limits of the {axis} axis; either may be auto",
        )
        add(f"--{axis}scale", metavar="SCALE", help="linear or log (default: whichever suits)")
    add("--out", type=Path, metavar="FILE", help="a .pdf, .svg or .png file (default: KIND.png)")
    return parser


def _parse_limits(
    flag: str, ends: Sequence[str] | None
) -> tuple[float | None, float | None] | None:
    if ends is None:
        return None
    for end in ends:
        if end != "auto" and parse_number(end) is None:
            raise InputError(f"{flag}: got {end!r}. Give a number, or auto.")
    return parse_number(ends[0]), parse_number(ends[1])


def _find_unused_name(stem: str) -> Path:
    """Return a new file name, so that a file that the user did not name is never overwritten."""
    path = Path(f"{stem}.png")
    number = 1
    while path.exists():
        number += 1
        path = Path(f"{stem}_{number}.png")
    return path
