"""Testing Nelson's eight conclusions in every case that they speak of.

A case is one quantity in one cell, such as a ratio of two variances, with the bound that a
conclusion puts on it. The case holds or fails only if the quantity lies on that side of the bound
by Z MCSEs. A heavy-tailed value has no MCSE to go by, so its case is undecided.

A conclusion is judged at the strength that he gave it. One failing case is an exception to
"always", but what he said happens "often" stands while most cases bear it out. An exception is
`visible` if his 100 macroreplications would have shown it, by two of their MCSEs.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from simstudy.common.text import describe_keys, format_label
from simstudy.papers.nelson.table2 import PAPER_M
from simstudy.results.frames import ResultFrames
from simstudy.store.manifest import Manifest
from simstudy.tables.document import Part, Row, Section, Table
from simstudy.tables.number_format import Number, format_with_mcse

_Z = 3.0
_Z_TO_BE_VISIBLE = 2.0
_HOLDS, _FAILS, _UNDECIDED = "holds", "fails", "undecided"


class _Claim(NamedTuple):
    statement: str
    strength: str
    """The words with which he qualified it."""
    is_universal: bool


_CLAIMS = {
    1: _Claim("linear has a smaller MSE and variance than crude", "always", True),
    2: _Claim("known never has a smaller variance than linear", "always", True),
    3: _Claim("splitting has no larger a variance than jackknife", "it appeared", False),
    4: _Claim("n = 10: jackknife's SE is too large, splitting's too small", "tended to", False),
    5: _Claim("n = 10: splitting undercovers", "often", False),
    6: _Claim("Nonlinear: linear, known biased; jackknife, splitting not", "by examples", False),
    7: _Claim("n = 60: batching to k = 30 costs under 15% in variance", "negligible", True),
    8: _Claim("n = 60: every interval covers at least 0.925", "all", True),
}
# The conclusions compare these (estimator, reference) pairs on the same data sets.
COMPARED_PAIRS = (
    ("linear", "crude"),
    ("known", "linear"),
    ("splitting", "jackknife"),
    ("batch", "linear"),
)
_USUAL_KEYS = ("model", "n", "q")
# These are the columns of claim_cases.csv after the keys. `excess` is how far a case lies on the
# wrong side of its bound.
_CASE_COLUMNS = (
    *("estimator", "quantity", "value", "mcse", "bound", "heavy_tail"),
    *("excess", "verdict", "visible"),
)


def judge_cases(
    summary: pd.DataFrame,
    ratios: pd.DataFrame,
    nonlinear_models: Collection[str],
    level: float,
    keys: Sequence[str] = _USUAL_KEYS,
) -> pd.DataFrame:
    """Return the table of claim_cases.csv, with a verdict on every case.

    Parameters:
        summary: the run's summary.
        ratios: rows like those of the summary, with a `reference` column, for `COMPARED_PAIRS`.
        nonlinear_models: the models whose response is not linear in the controls.
        level: the confidence level, unless the summary has a column for it.
        keys: the columns that name a cell.
    """
    groups = [
        *_judge_bounded_claims(summary, ratios, level),
        *_judge_bias_claim(summary[summary.model.isin(nonlinear_models)], keys),
    ]
    cases = pd.concat([group[["claim", *keys, *_CASE_COLUMNS]] for group in groups])
    return cases.sort_values("claim", kind="stable", ignore_index=True)


def _judge_bounded_claims(
    summary: pd.DataFrame, ratios: pd.DataFrame, level: float
) -> Iterator[pd.DataFrame]:
    """Yield the cases of all conclusions but the sixth."""

    def select_ratio(quantity: str, estimator: str, reference: str) -> pd.DataFrame:
        """Return the estimator's MSE or variance over the reference's."""
        measure = {"MSE": "relative_efficiency", "variance": "relative_precision"}[quantity]
        is_pair = (ratios.estimator == estimator) & (ratios.reference == reference)
        rows = ratios[is_pair & (ratios.measure == measure)]
        # The stored ratio is the reference's over the estimator's.
        return rows.assign(
            value=1 / rows.value, mcse=rows.mcse / rows.value**2, quantity=f"{quantity} ratio"
        )

    def select(measure: str, n: int, estimator: str | None = None) -> pd.DataFrame:
        rows = summary[(summary.measure == measure) & (summary.n == n)].assign(quantity=measure)
        return rows if estimator is None else rows[rows.estimator == estimator]

    yield _judge_bound(1, select_ratio("MSE", "linear", "crude"), "below", 1)
    yield _judge_bound(1, select_ratio("variance", "linear", "crude"), "below", 1)
    yield _judge_bound(2, select_ratio("variance", "known", "linear"), "above", 1)
    yield _judge_bound(3, select_ratio("variance", "splitting", "jackknife"), "below", 1)
    yield _judge_bound(4, select("se_error", 10, "jackknife"), "above", 0)
    yield _judge_bound(4, select("se_error", 10, "splitting"), "below", 0)
    coverages = select("coverage", 10, "splitting")
    if "level" not in coverages:
        coverages = coverages.assign(level=level)
    for nominal in sorted(coverages.level.dropna().unique()):
        yield _judge_bound(5, coverages[coverages.level == nominal], "below", nominal)
    batching = select_ratio("variance", "batch", "linear")
    yield _judge_bound(7, batching[batching.n == 60], "below", 1.15)
    yield _judge_bound(8, select("coverage", 60), "above", 0.925)


def _judge_bound(
    claim: int, rows: pd.DataFrame, side: Literal["above", "below"], bound: float
) -> pd.DataFrame:
    """Judge the claim that each row's value is on this side of the bound."""
    excess = rows.value - bound if side == "below" else bound - rows.value
    is_clear = (excess.abs() > _Z * rows.mcse) & ~rows.heavy_tail
    verdict = np.select([~is_clear, excess < 0], [_UNDECIDED, _HOLDS], default=_FAILS)
    visible = (verdict == _FAILS) & _is_visible_at_his_m(excess, rows)
    return rows.assign(
        claim=claim, bound=f"{side} {bound:g}", excess=excess, verdict=verdict, visible=visible
    )


