"""One run, from its composed config."""

import gc
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any

from simstudy.api.results import load
from simstudy.api.running import designed, run_design
from simstudy.cli.display import present
from simstudy.cli.progress import Terminal, resumable
from simstudy.store import folder


def single(config: Mapping[str, Any], label: str, arguments: Sequence[str]) -> int:
    # Looking the libraries over on the way out takes a third of a second. This must come before
    # users' modules, whose open files only the collector flushes.
    gc.freeze()
    design, terminal = designed(config), Terminal(label)
    with resumable(terminal, arguments):
        with closing(terminal):
            path = run_design(design, design.study.out, terminal, label)
        present(load(folder.shown(path)), design.study.report, cores=design.study.workers)
    return 0
