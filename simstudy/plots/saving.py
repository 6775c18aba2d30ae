"""Saving a figure, and showing it in a window or a notebook.

Matplotlib reads some settings, such as the type of font, only when a figure is drawn or saved. A
`StyledFigure` therefore carries its settings with it, and applies them whenever that happens.
"""

import io
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import matplotlib
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from simstudy.plots.style import FONT_TYPES, ArtistOptions, Settings

# The dates are left out so that the same figure always gives the same bytes.
_SAVE_OPTIONS: dict[str, ArtistOptions] = {
    "png": {"pil_kwargs": {"compress_level": 4}},
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
}
# The Agg renderer cannot draw an image with a much longer side.
_MAX_PIXELS = 60_000


@contextmanager
def apply_settings(settings: Settings) -> Iterator[None]:
    """Apply Matplotlib settings inside a block, and restore the user's afterwards."""
    with matplotlib.rc_context(dict(settings)), warnings.catch_warnings():
        # The canvas gives one notice for all missing glyphs, in place of one for each.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


class StyledFigure(Figure):
    """A figure that keeps its settings, and that shows itself in a notebook."""

    def __init__(self, rc: Settings, **options: Any) -> None:
        super().__init__(**options)
        FigureCanvasAgg(self)  # This attaches itself to the figure.
        self.rc = rc

    @property
    def _settings_without_font_types(self) -> Settings:
        return {name: value for name, value in self.rc.items() if name not in FONT_TYPES}

    def draw(self, renderer: RendererBase) -> None:
        with apply_settings(self._settings_without_font_types):
            super().draw(renderer)

    def savefig(self, fname: Any, **options: Any) -> None:
        # `PdfPages` writes its fonts when it is closed, under the user's settings. Pages that were
        # drawn for another type of font would make the file invalid.
        is_one_page_of_many = isinstance(fname, PdfPages)
        with apply_settings(self._settings_without_font_types if is_one_page_of_many else self.rc):
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        return render(self, "png", dpi=110)

    def _repr_mimebundle_(self, **_options: object) -> dict[str, object]:
        """Close the figure when a notebook displays it, and leave the image to `_repr_png_`.

        At the end of a cell a notebook displays all open figures, which would repeat this one.
        """
        if "matplotlib.pyplot" in sys.modules:
            sys.modules["matplotlib.pyplot"].close(self)
        return {}


def open_in_pyplot(figure: Figure) -> None:
    """Make a finished figure pyplot's current one, so that `pyplot.show` shows it."""
    # Window systems refuse to make a window in any other thread.
    if threading.current_thread() is not threading.main_thread():
        return
    # Importing pyplot chooses a graphical back end, so it is done only when it is needed.
    from matplotlib import pyplot

    # Matplotlib 3.10 adopts no existing figure, but it takes any function in place of the class.
    pyplot.figure(FigureClass=cast(type[Figure], lambda **_options: figure))


def settle(figure: Figure) -> None:
    """Compute the layout and freeze it, so that saving in each format need not compute it again."""
    engine = figure.get_layout_engine()
    if engine is not None:
        with apply_settings(figure.rc if isinstance(figure, StyledFigure) else {}):
            engine.execute(figure)
    # The engine "none" would leave a placeholder, with which saving draws the figure twice. None
    # removes the engine altogether, provided that the settings do not ask for one.
    with matplotlib.rc_context(
        {"figure.autolayout": False, "figure.constrained_layout.use": False}
    ):
        figure.set_layout_engine(None)


def render(figure: Figure, extension: str, dpi: float = 150) -> bytes:
    """Return the figure as the contents of a png, pdf or svg file."""
    buffer = io.BytesIO()
    dpi = min(dpi, _MAX_PIXELS / max(figure.get_size_inches()))
    figure.savefig(buffer, format=extension, dpi=dpi, **_SAVE_OPTIONS[extension])
    return buffer.getvalue()
