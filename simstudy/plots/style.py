"""The look of every figure: its settings, and one colour and marker for each estimator."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import matplotlib
import matplotlib.style
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D

from simstudy.errors import InputError

Z95 = 1.96
GREY = "0.35"
RC: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": "medium",
    "axes.titley": 1.0,  # a fixed place saves measuring every tick label
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "legend.frameon": False,
    "lines.linewidth": 1.0,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "simstudy",
    "text.usetex": False,
}
WIDTH = 7.2  # inches: a journal's two columns


class Look(NamedTuple):
    colour: str
    marker: str

    def points(self, size: float = 4) -> dict[str, Any]:
        """Hollow markers stay apart in greyscale and where they overlap."""
        shape = {"marker": self.marker, "markersize": size, "markeredgewidth": 0.8}
        face = self.colour if self.marker == "d" else "none"  # else too like a circle
        return {"color": self.colour, "markerfacecolor": face, **shape}


# Okabe and Ito's colours, then Tol's muted ones. The markers alone tell them apart too.
_LOOKS = {
    "crude": Look("#000000", "x"),
    "linear": Look("#0072B2", "o"),
    "batch": Look("#E69F00", "^"),
    "known": Look("#CC79A7", "s"),
    "jackknife": Look("#D55E00", "+"),
    "splitting": Look("#009E73", "d"),
    "bootstrap": Look("#332288", "v"),
    "bootstrap_percentile": Look("#56B4E9", "p"),
    "pilot": Look("#999933", "<"),
    "group_splitting": Look("#882255", ">"),
}
_FIRST = ["linear", "jackknife", "splitting", "known", "batch"]
_SPARE = [
    *(_LOOKS[name] for name in _FIRST),
    *list(_LOOKS.values())[6:],
    Look("#44AA99", "*"),
    Look("#AA4499", "h"),
]
_LOOKS |= {
    "ridge": Look("#44AA99", "*"),
    "cautious": Look("#AA4499", "h"),
    "quadratic": Look("#882255", "P"),
    "crossfit": Look("#332288", "X"),
    "logistic_mle": _LOOKS["linear"],
    "ratio_delta": _LOOKS["linear"],
    "ratio_independent": _LOOKS["jackknife"],
    "ratio_worst": _LOOKS["crude"],
    "ratio_corrected": _LOOKS["splitting"],
}
Looks = Mapping[str, Look]


def looks(names: Iterable[str]) -> Looks:
    """A user's estimator gets the first look that is free, for those are the easiest told apart."""
    names = list(dict.fromkeys(names))
    chosen = {name: _LOOKS[name] for name in names if name in _LOOKS}
    for position, name in enumerate(name for name in names if name not in _LOOKS):
        taken = {part for look in chosen.values() for part in look}
        further = Look(_SPARE[position % len(_SPARE)].colour, _SPARE[position % 7].marker)
        chosen[name] = next((look for look in _SPARE if taken.isdisjoint(look)), further)
    return {name: chosen[name] for name in names}


def handle(look: Look) -> Line2D:
    return Line2D([], [], linestyle="", **look.points())


def settings(file: str | os.PathLike[str] | None) -> dict[Any, Any]:
    """Ours, and over them those of a Matplotlib style file or a named style."""
    if file is None:
        return RC
    try:
        with matplotlib.rc_context(RC):
            before = dict(matplotlib.rcParams)
            matplotlib.style.use(os.fspath(file))
            changed = {k: x for k, x in matplotlib.rcParams.items() if repr(x) != repr(before[k])}
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"style: {file} is neither a Matplotlib style file nor the name of a style. Check it."
        ) from error
    return RC | changed


def recoloured(chosen: Looks, rc: Mapping[str, Any]) -> Looks:
    """A style's own colours take the place of ours."""
    colours = rc["axes.prop_cycle"].by_key().get("color") if "axes.prop_cycle" in rc else None
    if not colours:
        return chosen
    return {
        name: look._replace(colour=to_hex(colours[i % len(colours)]))
        for i, (name, look) in enumerate(chosen.items())
    }
