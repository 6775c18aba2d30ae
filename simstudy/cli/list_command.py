"""`simstudy list` prints the studies, models and estimators that can be named."""

from collections.abc import Sequence
from pathlib import Path

from simstudy.cli.arguments import CommandParser
from simstudy.common import catalog
from simstudy.common.text import make_printable
from simstudy.readers.sources import read_text

_TITLES = {"study": "Studies", "models": "Models", "estimators": "Estimators"}


def main(arguments: Sequence[str]) -> int:
    parser = CommandParser("list", "List the studies, models and estimators, one to a line.")
    parser.add_argument("--config-dir", type=Path, metavar="DIR", help="also list your own in DIR")
    options = parser.parse_args(arguments)
    roots = catalog.list_roots(options.config_dir)
    print("\n\n".join(_describe_group(group, roots) for group in _TITLES))
    return 0


def _describe_group(group: str, roots: Sequence[Path]) -> str:
    files = {}
    for root in reversed(roots):  # A user's file replaces a packaged one of the same name.
        for name in catalog.list_names(group, root):
            files[name] = root / group / f"{name}.yaml"
    lines = [f"{_TITLES[group]} ({group}=NAME)"]
    for name, file in files.items():
        lines.append(make_printable(f"  {name:<22}{_read_description(file)}").rstrip())
    return "\n".join(lines)


def _read_description(file: Path) -> str:
    """Return the config's first comment, other than Hydra's package directive."""
    for line in read_text(file).splitlines():
        comment = line.lstrip("# ")
        if line.startswith("#") and not comment.startswith("@package"):
            return comment
    return ""
