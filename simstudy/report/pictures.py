"""Drawing a report's figures, on several cores where that is safe."""

import multiprocessing
import warnings
from collections.abc import Collection, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import suppress
from typing import NamedTuple

from simstudy import forking
from simstudy.errors import InputError, Notice
from simstudy.plots import saving
from simstudy.report.contributor import Drawing

# What forked processes are to draw. They inherit it, for results cannot be sent to them.
_WAITING: list[tuple[Drawing, Collection[str]]] = []


class Picture(NamedTuple):
    images: dict[str, bytes]  # by format; always a PNG, unless it could not be drawn
    notices: list[str]


def draw_all(drawings: Sequence[Drawing], formats: Collection[str], cores: int) -> list[Picture]:
    if forking.is_safe() and (count := min(cores, len(drawings))) > 1:
        with suppress(BrokenExecutor, OSError):
            return _forked(drawings, formats, count)
    return [_draw(drawing, formats) for drawing in drawings]


def _forked(drawings: Sequence[Drawing], formats: Collection[str], count: int) -> list[Picture]:
    _WAITING[:] = [(drawing, formats) for drawing in drawings]
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), forking.leave_parent)
    try:
        with warnings.catch_warnings(action="ignore"):  # about the idle threads of libraries
            pictures = pool.map(_draw_waiting, range(len(drawings)))
        return list(pictures)
    finally:
        pool.shutdown(cancel_futures=True)
        _WAITING.clear()


def _draw_waiting(position: int) -> Picture:
    return _draw(*_WAITING[position])


def _draw(drawing: Drawing, formats: Collection[str]) -> Picture:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", Notice)
        try:
            figure = drawing.draw()
        except InputError as error:
            return Picture({}, [f"The figure {drawing.name} is left out: {error}"])
        saving.settle(figure)
        wanted = {"png", *formats, *drawing.formats} if drawing.filed else {"png"}
        images = {extension: saving.render(figure, extension) for extension in wanted}
    return Picture(images, [str(x.message) for x in caught if x.category is Notice])