def _is_visible_at_his_m(gap: pd.Series, rows: pd.DataFrame) -> pd.Series:
    visible: pd.Series = gap > _Z_TO_BE_VISIBLE * rows.mcse * np.sqrt(rows.m / PAPER_M)
    return visible


def _judge_bias_claim(summary: pd.DataFrame, keys: Sequence[str]) -> Iterator[pd.DataFrame]:
    """Yield the cases of the sixth conclusion.

    No run can prove that a bias is zero. So "biased" is never refuted, and "not biased" holds where
    no bias shows, although one as large as that of `linear` would have.
    """
    rows = summary[summary.measure == "bias"].assign(claim=6, quantity="bias")
    standard_deviation = rows.mcse * np.sqrt(rows.m)
    rows = rows.assign(
        shows_bias=(rows.value.abs() > _Z * rows.mcse) & ~rows.heavy_tail,
        excess=rows.value.abs() / standard_deviation,
    )

    biased = rows[rows.estimator.isin(["linear", "known"])]
    verdict = np.where(biased.shows_bias, _HOLDS, _UNDECIDED)
    yield biased.assign(bound="not 0", excess=-biased.excess, verdict=verdict, visible=False)

    linear = rows[(rows.estimator == "linear") & rows.shows_bias]
    bias_to_remove = linear[list(keys)].assign(bias_of_linear=linear.value.abs())
    remedies = rows[rows.estimator.isin(["jackknife", "splitting"])]
    remedies = remedies.merge(bias_to_remove, how="left")
    would_show = (_Z * remedies.mcse < remedies.bias_of_linear) & ~remedies.heavy_tail
    verdict = np.select([remedies.shows_bias, would_show], [_FAILS, _HOLDS], default=_UNDECIDED)
    visible = remedies.shows_bias & _is_visible_at_his_m(remedies.value.abs(), remedies)
    yield remedies.assign(bound="0", verdict=verdict, visible=visible)


