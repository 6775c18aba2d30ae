"""Nelson's eight conclusions, tested in every case that they speak of.

A case holds or fails only if it is on that side of its bound by Z MCSEs. Estimators are compared
by paired ratios. A heavy-tailed value has no MCSE to go by, so its case cannot be told.
"""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

Z = 3.0
HOLDS, FAILS, UNDECIDED = "holds", "fails", "undecided"
STATEMENTS = {
    1: "linear has a smaller MSE and variance than crude",
    2: "known never has a smaller variance than linear",
    3: "splitting has no larger a variance than jackknife",
    4: "n = 10: jackknife's SE is too large, splitting's too small",
    5: "n = 10: splitting undercovers",
    6: "Nonlinear: linear, known biased; jackknife, splitting not",
    7: "n = 60: batching to k = 30 costs under 15% in variance",
    8: "n = 60: every interval covers at least 0.925",
}
_CELL = ["model", "n", "q"]
_COLUMNS = ["claim", *_CELL, "estimator", "quantity", "value", "mcse", "bound", "heavy_tail"]


def cases(
    summary: pd.DataFrame, pairs: pd.DataFrame, nonlinear: Collection[str], level: float
) -> pd.DataFrame:
    """One row per case. `excess` is how far it lies on the wrong side, on a common scale."""
    parts = [*_bounded(summary, pairs, level), *_bias(summary[summary.model.isin(nonlinear)])]
    table = pd.concat([part[[*_COLUMNS, "excess", "verdict"]] for part in parts])
    return table.sort_values("claim", kind="stable", ignore_index=True)


def _bounded(summary: pd.DataFrame, pairs: pd.DataFrame, level: float) -> Iterator[pd.DataFrame]:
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
    yield _judge(5, own("coverage", 10, "splitting"), below=level)
    yield _judge(7, ratio("batch", "linear").query("n == 60"), below=1.15)
    yield _judge(8, own("coverage", 60), above=0.925)


def _judge(
    claim: int, rows: pd.DataFrame, below: float | None = None, above: float = 0.0
) -> pd.DataFrame:
    excess = above - rows.value if below is None else rows.value - below
    clear = (excess.abs() > Z * rows.mcse) & ~rows.heavy_tail
    verdict = np.where(clear, np.where(excess < 0, HOLDS, FAILS), UNDECIDED)
    bound = f"above {above:g}" if below is None else f"below {below:g}"
    return rows.assign(claim=claim, bound=bound, excess=excess, verdict=verdict)


def _bias(summary: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """No run can prove a bias zero. So "no bias" holds where none shows although one of the size
    of linear's would have, and "biased" is never refuted, only not shown.
    """
    rows = summary[summary.measure == "bias"].assign(claim=6, quantity="bias")
    spread = rows.mcse * np.sqrt(rows.m)
    shows = (rows.value.abs() > Z * rows.mcse) & ~rows.heavy_tail
    rows = rows.assign(shows=shows, excess=rows.value.abs() / spread)
    biased = rows[rows.estimator.isin(["linear", "known"])]
    verdict = np.where(biased.shows, HOLDS, UNDECIDED)
    yield biased.assign(bound="not 0", excess=-biased.excess, verdict=verdict)
    linear = rows[(rows.estimator == "linear") & rows.shows]
    remedies = rows[rows.estimator.isin(["jackknife", "splitting"])].merge(
        linear[_CELL].assign(to_remove=linear.value.abs()), how="left"
    )
    telling = (Z * remedies.mcse < remedies.to_remove) & ~remedies.heavy_tail
    verdict = np.where(remedies.shows, FAILS, np.where(telling, HOLDS, UNDECIDED))
    yield remedies.assign(bound="0", verdict=verdict)


def verdicts(table: pd.DataFrame) -> pd.DataFrame:
    """One row per conclusion: its counts and its worst counter-example."""
    rows: list[dict[str, Any]] = []
    for claim, statement in STATEMENTS.items():
        own = table[table.claim == claim]
        counts = {x: int((own.verdict == x).sum()) for x in (HOLDS, FAILS, UNDECIDED)}
        failing, worst = own[own.verdict == FAILS], ""
        example = {"worst_value": np.nan, "worst_mcse": np.nan}
        if len(failing):
            x = failing.loc[failing.excess.idxmax()]
            worst = f"{x.estimator} on {x.model}, n={x.n}, q={x.q}: {x.quantity}"
            example = {"worst_value": x.value, "worst_mcse": x.mcse}
        rows.append(
            {"claim": claim, "statement": statement, "cases": len(own), **counts, "worst": worst}
            | example
        )
    return pd.DataFrame(rows)
