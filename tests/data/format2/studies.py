"""The functions behind the folders beside this file. Their source is part of those folders' ids."""

import functools

import numpy as np
import pandas as pd
from scipy import stats

import simstudy


def line(rng, n, slope):
    x = rng.normal(size=n)
    return x, 1 + slope * x + rng.normal(size=n)


def coefficients(slope):
    return {"intercept": 1, "slope": slope}


def least_squares(data):
    fit = stats.linregress(*data)
    return {
        "estimate": {"intercept": fit.intercept, "slope": fit.slope},
        "se": {"intercept": fit.intercept_stderr, "slope": fit.stderr},
        "p_value": {"slope": fit.pvalue},
    }


def sample(rng, n):
    return rng.normal(size=n)


def fragile_mean(x):
    if x[0] > 1.5:
        raise ValueError("the first value is too large")
    return x.mean(), x.var(ddof=1) / len(x), len(x) - 1


def t_test(x):
    return stats.ttest_1samp(x, 0)


def trend(x):
    return stats.linregress(np.arange(len(x)), x)


def diverging(x):
    return 1e16 if x[1] > 1.5 else x.mean()


def polynomial(x, degree):
    return {"estimate": {f"b{i}": x[i] for i in range(degree + 1)}}


def one_person(rng, people, weights):
    i = rng.integers(len(people))
    return people.y.iloc[i] * weights[i]


def identity(y):
    return y


def shrunk(x, n):
    return x.sum() / n


NORMAL = {"normal": simstudy.DataModel(sample, truth=0)}
POPULATION = {"people": pd.DataFrame({"y": np.arange(200.0)}), "weights": np.linspace(0, 1, 200)}
STUDIES = {
    "grid": {
        "models": "mm1",
        "estimators": ["crude", "linear"],
        "grid": {"arrival_rate": [0.5, 0.9]},
        "n": 10,
    },
    "terms": {
        "models": {"line": simstudy.DataModel(line, truth=coefficients)},
        "estimators": [least_squares],
        "grid": {"slope": [0, 2]},
        "n": 12,
    },
    "unfinished": {"models": NORMAL, "estimators": [fragile_mean], "n": 8},
    "scipy": {"models": NORMAL, "estimators": [t_test, trend], "n": 8},
    "diverged": {
        "models": NORMAL,
        "estimators": [diverging, fragile_mean],
        "reference": "diverging",
        "n": 8,
    },
    "unknown_terms": {
        "models": {"normal": simstudy.DataModel(sample)},
        "estimators": [polynomial],
        "grid": {"degree": [1, 2]},
        "n": 8,
    },
    "population": {
        "models": {"person": simstudy.DataModel(one_person, params=POPULATION, truth=66.5)},
        "estimators": [identity],
    },
    "closures": {
        "models": {"normal": simstudy.DataModel(lambda rng, n: rng.normal(size=n), truth=0)},
        "estimators": {"first": lambda x: x[0], "partial": functools.partial(polynomial, degree=0)},
        "n": 8,
    },
    "bound": {"models": NORMAL, "estimators": {"shrunk": functools.partial(shrunk, n=16)}, "n": 8},
}
