"""Nelson's eight conclusions, tested in every case that they speak of.

A case holds or fails only if it is on that side of its bound by Z MCSEs. Estimators are compared
by paired ratios. A heavy-tailed value has no MCSE to go by, so its case cannot be told.

A conclusion is judged at the strength that he gave it. One failing case is an exception to
"always", but what he said happens "often" stands while most cases bear it out. An exception is
`visible` if his 100 macroreplications would have shown it, by two of their MCSEs.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy.papers.nelson.table2 import HIS_M
from simstudy.text import label

Z = 3.0
_VISIBLE = 2.0
HOLDS, FAILS, UNDECIDED = "holds", "fails", "undecided"


class Claim(NamedTuple):
    statement: str
    word: str  # with which he qualified it
    universal: bool


CLAIMS = {
    1: Claim("linear has a smaller MSE and variance than crude", "always", True),
    2: Claim("known never has a smaller variance than linear", "always", True),
    3: Claim("splitting has no larger a variance than jackknife", "it appeared", False),
    4: Claim("n = 10: jackknife's SE is too large, splitting's too small", "tended to", False),
    5: Claim("n = 10: splitting undercovers", "often", False),
    6: Claim("Nonlinear: linear, known biased; jackknife, splitting not", "by examples", False),
    7: Claim("n = 60: batching to k = 30 costs under 15% in variance", "negligible", True),
    8: Claim("n = 60: every interval covers at least 0.925", "all", True),
}
# The (estimator, reference) pairs that they compare.
PAIRS = (("linear", "crude"), ("known", "linear"), ("splitting", "jackknife"), ("batch", "linear"))
_CELL = ("model", "n", "q")
_COLUMNS = ["estimator", "quantity", "value", "mcse", "bound", "heavy_tail"]


def cases(
    summary: pd.DataFrame,
    pairs: pd.DataFrame,
    nonlinear: Collection[str],
    level: Any,
    keys: Sequence[str] = _CELL,
) -> pd.DataFrame:
    """One row per case. `excess` is how far it lies on the wrong side, on a common scale.

    `level` is a number, or a column of the summary.
    """
    parts = [*_bounded(summary, pairs, level), *_bias(summary[summary.model.isin(nonlinear)], keys)]
    table = pd.concat(
        [part[["claim", *keys, *_COLUMNS, "excess", "verdict", "visible"]] for part in parts]
    )
    return table.sort_values("claim", kind="stable", ignore_index=True)


def _bounded(summary: pd.DataFrame, pairs: pd.DataFrame, level: Any) -> Iterator[pd.DataFrame]:
    def ratio(estimator: str, reference: str, of: str = "variance") -> pd.DataFrame:
        """The estimator's over the reference's: the reciprocal of the stored ratio."""
        measure = "relative_precision" if of == "variance" else "relative_efficiency"
        rows = pairs[(pairs.estimator == estimator) & (pairs.reference == reference)]
        rows = rows[rows.measure == measure]
        quantity = f"{of} ratio"
        return rows.assign(value=1 / rows.value, mcse=rows.mcse / rows.value**2, quantity=quantity)

    def own(measure: str, n: int, estimator: str | None = None) -> pd.DataFrame:
        rows = summary[(summary.measure == measure) & (summary.n == n)].assign(quantity=measure)
        return rows if estimator is None else rows[rows.estimator == estimator]

    yield _judge(1, ratio("linear", "crude", "MSE"), below=1)
    yield _judge(1, ratio("linear", "crude"), below=1)
    yield _judge(2, ratio("known", "linear"), above=1)
    yield _judge(3, ratio("splitting", "jackknife"), below=1)
    yield _judge(4, own("se_error", 10, "jackknife"), above=0)
    yield _judge(4, own("se_error", 10, "splitting"), below=0)
    levelled = own("coverage", 10, "splitting").assign(_level=level)
    for value, rows in levelled.groupby("_level"):
        yield _judge(5, rows, below=value)
    yield _judge(7, ratio("batch", "linear").query("n == 60"), below=1.15)
    yield _judge(8, own("coverage", 60), above=0.925)


def _judge(
    claim: int, rows: pd.DataFrame, below: float | None = None, above: float = 0.0
) -> pd.DataFrame:
    excess = above - rows.value if below is None else rows.value - below
    clear = (excess.abs() > Z * rows.mcse) & ~rows.heavy_tail
    verdict = np.where(clear, np.where(excess < 0, HOLDS, FAILS), UNDECIDED)
    bound = f"above {above:g}" if below is None else f"below {below:g}"
    visible = (verdict == FAILS) & _could_be_seen(excess, rows)
    return rows.assign(claim=claim, bound=bound, excess=excess, verdict=verdict, visible=visible)


def _could_be_seen(gap: pd.Series, rows: pd.DataFrame) -> pd.Series:
    return gap > _VISIBLE * rows.mcse * np.sqrt(rows.m / HIS_M)


def _bias(summary: pd.DataFrame, keys: Sequence[str]) -> Iterator[pd.DataFrame]:
    """No run can prove a bias zero. So "no bias" holds where none shows although one of the size
    of linear's would have, and "biased" is never refuted, only not shown.
    """
    rows = summary[summary.measure == "bias"].assign(claim=6, quantity="bias")
    spread = rows.mcse * np.sqrt(rows.m)
    shows = (rows.value.abs() > Z * rows.mcse) & ~rows.heavy_tail
    rows = rows.assign(shows=shows, excess=rows.value.abs() / spread)
    biased = rows[rows.estimator.isin(["linear", "known"])]
    verdict = np.where(biased.shows, HOLDS, UNDECIDED)
    yield biased.assign(bound="not 0", excess=-biased.excess, verdict=verdict, visible=False)
    linear = rows[(rows.estimator == "linear") & rows.shows]
    remedies = rows[rows.estimator.isin(["jackknife", "splitting"])].merge(
        linear[list(keys)].assign(to_remove=linear.value.abs()), how="left"
    )
    telling = (Z * remedies.mcse < remedies.to_remove) & ~remedies.heavy_tail
    verdict = np.where(remedies.shows, FAILS, np.where(telling, HOLDS, UNDECIDED))
    visible = remedies.shows & _could_be_seen(remedies.value.abs(), remedies)
    yield remedies.assign(bound="0", verdict=verdict, visible=visible)


def verdicts(table: pd.DataFrame, keys: Sequence[str] = _CELL) -> pd.DataFrame:
    """One row per conclusion: its counts, its worst exception, and how it stands."""
    rows: list[dict[str, Any]] = []
    for number, claim in CLAIMS.items():
        own = table[table.claim == number]
        counts = {word: int((own.verdict == word).sum()) for word in (HOLDS, FAILS, UNDECIDED)}
        failing, visible = own[own.verdict == FAILS], int(own.visible.sum())
        row = {"claim": number, "statement": claim.statement, "cases": len(own), **counts}
        row |= {"worst": "", "worst_value": np.nan, "worst_mcse": np.nan}
        if len(failing):
            worst = failing.loc[failing.excess.idxmax()]
            place = (f"{key}={label(worst[key])}" for key in keys[1:] if label(worst[key]))
            where = f"{worst.estimator} on {worst.model}, {', '.join(place)}"
            row |= {"worst": f"{where}: {worst.quantity}"}
            row |= {"worst_value": worst.value, "worst_mcse": worst.mcse}
        row |= {"strength": claim.word, "share_failing": len(failing) / (len(own) or np.nan)}
        rows.append(row | {"visible": visible, "verdict": _standing(claim, counts, visible)})
    return pd.DataFrame(rows)


def _standing(claim: Claim, counts: dict[str, int], visible: int) -> str:
    half = sum(counts.values()) / 2
    if claim.universal and counts[FAILS]:
        return "has exceptions" if visible else "holds as far as he could see"
    if counts[HOLDS] > half:
        return HOLDS
    return "contradicted" if counts[FAILS] > half else UNDECIDED
