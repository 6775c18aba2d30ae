"""Which estimate and which interval we advise for one data set, going by `study=remedies`."""

from collections.abc import Collection
from typing import NamedTuple

# Below this n, only the interval of `cautious` stayed near its level in every cell.
_MIN_N_FOR_RIDGE_INTERVAL = 60
# With more controls than this, adding their squares and products gained nothing.
_MAX_Q_FOR_QUADRATIC = 5


class Advice(NamedTuple):
    """The estimators to take the estimate and the interval from, and why."""

    estimate: str
    interval: str
    reason: str

    def __str__(self) -> str:
        if self.estimate == self.interval:
            choice = f"the estimate and the interval of {self.interval}"
        else:
            choice = f"the estimate of {self.estimate} with the interval of {self.interval}"
        return f"{choice}, because {self.reason}"


def advise(n: int, q: int, computed: Collection[str]) -> Advice:
    """Advise on a data set of n replications and q controls, given the estimators that ran."""
    if "ridge" not in computed:
        fallback = "linear" if "linear" in computed else "crude"
        return Advice(fallback, fallback, "none of our remedies applies here")

    if "quadratic" in computed and q <= _MAX_Q_FOR_QUADRATIC:
        estimate = "quadratic"
        why_estimate = "quadratic had the least MSE on average and never lost much"
    else:
        estimate = "ridge"
        why_estimate = "ridge never lost much, even to weak controls"

    limit = _MIN_N_FOR_RIDGE_INTERVAL
    if n < limit:
        interval = "cautious"
        why_interval = f"below n = {limit} only cautious covered near the level in every model"
    else:
        interval = "ridge"
        why_interval = f"at n = {limit} ridge covered near the level in every model"
    return Advice(estimate, interval, f"in our study {why_estimate}, and {why_interval}")
