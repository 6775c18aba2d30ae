"""`simstudy solve` finds the value of a factor, such as n, at which a measure reaches a target."""

import argparse
import signal
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from simstudy.cli.arguments import CommandParser, parse_number
from simstudy.cli.console import describe_how_to_resume, notify, print_data
from simstudy.cli.run_command import add_config_options, quote_out_folder
from simstudy.common.errors import InputError, RunError

if TYPE_CHECKING:
    from simstudy.cli.interpolation import Config

_KEYS_AND_EXAMPLES = """\
keys:
  They are those of `simstudy run`, but for these:
  m=1e5      the most data sets for one answer; the study's own m is not used
  out=DIR    the folder of the rounds; name it again to resume

examples:
  simstudy solve -cd conf study=mine --measure power --target 0.8 --over n --between 10 500
  simstudy solve models=mm1 --measure mse --target 0.1 --over n --between 10 99 --plot n.pdf"""


def main(arguments: Sequence[str]) -> int:
    options = _build_parser().parse_intermixed_args(arguments)

    from simstudy.engine.process import preserve_working_directory

    # A batch scheduler ends a job with SIGTERM. Treating it as Ctrl-C saves the finished work.
    previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with preserve_working_directory():
            _solve(options, arguments)
    finally:
        signal.signal(signal.SIGTERM, previous_handler)
    return 0


def _build_parser() -> CommandParser:
    parser = CommandParser(
        "solve",
        "Find the value of one factor at which a monotone measure reaches a target,\n"
        "for each estimator in each scenario of the other factors.",
        _KEYS_AND_EXAMPLES,
        usage="simstudy solve [KEY=VALUE ...] --measure NAME --target VALUE --over FACTOR "
        "--between LOW HIGH [options]",
    )
    add = parser.add_argument
    add("overrides", nargs="*", help=argparse.SUPPRESS)
    add("--measure", required=True, metavar="NAME", help="a measure or a score, such as power")
    add("--target", required=True, type=float, metavar="VALUE", help="the value to reach")
    add("--over", required=True, metavar="FACTOR", help="the numeric factor to solve for")
    add(
        "--between",
        required=True,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="the factor's range; two integers give an integer answer",
    )
    add(
        "--tolerance",
        type=float,
        metavar="SHARE",
        help="stop when the 95%% interval is within this share of the answer (default: 0.02)",
    )
    add("--plot", type=Path, metavar="FILE", help="draw the curves in a .pdf, .svg or .png file")
    add("--csv", action="store_true", help="print CSV, with unrounded numbers")
    add_config_options(parser)
    return parser


def _solve(options: argparse.Namespace, arguments: Sequence[str]) -> None:
    from simstudy.api.solve import DEFAULT_CAP, DEFAULT_TOLERANCE, check_question, find_solution
    from simstudy.common import checks
    from simstudy.design.study import parse_out
    from simstudy.plots.kinds import FORMATS
    from simstudy.store import files, folder, tables

    extension = options.plot.suffix.removeprefix(".").lower() if options.plot else ""
    if options.plot:
        checks.choice("--plot", extension, FORMATS)
    config = _compose(options)
    has_own_cap = any(override.lstrip("+").startswith("m=") for override in options.overrides)
    question = check_question(
        options.measure,
        options.target,
        options.over,
        [_parse_bound(text) for text in options.between],
        DEFAULT_TOLERANCE if options.tolerance is None else options.tolerance,
        config["m"] if has_own_cap else DEFAULT_CAP,
    )
    with folder.use_or_make_folder(parse_out(config["out"]), "solve") as out:
        try:
            solution = find_solution(question, {**config, "out": out}, notify)
        except (KeyboardInterrupt, RunError) as error:
            error.add_note(describe_how_to_resume(arguments, out, command="solve"))
            raise
    if options.csv:
        print_data(tables.as_csv(solution.table))
    else:
        print(solution)
    notify(f"The rounds are in {out}")
    if options.plot:
        from simstudy.plots import saving

        files.write(options.plot, saving.render(solution.plot(), extension))
        notify(f"The figure is in {options.plot}")


def _compose(options: argparse.Namespace) -> "Config":
    from simstudy.cli.composition import Composer
    from simstudy.cli.interpolation import resolve_config, split_off_hydra

    composer = Composer(options.config_dir, options.config_name)
    overrides = composer.parse([quote_out_folder(override) for override in options.overrides])
    config = composer.compose([composer.expand_glob(override) for override in overrides])
    return resolve_config(split_off_hydra(config), "")


def _parse_bound(text: str) -> float:
    """Keep the difference between 1 and 1.0, which decides whether the answer is an integer."""
    number = parse_number(text)
    if number is None:
        raise InputError(f"--between: got {text!r}. Give two numbers.")
    return int(number) if text.lstrip("+-−").isdecimal() else number
