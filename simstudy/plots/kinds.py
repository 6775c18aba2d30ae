"""The kinds of figure and the file formats.

This module does not import Matplotlib, so that `--help` can list them without delay.
"""

KINDS = {
    "trend": "a measure against one key",
    "nested": "every scenario of a factorial, as a nested loop",
    "heat": "every cell as a coloured square",
    "lollipop": "measures with their Monte Carlo intervals, cell by cell",
    "box": "the kept estimates",
    "intervals": "intervals as (midpoint, halfwidth)",
    "zip": "all kept intervals, ranked",
    "running": "a measure against the number of macroreplications",
    "pair": "one estimator's estimates against another's",
}
# The other kinds show the kept replications themselves.
KINDS_WITH_MEASURES = ("trend", "nested", "heat", "lollipop", "running")
KINDS_WITH_X = ("trend", "nested", "heat", "pair")
# These are the options for the limits and scales of axes that each kind accepts.
_X_OPTIONS, _Y_OPTIONS = ("xlim", "xscale"), ("ylim", "yscale")
AXIS_OPTIONS = {
    "trend": _X_OPTIONS + _Y_OPTIONS,
    "nested": _Y_OPTIONS,
    "heat": (),
    "lollipop": _X_OPTIONS,
    "box": _X_OPTIONS,
    "intervals": _X_OPTIONS + _Y_OPTIONS,
    "zip": ("xlim", "ylim"),
    "running": _X_OPTIONS + _Y_OPTIONS,
    "pair": _X_OPTIONS + _Y_OPTIONS,
}
FORMATS = ("png", "pdf", "svg")
