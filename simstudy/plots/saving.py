"""A figure that keeps its settings, and its bytes in each format."""

import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

_OPTIONS: dict[str, dict[str, Any]] = {
    "png": {"pil_kwargs": {"compress_level": 4}},
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
}


@contextmanager
def styled(rc: Mapping[Any, Any]) -> Iterator[None]:
    """These settings, without touching the user's."""
    with matplotlib.rc_context(dict(rc)), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


class StyledFigure(Figure):
    """It is saved with real fonts wherever that is done, and shows itself in a notebook."""

    def __init__(self, rc: Mapping[Any, Any], **options: Any) -> None:
        super().__init__(**options)
        FigureCanvasAgg(self)
        self.rc = rc

    def draw(self, renderer: Any) -> None:
        with styled(self.rc):
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with styled(self.rc):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return render(self, "png", dpi=110)


def settle(figure: Figure) -> None:
    """Lay it out once for all formats."""
    if engine := figure.get_layout_engine():
        with styled(getattr(figure, "rc", {})):
            engine.execute(figure)
    # With "none" in its place, saving would still draw the figure twice.
    with matplotlib.rc_context(
        {"figure.autolayout": False, "figure.constrained_layout.use": False}
    ):
        figure.set_layout_engine(None)


def render(figure: Figure, extension: str, dpi: float = 150) -> bytes:
    buffer = io.BytesIO()
    dpi = min(dpi, 60_000 / max(figure.get_size_inches()))  # the most pixels that Agg can draw
    figure.savefig(buffer, format=extension, dpi=dpi, **_OPTIONS[extension])
    return buffer.getvalue()
