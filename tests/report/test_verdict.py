"""The table, the sentences and the figure on a report's first screen."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import run

import simstudy
from simstudy.report.contents import Contents
from simstudy.report.figures import plan_figures

# On normal quantiles each rate is exact.
ERRORS = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)


def summarize(methods, **grid):
    """Each method is a function of the factors that returns its estimates and their SE."""
    tables = []
    for levels in product(*grid.values()):
        factors = dict(zip(grid, levels, strict=True))
        for name, method in methods.items():
            estimates, se = method(**factors)
            columns = {"method": name, "rep": range(len(estimates)), "est": estimates, "se": se}
            tables.append(pd.DataFrame(factors | columns))
    keys = {"estimate": "est", "se": "se", "truth": 0, "method": "method", "replication": "rep"}
    return simstudy.summarize(pd.concat(tables), **keys, by=list(grid))


def read_table(results):
    table = Contents(results).finding.table
    return {row[0]: dict(zip(table.header, map(str, row), strict=True)) for row in table.rows}


@pytest.fixture(scope="module")
def results():
    """`naive` undercovers in one inner cell, which no evenly spaced sample has."""
    methods = {
        "good": lambda a, b, c: (ERRORS, 1),
        "naive": lambda a, b, c: (ERRORS, 0.5 if (a, b, c) == (2, 2, "y") else 1),
        "shifted": lambda a, b, c: (ERRORS + 0.8, 2),
        "wide": lambda a, b, c: (np.where(np.arange(1000) % 50 == 25, np.nan, 2 * ERRORS), 2),
    }
    return summarize(methods, a=[1, 2, 3], b=[1, 2, 3, 4, 5], c=["x", "y"])


@pytest.mark.slow
def test_each_estimator_has_its_worst_values_with_marks_and_its_wins(results):
    table = read_table(results)
    assert [row["valid?"] for row in table.values()] == ["yes", "no", "no", "yes"]
    assert table["naive"]["coverage"] == f"{2 * stats.norm.cdf(0.98) - 1:.2f}†"
    assert table["good"]["coverage"] == "0.950"
    assert table["shifted"]["bias/SE"] == "0.80†"
    assert [row["failed"] for row in table.values()] == ["0", "0", "0", "2%"]
    assert [row["MSE"] for row in table.values()] == ["30 of 30", "n/a", "n/a", "0 of 30"]


def test_the_worst_of_two_opposite_biases_does_not_depend_on_their_order():
    method = {"x": lambda a: (a * (np.sign(ERRORS) + 0.25), 1)}
    assert read_table(summarize(method, a=[-1, 1])) == read_table(summarize(method, a=[1, -1]))


@pytest.mark.slow
def test_the_conclusion_and_the_cause(results):
    finding = Contents(results).finding
    assert finding.conclusion == (
        "good and wide are valid in every cell, but naive and shifted are not valid: the coverage "
        "of naive falls to 0.67 for a nominal 0.95; among the valid, good has the lowest MSE "
        "and the lowest halfwidth in all 30 cells."
    )
    assert finding.cause == (
        "The coverage of naive is seriously low in 1 of 30 cells. That is at a = 2, b = 2, c = y."
    )


@pytest.mark.slow
def test_the_first_figure_is_one_row_of_panels_that_has_the_worst_cell(results):
    lead = plan_figures(Contents(results))[0]
    figure = lead.draw()
    assert lead.is_lead
    assert {ax.get_subplotspec().rowspan.start for ax in figure.axes} == {0}
    lowest = min(np.min(line.get_ydata()) for ax in figure.axes for line in ax.lines)
    assert lowest == results.select(measure="coverage").summary.value.min()
    assert "--where c=y" in lead.command


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::simstudy.common.errors.Notice")
@pytest.mark.parametrize("kind", ["box", "zip", "intervals", "running", "pair"])
def test_a_sample_of_panels_has_the_worst_cell(results, kind):
    figure = results.plot(kind, panels=2)
    texts = [f"{ax.get_title(loc='left')} {figure.get_label()}" for ax in figure.axes]
    wanted = ["a = 2", "b = 2", "c = y", *["naive"] * (kind == "zip")]
    assert any(all(each in text for each in wanted) for text in texts)


@pytest.mark.filterwarnings("ignore::simstudy.common.errors.Notice")
def test_a_sample_of_rows_has_the_worst_cell(results):
    ax = results.plot("lollipop", measure="mse", panels=2).axes[0]
    labels = [" ".join(label.get_text().split()) for label in ax.get_yticklabels()]
    assert "a = 2, b = 2, c = y" in labels


@pytest.mark.parametrize(
    ("method", "status", "conclusion"),
    [
        (lambda a: (ERRORS[5::10], 1), "m too small", "x shows no fault in so short a run."),
        (
            lambda a: (ERRORS if a == 1 else np.ones(1000), np.nan),
            "where checked",
            "x is valid where that could be checked.",
        ),
        (
            lambda a: (np.where(np.arange(1000) % 5 == 2, np.nan, ERRORS), 1),
            "yes",
            "x is valid in every cell; x failed or left out an output on up to 20% of a cell's "
            "data sets.",
        ),
    ],
    ids=["a short run", "a constant cell", "many failures"],
)
def test_weak_evidence_is_not_shown_as_plain_validity(method, status, conclusion):
    results = summarize({"x": method}, a=[1, 2])
    assert read_table(results)["x"]["valid?"] == status
    assert Contents(results).finding.conclusion == conclusion


@pytest.mark.filterwarnings("ignore:.*all its data sets are alike")
def test_a_study_of_scores_shows_their_range_and_the_price_of_a_win():
    results = run(
        models={"u": simstudy.DataModel(lambda rng, k: k)},
        estimators={"lax": lambda k: [k], "strict": lambda k: [k / 10]},
        scores={
            "hit": simstudy.Score(lambda result: result[0], goal="high"),
            "error": simstudy.Score(lambda result: result[0] / 10, goal=0.02),
        },
        grid={"k": [2, 3]},
        m=30,
    )
    finding = Contents(results).finding
    assert list(map(str, finding.table.rows[0])) == [
        *("lax", "0", "2 to 3", "0.2 to 0.3", "2 of 2", "0 of 2")
    ]
    assert finding.conclusion == (
        "lax has the highest hit in both cells, though its error reaches 0.3 for a target of 0.02, "
        "and strict has the error nearest to 0.02 in both cells."
    )


def test_a_random_factor_that_has_no_effect_is_not_given_as_the_cause():
    sizes, idle = np.arange(1, 31), np.random.default_rng(0).random(30)
    table = pd.concat(
        pd.DataFrame({"idle": x, "n": n, "b": ERRORS, "se": 0.6 if n <= 5 else 1})
        for n, x in zip(sizes, idle, strict=True)
    )
    # One of the small sizes is sound, which a range of `idle` could seem to explain.
    table.loc[table.idle == idle[:5].min(), "se"] = 1
    results = simstudy.summarize(table, estimate="b", se="se", truth=0, by=["idle", "n"])
    assert "only where n ≤ 5 (in 4 of those 5 cells)" in Contents(results).finding.cause
