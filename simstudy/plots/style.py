"""How figures look: the Matplotlib settings, and a colour and a marker for each estimator."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import matplotlib
import matplotlib.style
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D

from simstudy.common.errors import InputError
from simstudy.results.frames import Run

# Entries of Matplotlib's rcParams, and keyword arguments of its artists. Both have many types.
Settings: TypeAlias = Mapping[Any, Any]
ArtistOptions: TypeAlias = dict[str, Any]

# Journals refuse Matplotlib's default fonts, of Type 3, so no style may bring those back.
FONT_TYPES: Settings = {"pdf.fonttype": 42, "ps.fonttype": 42}
# This is the width of a journal's two columns.
DEFAULT_WIDTH = 7.2
DEFAULT_SETTINGS: Settings = {
    "font.size": 8,
    "axes.titlesize": "medium",
    "axes.titley": 1.0,  # With a fixed place, Matplotlib need not measure every tick label.
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "legend.frameon": False,
    "lines.linewidth": 1.0,
    **FONT_TYPES,
    "svg.fonttype": "none",
    "svg.hashsalt": "simstudy",  # The same figure then gives the same bytes.
    "text.usetex": False,
}
GREY = "0.35"
REFERENCE_LINE: ArtistOptions = {"color": GREY, "linestyle": "--", "linewidth": 0.7, "zorder": 0}


class Symbol(NamedTuple):
    """The colour and the marker that stand for one estimator."""

    colour: str
    marker: str

    def as_options(self, size: float = 4) -> ArtistOptions:
        """Return the keyword arguments with which `Axes.plot` draws this symbol."""
        # Hollow markers can be told apart where they overlap, but a hollow diamond is too much
        # like a circle.
        is_filled = self.marker == "d"
        return {
            "color": self.colour,
            "markerfacecolor": self.colour if is_filled else "none",
            "marker": self.marker,
            "markersize": size,
            "markeredgewidth": 0.8,
        }

    def make_legend_handle(self) -> Line2D:
        return Line2D([], [], linestyle="", **self.as_options())


# The colours are Okabe and Ito's, followed by Tol's muted ones, which colour-blind readers can tell
# apart. The markers do the same in greyscale. The most distinct symbols come first.
_PALETTE = {
    "blue": Symbol("#0072B2", "o"),
    "vermilion": Symbol("#D55E00", "+"),
    "green": Symbol("#009E73", "d"),
    "pink": Symbol("#CC79A7", "s"),
    "orange": Symbol("#E69F00", "^"),
    "indigo": Symbol("#332288", "v"),
    "sky": Symbol("#56B4E9", "p"),
    "olive": Symbol("#999933", "<"),
    "wine": Symbol("#882255", ">"),
    "teal": Symbol("#44AA99", "*"),
    "purple": Symbol("#AA4499", "h"),
}
_BLACK = Symbol("#000000", "x")
# A packaged estimator looks the same in every study.
_PACKAGED_SYMBOLS = {
    "crude": _BLACK,
    "linear": _PALETTE["blue"],
    "batch": _PALETTE["orange"],
    "known": _PALETTE["pink"],
    "jackknife": _PALETTE["vermilion"],
    "splitting": _PALETTE["green"],
    "bootstrap": _PALETTE["indigo"],
    "bootstrap_percentile": _PALETTE["sky"],
    "pilot": _PALETTE["olive"],
    "group_splitting": _PALETTE["wine"],
    "ridge": _PALETTE["teal"],
    "cautious": _PALETTE["purple"],
    "quadratic": _PALETTE["wine"]._replace(marker="P"),
    "crossfit": _PALETTE["indigo"]._replace(marker="X"),
    "logistic_mle": _PALETTE["blue"],
    "ratio_delta": _PALETTE["blue"],
    "ratio_independent": _PALETTE["vermilion"],
    "ratio_worst": _BLACK,
    "ratio_corrected": _PALETTE["green"],
}
# When the palette runs out, its 11 colours and first 7 markers are cycled, which gives 77 pairs.
_MARKER_CYCLE = 7


def list_all_estimators(runs: Iterable[Run]) -> list[str]:
    """Return the estimators among which to share out symbols, so that no filter changes one."""
    return list(dict.fromkeys(series.estimator for run in runs for series in run.manifest.series))


def assign_symbols(
    estimators: Iterable[str], settings: Settings = DEFAULT_SETTINGS
) -> dict[str, Symbol]:
    """Give each estimator a symbol. If the settings have a cycle of colours, those are used."""
    names = list(dict.fromkeys(estimators))
    symbols = {name: _PACKAGED_SYMBOLS[name] for name in names if name in _PACKAGED_SYMBOLS}
    users_names = [name for name in names if name not in _PACKAGED_SYMBOLS]
    for position, name in enumerate(users_names):
        symbols[name] = _find_free_symbol(list(symbols.values()), position)

    cycle = settings.get("axes.prop_cycle")
    colours = cycle.by_key().get("color") if cycle is not None else None
    if colours:
        for position, name in enumerate(names):
            symbols[name] = symbols[name]._replace(colour=to_hex(colours[position % len(colours)]))
    return {name: symbols[name] for name in names}


def _find_free_symbol(taken: list[Symbol], position: int) -> Symbol:
    palette = list(_PALETTE.values())
    for symbol in palette:
        if all(symbol.colour != other.colour and symbol.marker != other.marker for other in taken):
            return symbol
    return Symbol(palette[position % len(palette)].colour, palette[position % _MARKER_CYCLE].marker)


def load_settings(style: str | os.PathLike[str] | None) -> Settings:
    """Return our settings, overridden by those of a Matplotlib style file or a named style."""
    if style is None:
        return DEFAULT_SETTINGS
    try:
        with matplotlib.rc_context(dict(DEFAULT_SETTINGS)):
            before = dict(matplotlib.rcParams)
            matplotlib.style.use(os.fspath(style))
            after = dict(matplotlib.rcParams)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"style: {style} is neither a Matplotlib style file nor the name of a style. Check it."
        ) from error
    changed = {name: value for name, value in after.items() if repr(value) != repr(before[name])}
    return {**DEFAULT_SETTINGS, **changed, **FONT_TYPES}
