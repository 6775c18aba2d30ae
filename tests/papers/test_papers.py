import numpy as np
import pandas as pd
import pytest
from support import QUICK, Z, row, run

import simstudy
from simstudy.papers.nelson import advice, claims
from simstudy.papers.nelson import table2 as nelson


def test_p_values_equal_a_plain_computation():
    results = run(models="normal_a", estimators="crude", n=10, m=9050, keep="all")
    b = results.replications().estimate.to_numpy()[:9000].reshape(90, 100)
    mse = b.var(axis=1, ddof=1) + b.mean(axis=1) ** 2
    (found,) = results.comparison.query("measure == 'mse'").itertuples()
    assert found.paper == 0.13
    assert found.p_value == min(1, 2 * min(np.mean(mse <= 0.1305), np.mean(mse >= 0.1295)))
    assert [found.low, found.high] == pytest.approx(np.quantile(mse, [0.025, 0.975]))


def test_table2_misses_no_more_than_chance_allows():
    comparison = run(m=20_000, keep=0).comparison
    expected = nelson.ENTRIES * nelson.chance_of_a_miss(200)
    assert len(comparison) == nelson.ENTRIES
    assert (comparison.p_value < nelson.ALPHA).sum() <= expected + Z * expected**0.5


@pytest.mark.parametrize(
    ("keys", "entries"),
    [
        ({"models": {"queue": {"like": "mm1", "cost": 1}}}, 36),
        ({"models": {"mm1": {"arrival_rate": 0.8}}}, 0),
        ({"estimators": {"b": {"like": "batch", "batches": 30}, "batch": {"batches": 10}}}, 6),
        ({"level": 0.9}, 0),
        ({"q": 3}, 0),
    ],
)
def test_a_cell_qualifies_by_its_parameters(keys, entries):
    assert len(run(**{"models": "mm1", "n": 60, "m": 100} | keys).comparison) == entries


def test_claims_use_paired_errors_and_distrust_heavy_tails():
    results = run(
        "nelson", models=["normal_a", "pearson7_c", "kl_quadratic_a"], q="all", m=6000, keep="all"
    )
    cases = results.claim_cases.set_index(["claim", "model", "n", "estimator"]).sort_index()
    b = (
        results.replications(model="normal_a", n=60)
        .pivot(index="replication", columns="estimator")
        .estimate
    )
    f, g = ((b[x] - b[x].mean()) ** 2 for x in ("batch", "linear"))
    ratio = f.mean() / g.mean()
    found = cases.loc[[(7, "normal_a", 60, "batch")]].iloc[0]
    assert (found.value, found.mcse) == pytest.approx((ratio, (f - ratio * g).sem() / g.mean()))
    assert set(cases.loc[2, "pearson7_c"].verdict) == {"undecided"}
    assert set(cases.loc[2, "normal_a"].verdict) == {"holds"}
    assert set(cases.loc[6].index.get_level_values("model")) == {"kl_quadratic_a"}
    table = results.claims
    assert list(table.claim) == list(range(1, 9))
    assert list(table.cases) == list(table.holds + table.fails + table.undecided)


def test_a_verdict_needs_three_errors_and_the_worst_case_is_named():
    values = {"model": list("abcde"), "value": [0.95, 0.93, 0.92, 0.91, 0.85], "mcse": 0.003}
    summary = pd.DataFrame(values).assign(
        n=60, q=1, estimator="linear", measure="coverage", m=9, heavy_tail=False
    )
    cases = claims.cases(summary, summary.assign(reference="none"), [], 0.95)
    assert list(cases.verdict) == ["holds", "undecided", "undecided", "fails", "fails"]
    assert claims.verdicts(cases).worst[7] == "linear on e, n=60, q=1: coverage"


def test_koehler(cli):
    called = cli("run", "study=koehler", "m=100000", "keep=2000", "out=k", "workers=1")
    assert "of the 36 printed means" in called.out
    results = simstudy.load("k")
    exact = {
        x: row(results, "logistic_mle", x).exact for x in ("relative_bias", "coverage", "power")
    }
    assert list(exact.values()) == pytest.approx([0.009054, 0.95284, 0.33005], abs=5e-6)
    sd = row(results, "logistic_mle", "empirical_se").exact
    assert 100 * sd / np.log(2) == pytest.approx(68.362, abs=5e-4)
    comparison = results.comparison
    assert np.all((comparison.value - comparison.paper).abs() < 0.05 + Z * comparison.mcse)
    assert (results.path / "figures" / "five_runs.png").exists()


def test_ratio(cli):
    called = cli("run", "study=ratio", "n=40", "m=40000", "out=r", *QUICK)
    assert "1/n formula" in called.out
    results = simstudy.load("r")
    for name, correlation in (("lognormal_positive", 0.6), ("lognormal_negative", -0.6)):
        bias = row(results, "ratio_delta", "bias", model=name)
        assert abs(bias.value - 2 * 0.25 * (1 - correlation) / 40) < Z * bias.mcse
        error = row(results, "ratio_independent", "se_error", model=name)
        assert np.sign(correlation) * error.value > Z * error.mcse


def test_advice():
    advised = [advice.advise(n)[0] for n in (19, 20, 59, 60, 61)]
    assert advised == ["linear", "splitting", "splitting", "linear", "batch"]


def test_koehler_is_judged_wherever_its_estimator_stands_in_the_list(tmp_path):
    estimators = {"mine": lambda y, controls, means: (y.mean(), 1, 9), "logistic_mle": {}}
    orders = {"first": dict(reversed(estimators.items())), "second": estimators}
    for name, order in orders.items():
        run("koehler", estimators=order, m=200, out=tmp_path / name, report=True)
    for file in ("tables/koehler.md", "figures/five_runs.png"):
        assert (tmp_path / "first" / file).read_bytes() == (tmp_path / "second" / file).read_bytes()


def test_conclusion_1_holds_in_his_order_and_another_order_does_not_refute_him(cli):
    keys = ["run", "study=nelson", "models=kl_linear_a", "n=10", "m=20000", *QUICK]
    his, other = cli(*keys, "out=his"), cli(*keys, "order=given", "out=other")
    first = simstudy.load("his").claims.iloc[0]
    assert (first.holds, first.cases, first.verdict) == (10, 10, "holds")
    assert simstudy.load("other").claims.fails[0] > 0
    assert ["not his design" in called.out for called in (his, other)] == [False, True]


@pytest.mark.parametrize(
    ("n", "coverages", "claim", "verdict"),
    [
        (10, [0.88] * 8 + [0.99], 5, "holds"),
        (10, [0.88] + [0.99] * 8, 5, "contradicted"),
        (60, [0.95] * 8 + [0.91], 8, "holds as far as he could see"),
        (60, [0.95] * 8 + [0.80], 8, "has exceptions"),
    ],
)
def test_a_conclusion_is_judged_at_his_strength(n, coverages, claim, verdict):
    summary = pd.DataFrame({"model": list("abcdefghi"), "value": coverages}).assign(
        n=n, q=1, estimator="splitting", measure="coverage", m=10**5, mcse=0.001, heavy_tail=False
    )
    cases = claims.cases(summary, summary.assign(reference="none"), [], 0.95)
    found = claims.verdicts(cases).iloc[claim - 1]
    assert (found.verdict, found.share_failing) == (verdict, found.fails / 9)


def test_a_printed_entry_counts_once_however_many_cells_have_it(cli):
    keys = ["models=mm1", "n=10", "m=4000", "grid.order=[strongest,given]", "report=false"]
    said = " ".join(cli("run", *keys).out.split())
    assert "of the 36 printed entries that it covers" in said
