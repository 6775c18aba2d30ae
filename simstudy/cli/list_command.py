"""`simstudy list`."""

from collections.abc import Sequence
from pathlib import Path

from simstudy import catalog
from simstudy.cli.arguments import Parser
from simstudy.readers.decoding import read_text
from simstudy.text import printable

_GROUPS = {"study": "Studies", "models": "Models", "estimators": "Estimators"}


def main(arguments: Sequence[str]) -> int:
    parser = Parser("list", "List the studies, models and estimators, a line each.")
    parser.add_argument("--config-dir", type=Path, metavar="DIR", help="list your own there too")
    roots = catalog.roots(parser.parse_args(arguments).config_dir)[::-1]
    blocks = []
    for group, title in _GROUPS.items():
        found = {
            x: root / group / f"{x}.yaml" for root in roots for x in catalog.names(group, root)
        }
        lines = [printable(f"  {name:<22}{_about(path)}").rstrip() for name, path in found.items()]
        blocks.append("\n".join([f"{title} ({group}=NAME)", *lines]))
    print("\n\n".join(blocks))
    return 0


def _about(path: Path) -> str:
    """A config's first comment says what it is."""
    comments = (x.lstrip("# ") for x in read_text(path).splitlines() if x.startswith("#"))
    return next((x for x in comments if not x.startswith("@package")), "")
