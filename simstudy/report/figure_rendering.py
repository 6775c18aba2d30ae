"""Drawing the figures of a report, and turning them into the bytes of their files."""

import multiprocessing
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import NamedTuple

from simstudy.common import forking
from simstudy.common.errors import InputError, Notice
from simstudy.plots import saving
from simstudy.report.contributor import PlannedFigure

# Forked processes inherit the figures through this list, because results cannot be pickled.
_inherited_figures: list[PlannedFigure] = []


class RenderedFigure(NamedTuple):
    """The outcome of drawing one figure."""

    images: dict[str, bytes]
    """The bytes in each format. There is always a PNG, unless the figure could not be drawn."""
    caption: str
    notices: list[str]


def render_figures(
    figures: Sequence[PlannedFigure], formats: Sequence[str], cores: int
) -> list[RenderedFigure]:
    processes = min(cores, len(figures))
    if processes > 1 and forking.is_safe():
        try:
            return _render_in_forked_processes(figures, formats, processes)
        except (BrokenExecutor, OSError):
            pass  # The system refused or killed a process, so this one does all the work.
    return [_render(figure, formats) for figure in figures]


def _render_in_forked_processes(
    figures: Sequence[PlannedFigure], formats: Sequence[str], processes: int
) -> list[RenderedFigure]:
    """Draw several figures at once.

    The figures take about 40% of the CPU time of a default run, and Matplotlib uses only one core,
    so a second core saves about a quarter of the wait. Forked processes start at once, whereas new
    ones would have to import the libraries and load the results again.
    """
    _inherited_figures[:] = figures
    pool = ProcessPoolExecutor(
        processes, mp_context=multiprocessing.get_context("fork"), initializer=forking.leave_parent
    )
    try:
        # Python warns when it forks beside the idle threads of the numerical libraries.
        with warnings.catch_warnings(action="ignore"):
            futures = [
                pool.submit(_render_inherited, index, formats) for index in range(len(figures))
            ]
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)
        _inherited_figures.clear()


def _render_inherited(index: int, formats: Sequence[str]) -> RenderedFigure:
    return _render(_inherited_figures[index], formats)


def _render(planned: PlannedFigure, formats: Sequence[str]) -> RenderedFigure:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", Notice)
        try:
            figure = planned.draw()
        except InputError as error:
            return RenderedFigure({}, "", [f"The figure {planned.name} is left out: {error}"])
        saving.settle(figure)
        extensions = {"png", *planned.list_file_formats(formats)}
        images = {extension: saving.render(figure, extension) for extension in extensions}
    notices = [str(warning.message) for warning in caught if warning.category is Notice]
    return RenderedFigure(images, str(figure.get_label()), notices)
