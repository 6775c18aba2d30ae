"""The commands with which a user starts: `new` writes a small study, and `list` names ours."""

import os
from collections.abc import Sequence
from pathlib import Path

from simstudy.cli.arguments import CommandParser
from simstudy.cli.console import name_program
from simstudy.common.errors import InputError
from simstudy.common.text import format_command, make_printable

_RUN_ARGUMENTS = ("run", "--config-dir", "conf", "study=mine")

_MODULE = '''\
"""How many outliers does it take for the median to beat the mean?

conf/study/mine.yaml puts these functions together, and says how to run them.
"""

import numpy as np


def sample(rng, n, outliers, centre=1.0):
    """Draw one data set. Take all randomness from `rng`."""
    is_outlier = rng.random(n) < outliers
    return rng.normal(centre, np.where(is_outlier, 5.0, 1.0))


def truth(centre):
    """Return the value that the estimators aim at."""
    return centre


def mean(x):
    """Analyse one data set. A standard error and its degrees of freedom give a t interval."""
    return {"estimate": x.mean(), "se": x.std(ddof=1) / np.sqrt(len(x)), "df": len(x) - 1}


def median(x):
    """Return a plain number if there is no interval."""
    return np.median(x)
'''

_CONFIG = f"""\
# The mean against the median, when some of the data are outliers
#
# Run it from the folder that holds mine.py:
#     simstudy {" ".join(_RUN_ARGUMENTS)}
models:
  normal:
    _target_: simstudy.DataModel
    function: mine.sample
    truth: mine.truth
estimators: [mine.mean, mine.median]
grid:
  outliers: [0, 0.02, 0.1]  # Each value is a scenario. It goes to the functions that name it.
n: 30                       # The size of a data set.
m: 1000                     # The number of data sets in each scenario.
measures: [bias, mse, coverage]
"""

_FILES = {"mine.py": _MODULE, "conf/study/mine.yaml": _CONFIG}

_GROUP_TITLES = {"study": "Studies", "models": "Models", "estimators": "Estimators"}


def new_command(arguments: Sequence[str]) -> int:
    parser = CommandParser(
        "new", "Write a small working study: a module and a config. No file is ever overwritten."
    )
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder, which may be new")
    folder = parser.parse_args(arguments).folder
    contents = {folder / name: text for name, text in _FILES.items()}
    _write_new_files(contents)

    program = name_program()
    if Path(program).name != program:  # A relative path would not survive the change of folder.
        program = str(Path(program).absolute())
    print(make_printable(f"Wrote {' and '.join(map(str, contents))}. To run the study:"))
    for command in (["cd", str(folder)], [program, *_RUN_ARGUMENTS]):
        print(make_printable(f"  {format_command(command)}"))
    return 0


def _write_new_files(contents: dict[Path, str]) -> None:
    for path in contents:
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and nothing is overwritten. Name another folder.")
    try:
        for path in contents:
            path.parent.mkdir(parents=True, exist_ok=True)
        for path, text in contents.items():
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
    except OSError as error:
        raise InputError(
            f"cannot write {error.filename or path}: {error.strerror}. Name another folder."
        ) from error


def list_command(arguments: Sequence[str]) -> int:
    parser = CommandParser("list", "List the studies, models and estimators, one to a line.")
    parser.add_argument("--config-dir", type=Path, metavar="DIR", help="also list your own in DIR")
    options = parser.parse_args(arguments)

    from simstudy.common import catalog

    roots = catalog.list_roots(options.config_dir)
    print("\n\n".join(_describe_group(group, roots) for group in _GROUP_TITLES))
    return 0


def _describe_group(group: str, roots: Sequence[Path]) -> str:
    from simstudy.common import catalog

    files = {}
    for root in reversed(roots):  # A user's file replaces a packaged one of the same name.
        for name in catalog.list_names(group, root):
            files[name] = root / group / f"{name}.yaml"
    lines = [f"{_GROUP_TITLES[group]} ({group}=NAME)"]
    for name, file in files.items():
        lines.append(make_printable(f"  {name:<22}{_read_description(file)}").rstrip())
    return "\n".join(lines)


def _read_description(file: Path) -> str:
    """Return the config's first comment, other than Hydra's package directive."""
    from simstudy.readers.sources import read_text

    for line in read_text(file).splitlines():
        comment = line.lstrip("# ")
        if line.startswith("#") and not comment.startswith("@package"):
            return comment
    return ""
