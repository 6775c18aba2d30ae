"""Which estimate and which interval we advise for one data set, by what `study=remedies` shows."""

from collections.abc import Collection
from typing import NamedTuple

_SMALL = 60  # below this n, only the interval of `cautious` kept near its level in every cell
_FEW_CONTROLS = 5  # with more, their squares and products gained nothing


class Advice(NamedTuple):
    estimate: str
    interval: str
    reason: str

    def __str__(self) -> str:
        joint = "and" if self.estimate == self.interval else f"of {self.estimate} with"
        return f"the estimate {joint} the interval of {self.interval}, because {self.reason}"


def advise(n: int, q: int, computed: Collection[str]) -> Advice:
    if "ridge" not in computed:
        name = "linear" if "linear" in computed else "crude"
        return Advice(name, name, "none of our remedies applies here")
    estimate, why = "ridge", "ridge never lost much, even to weak controls"
    if "quadratic" in computed and q <= _FEW_CONTROLS:
        estimate, why = "quadratic", "quadratic had the least MSE on average and never lost much"
    interval, covered = "ridge", f"at n = {_SMALL} ridge covered near the level in every model"
    if n < _SMALL:
        interval = "cautious"
        covered = f"below n = {_SMALL} only cautious covered near the level in every model"
    return Advice(estimate, interval, f"in our study {why}, and {covered}")
