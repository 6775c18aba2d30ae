"""Which estimator Nelson advises for one data set of n replications.

He speaks of n "near 10", "near 30" and so on. The exact limits between those ranges are ours.
"""

from typing import NamedTuple

SMALL = 20
LARGE = 60
MOST_CONTROLS = 5


class Recommendation(NamedTuple):
    estimator: str
    reason: str


def advise(n: int) -> Recommendation:
    if n > LARGE:
        return Recommendation(
            "batch",
            f"above n = {LARGE}, {LARGE} batches cost little variance, and their means are nearer "
            "to normal, which the interval needs",
        )
    if n == LARGE:
        return Recommendation(
            "linear", f"at n = {LARGE} its bias is small and its interval acceptable"
        )
    if n >= SMALL:
        return Recommendation(
            "splitting", "near n = 30 it removes the bias of linear at little cost in variance"
        )
    return Recommendation(
        "linear",
        "near n = 10 it is the best point estimate; take splitting instead if you fear bias",
    )
