"""The `simstudy` command: finds the sub-command, and turns errors into exit codes."""

import argparse
import gc
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from typing import Any

from simstudy import __version__
from simstudy.cli.arguments import notify
from simstudy.errors import InputError, Notice, RunError, suggest

# Each is imported only when it is called, so that `--help` needs no numerical library.
_COMMANDS = {
    "run": "run a study; with no arguments, reproduce Nelson's Table II",
    "list": "list the studies, models and estimators",
    "report": "make tables, figures and HTML again from stored results",
    "table": "make a table of stored results, as text, CSV, Markdown, LaTeX or HTML",
    "plot": "draw a figure of stored results",
    "plan": "predict from a pilot run how many macroreplications are enough",
    "estimate": "apply the estimators to your own simulator's output",
    "summarize": "measure the performance of methods whose results are in a file",
}


def _parser() -> argparse.ArgumentParser:
    commands = "\n".join(f"  {name:<11}{text}" for name, text in _COMMANDS.items())
    parser = argparse.ArgumentParser(
        prog="simstudy",
        usage="simstudy [--help] [--version] COMMAND ...",
        description="Monte Carlo studies of estimators, with the error of every number.\n\n"
        f"commands:\n{commands}",
        epilog="`simstudy COMMAND --help` explains a command.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"simstudy {__version__}")
    return parser


def _show(usual: Callable[..., None], message: Any, category: type[Warning], *rest: Any) -> None:
    if issubclass(category, Notice):
        notify(f"Note: {message}")
    else:
        usual(message, category, *rest)


def _dispatch(arguments: Sequence[str]) -> int:
    if not arguments or arguments[0].startswith("-"):
        parser = _parser()
        parser.parse_args(arguments)
        parser.print_help()
        return 0
    name, *rest = arguments
    if name not in _COMMANDS:
        raise InputError(f"{name!r} is not a command. {suggest(name, _COMMANDS)}")
    with warnings.catch_warnings():
        warnings.simplefilter("default", Notice)
        warnings.showwarning = partial(_show, warnings.showwarning)
        code: int = import_module(f"simstudy.cli.{name}_command").main(rest)
    sys.stdout.flush()
    return code


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # θ on a terminal that lacks it
    gc.set_threshold(20_000)  # the usual 700 has the libraries looked over often as they load
    try:
        return _dispatch(sys.argv[1:] if arguments is None else arguments)
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (InputError, RunError, OSError, MemoryError, KeyboardInterrupt) as error:
        interrupted = isinstance(error, KeyboardInterrupt)
        first = "Interrupted." if interrupted else f"error: {str(error) or repr(error)}"
        notify("\n".join([first, *getattr(error, "__notes__", [])]))
        return 130 if interrupted else 2 if isinstance(error, InputError) else 1
