"""Run a small study, and write the tables and figures that paper.tex includes.

python study.py
pdflatex paper && pdflatex paper
"""

import re
from pathlib import Path

import numpy as np
from scipy import stats

import simstudy

OUT = Path(__file__).parent / "outputs"
# These are the widths in inches of one column of the article, and of both.
COLUMN, PAGE = 3.17, 6.49
LABELS = {
    "mean": "Sample mean",
    "trimmed": "20% trimmed mean",
    "median": "Sample median",
    "errors": "Errors",
    "normal": "Normal",
    "t3": "$t_3$",
    "contaminated": "Contaminated",
    "n": "$n$",
}


def sample(rng, n, errors):
    if errors == "t3":
        return rng.standard_t(3, n)
    is_outlier = rng.random(n) < (0.1 if errors == "contaminated" else 0)
    return rng.normal(0, np.where(is_outlier, 5, 1))


def mean(data):
    return {"estimate": data.mean(), "se": data.std(ddof=1) / len(data) ** 0.5, "df": len(data) - 1}


def trimmed(data):
    """Return the trimmed mean, with Tukey and McLaughlin's standard error."""
    n, cut = len(data), len(data) // 5
    ordered = np.sort(data)
    winsorised = ordered.clip(ordered[cut], ordered[-cut - 1])
    se = winsorised.std(ddof=1) / ((1 - 2 * cut / n) * n**0.5)
    return {"estimate": ordered[cut:-cut].mean(), "se": se, "df": n - 2 * cut - 1}


def median(data):
    """Return the median, with the interval between two order statistics."""
    ordered = np.sort(data)
    rank = int(stats.binom.ppf(0.025, len(data), 0.5))
    return {"estimate": np.median(data), "lower": ordered[rank - 1], "upper": ordered[-rank]}


def save_figure(figure, name):
    """Write the figure, and its caption with the characters that are special in LaTeX escaped."""
    figure.savefig(OUT / f"{name}.pdf")
    caption = re.sub(r"[%&#]", r"\\\g<0>", figure.get_label())
    (OUT / f"{name}_caption.tex").write_text(rf"\caption{{{caption}}}", encoding="utf-8")


def main():
    results = simstudy.run(
        models={"location": simstudy.DataModel(sample, truth=0)},
        estimators=[mean, trimmed, median],
        grid={"errors": ["normal", "t3", "contaminated"]},
        n=[10, 20, 40, 80],
        m=2000,
        report=False,
    )
    names = {"labels": LABELS, "math": True}

    coverage = results.table("coverage", mark="off-target", n=[10, 80], **names)
    caption = "Coverage of nominal 95% confidence intervals."
    coverage.to_latex(OUT / "coverage.tex", caption=caption, label="tab:coverage", width=COLUMN)

    accuracy = results.table(
        ["rmse", "halfwidth"], columns=["measure", "estimator"], mark="best", n=[10, 80], **names
    )
    caption = "Accuracy of the estimates, and halfwidth of the intervals."
    accuracy.to_latex(OUT / "accuracy.tex", caption=caption, label="tab:accuracy", width=PAGE)

    trend = results.plot(
        "trend",
        measure="rmse",
        x="n",
        col="errors",
        xscale="log",
        yscale="log",
        ylim=(0.1, 0.7),
        width=PAGE,
        **names,
    )
    save_figure(trend, "rmse")
    save_figure(results.plot("box", errors="contaminated", n=20, width=COLUMN, **names), "box")


if __name__ == "__main__":
    main()
