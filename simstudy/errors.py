"""The errors that users see, and help with wording them."""

import sys
from collections.abc import Iterable
from difflib import get_close_matches

from simstudy.text import format_command


class InputError(ValueError):
    """Bad input. The message names the key or file, the cause and the cure."""


class RunError(RuntimeError):
    """A run that began and could not finish. Its finished work is kept."""


class UsageError(InputError, RunError):
    """A mistake in a user's function, which shows only once it is called."""


# What users' code may raise. `sys.exit` in a model or estimator must not end the command.
USER_ERRORS = (Exception, SystemExit)


def suggest(name: object, choices: Iterable[object]) -> str:
    """A sentence that offers the choice nearest to `name`, or else lists the choices."""
    names = [str(choice) for choice in choices]
    folded = {choice.casefold(): choice for choice in names}
    begun = [x for x in folded if len(str(name)) > 2 and x.startswith(str(name).casefold())]
    if near := get_close_matches(str(name).casefold(), folded, n=1) or begun:
        return f"Did you mean {folded[near[0]]!r}?"
    more = ", ..." if len(names) > 40 else ""
    return f"Choose from: {', '.join(names[:40])}{more}." if names else "There is none to choose."


def missing_extra(extra: str, package: str) -> str:
    command = format_command([sys.executable, "-m", "pip", "install", package])
    return f"the optional extra simstudy[{extra}] is not installed. Install it with: {command}"


class Notice(UserWarning):
    """Something that the user should know. The command line prints it as plain text."""
