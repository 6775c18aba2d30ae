"""From a config to a finished run folder: the steps that `run` and the command line share."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from simstudy.design.design import Design
from simstudy.design.expand import expand
from simstudy.design.study import build
from simstudy.engine import runner
from simstudy.engine.observer import Observer
from simstudy.engine.workers import Workers
from simstudy.papers import PAPERS
from simstudy.results.tabulate import tabulate
from simstudy.store import folder, tables
from simstudy.store.manifest import Manifest


def designed(config: Mapping[str, Any]) -> Design:
    """Checked whole, before any work."""
    return expand(build(config), PAPERS)


def run_design(design: Design, path: Path | None, observer: Observer, label: str = "run") -> Path:
    """Into `path`, or into a new folder under outputs/."""
    runner.check_room(design, path or Path())
    with closing(runner.workers_for(design.study, observer)) as workers:
        workers.admit(design.units)
        path = path or folder.new_name(label).absolute()
        runner.execute(design, path, workers, observer, write_tables)
    return path


def run_job(design: Design, path: Path, observer: Observer, workers: Workers) -> None:
    """On workers that serve other runs too."""
    runner.check_room(design, path)
    workers.admit(design.units)
    runner.execute(design, path, workers, observer, write_tables)


def write_tables(path: Path, manifest: Manifest) -> dict[str, str]:
    return tables.write(path, tabulate(path, manifest, PAPERS).tables)
