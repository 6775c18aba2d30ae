"""One run, from its composed config."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any

from simstudy.cli.present import present
from simstudy.cli.progress import Terminal, resumable
from simstudy.design.study import build
from simstudy.engine.runner import execute
from simstudy.results.load import load


def single(config: Mapping[str, Any], label: str, arguments: Sequence[str]) -> int:
    study, terminal = build(config), Terminal(label)
    with resumable(terminal, arguments):
        with closing(terminal):
            path = execute(study, terminal, label)
        present(load(path), study.report)
    return 0
