"""The kinds of figure. This module needs no Matplotlib, so that `--help` can list them."""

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
OF_MEASURES = ("trend", "nested", "heat", "lollipop", "running")
WITH_X = ("trend", "nested", "heat", "pair")
FORMATS = ("png", "pdf", "svg")
