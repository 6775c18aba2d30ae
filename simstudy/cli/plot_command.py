"""`simstudy plot`."""

from collections.abc import Sequence
from itertools import count
from pathlib import Path

from simstudy.cli import showing
from simstudy.cli.arguments import Parser
from simstudy.errors import InputError
from simstudy.plots.kinds import FORMATS, KINDS
from simstudy.text import printable


def main(arguments: Sequence[str]) -> int:
    kinds = "\n".join(f"  {name:<11}{about}" for name, about in KINDS.items())
    parser = Parser(
        "plot",
        "Draw a figure of stored results. A varying key that you do not place is placed for you.",
        f"kinds:\n{kinds}\n\nexample:\n  simstudy plot RUN --kind trend --measure coverage "
        "--x arrival_rate \\\n      --row customer --col n --out coverage.pdf",
    )
    showing.add_arguments(parser)
    add = parser.add_argument
    add("--kind", help="see below; by default trend, or lollipop for one cell")
    add("--x", metavar="KEY", help="along the x axis; for pair, an estimator")
    add("--row", nargs="+", action="extend", metavar="KEY", help="a row of panels for each value")
    add("--col", nargs="+", action="extend", metavar="KEY", help="a column of panels for each")
    add("--width", type=float, metavar="INCHES", help="7.2 by default; text keeps its size")
    add("--style", metavar="FILE", help="a Matplotlib style file, or a style's name")
    add("--panels", type=int, metavar="N", help="the most to draw")
    add("--out", type=Path, metavar="FILE", help=".pdf, .svg or .png; by default KIND.png here")
    options = parser.parse_args(arguments)
    out = options.out or _free_name(options.kind if options.kind in KINDS else "plot")
    if (extension := out.suffix[1:].lower()) not in FORMATS:
        raise InputError(f"--out: {out} has no known ending. Give .pdf, .svg or .png.")

    from simstudy.plots import saving
    from simstudy.store import files

    names = ("measure", "x", "row", "col", "width", "math", "style", "panels")
    chosen = {name: getattr(options, name) for name in names}
    figure = showing.results(options).plot(options.kind, labels=showing.labels(options), **chosen)
    saving.settle(figure)
    files.write_asked(out, saving.render(figure, extension, dpi=200))
    print(f"The figure is in {printable(out)}")
    return 0


def _free_name(stem: str) -> Path:
    """A file that the user did not name is never overwritten."""
    names = (Path(f"{stem}{f'_{number}' * (number > 1)}.png") for number in count(1))
    return next(name for name in names if not name.exists())