def judge_claims(cases: pd.DataFrame, keys: Sequence[str] = _USUAL_KEYS) -> pd.DataFrame:
    """Return the table of claims.csv: each conclusion's counts, worst exception and verdict."""
    rows = []
    for claim_number, claim in _CLAIMS.items():
        its_cases = cases[cases.claim == claim_number]
        counts = {
            verdict: int((its_cases.verdict == verdict).sum())
            for verdict in (_HOLDS, _FAILS, _UNDECIDED)
        }
        visible = int(its_cases.visible.sum())
        rows.append(
            {
                "claim": claim_number,
                "statement": claim.statement,
                "cases": len(its_cases),
                **counts,
                **_describe_worst_case(its_cases[its_cases.verdict == _FAILS], keys),
                "strength": claim.strength,
                "share_failing": counts[_FAILS] / len(its_cases) if len(its_cases) else np.nan,
                "visible": visible,
                "verdict": _decide_verdict(claim, counts, has_visible_exception=visible > 0),
            }
        )
    return pd.DataFrame(rows)


def _describe_worst_case(failing: pd.DataFrame, keys: Sequence[str]) -> dict[str, str | float]:
    if failing.empty:
        return {"worst": "", "worst_value": np.nan, "worst_mcse": np.nan}
    worst = failing.iloc[int(failing.excess.argmax())]
    settings = [
        f"{key}={format_label(worst[key])}"
        for key in keys
        if key != "model" and format_label(worst[key])
    ]
    return {
        "worst": f"{worst.estimator} on {worst.model}, {', '.join(settings)}: {worst.quantity}",
        "worst_value": worst.value,
        "worst_mcse": worst.mcse,
    }


def _decide_verdict(claim: _Claim, counts: Mapping[str, int], has_visible_exception: bool) -> str:
    if claim.is_universal and counts[_FAILS] > 0:
        return "has exceptions" if has_visible_exception else "holds as far as he could see"
    half = sum(counts.values()) / 2
    if counts[_HOLDS] > half:
        return _HOLDS
    return "contradicted" if counts[_FAILS] > half else _UNDECIDED


def describe_claims(results: ResultFrames) -> Section | None:
    """Return the report's section on his conclusions, if the run tested them."""
    verdicts = results.paper_tables["claims"]
    if verdicts.empty:
        return None
    # With several runs, these keys tell the runs apart.
    run_keys = [key for key in results.keys if key in verdicts]
    rows_by_run = defaultdict(list)
    for record in verdicts.to_dict("records"):
        run_title = describe_keys({key: record[key] for key in run_keys})
        rows_by_run[run_title].append(_format_claim(record))

    text = [f"Cases hold or fail by {_Z:g} MCSEs; ? counts those too close or heavy-tailed."]
    if any(_adds_controls_in_another_order(run.manifest) for run in results.runs):
        text.append(
            "This is not his design, so a failure here does not refute him: he adds controls "
            "from the most to the least effective. order=strongest does so."
        )
    header = ["", "conclusion, verdict and worst exception", "holds", "fails", "?"]
    table = Table("claims", "", header, [Part(title, rows) for title, rows in rows_by_run.items()])
    return Section("Nelson's conclusions", text, [table], is_main=True)


def _adds_controls_in_another_order(manifest: Manifest) -> bool:
    if not manifest.simulated or manifest.settings.order == "strongest":
        return False
    # The order matters only where a cell uses some of the controls, and not all.
    return any(
        series.labels["q"] < len(manifest.unit[series.unit].order)
        for series in manifest.series
        if series.labels.get("q") is not None
    )


def _format_claim(record: Mapping[Hashable, Any]) -> Row:
    """Turn a row of claims.csv into a row of the report's table."""
    lines = [record["statement"]]
    # A folder of format 1 whose checkpoints are gone has the counts, but no verdict.
    if isinstance(record.get("verdict"), str):
        verdict = f"{record['strength']}: {record['verdict'].upper()}"
        if record[_FAILS]:
            verdict += (
                f"; {record['share_failing']:.1%} fail, "
                f"{record['visible']} visibly at m = {PAPER_M}"
            )
        lines.append(verdict)
    if record[_FAILS]:
        worst_value = format_with_mcse(record["worst_value"], record["worst_mcse"])
        lines.append(f"worst: {record['worst']} {worst_value}")
    counts = [Number(str(record[column])) for column in (_HOLDS, _FAILS, _UNDECIDED)]
    return [str(record["claim"]), "\n".join(lines), *counts]
