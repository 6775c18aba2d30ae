"""Count how often the interval of `solve` covers the exact answer for a two-sample t test."""

import math

import pandas as pd
from scipy import optimize, stats

import simstudy


def two_groups(rng, n, effect):
    """Draw the difference of the means and the pooled variance, which is all that a t test uses."""
    return rng.normal(effect, math.sqrt(2 / n)), rng.chisquare(2 * n - 2) / (2 * n - 2)


def t_test(data, n):
    difference, variance = data
    return {"estimate": difference, "se": math.sqrt(2 * variance / n), "df": 2 * n - 2}


def compute_shortfall(n, effect):
    df = 2 * n - 2
    return 0.8 - stats.nct.sf(stats.t.isf(0.025, df), df, effect * math.sqrt(n / 2))


def calibrate(exact, seeds, **keys):
    models = {"groups": simstudy.DataModel(two_groups, truth=lambda effect: effect)}
    study = {"models": models, "estimators": [t_test], "workers": 1, **keys}
    answers = pd.concat(simstudy.solve("power", 0.8, seed=x, **study).table for x in range(seeds))
    covered = ((answers.low <= exact) & (exact <= answers.high)).sum()
    print(
        f"{keys['over']} = {exact:.4g} is covered for {covered} of {seeds} seeds. The median m is "
        f"{answers.m.median():,.0f}, and the largest {answers.m.max():,}."
    )


if __name__ == "__main__":
    exact_n = optimize.brentq(lambda n: compute_shortfall(n, 0.5), 10, 200)
    calibrate(exact_n, 200, over="n", between=(10, 500), grid={"effect": [0.5]})
    exact_effect = optimize.brentq(lambda effect: compute_shortfall(20, effect), 0.1, 2)
    calibrate(exact_effect, 120, over="effect", between=(0.0, 2.0), n=20)
