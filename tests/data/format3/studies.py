"""The functions behind the folders beside this file. Their source is part of those folders' ids."""

import time

import numpy as np
from scipy import stats

import simstudy


def design(rng, n):
    return rng.normal(size=n)


def response(rng, design, slope):
    return slope * design + rng.normal(size=len(design))


def residuals(data, design):
    return data - design * (design @ data) / (design @ design)


def through_origin(data, design, residuals):
    variance = residuals @ residuals / (len(data) - 1) / (design @ design)
    return {
        "estimate": design @ data / (design @ design),
        "variance": variance,
        "df": len(data) - 1,
    }


def resampled(data, design, rng):
    rows = rng.integers(len(data), size=len(data))
    return {"estimate": design[rows] @ data[rows] / (design[rows] @ design[rows])}


def absolute_error(result, truth):
    return abs(result["estimate"] - truth)


def noisy_errors(result, truth, rng):
    return {"low": result["estimate"] < truth, "jittered": result["estimate"] + rng.normal()}


def random_effect(rng, n):
    effect = rng.normal()
    return {"effect": effect, "x": effect + rng.normal(size=n)}


def own_effect(data):
    return data["effect"]


def mean_of_x(data):
    return {"estimate": data["x"].mean(), "se": len(data["x"]) ** -0.5}


def sample(rng, n, shift=0.0):
    return shift + rng.normal(size=n)


def hanging_mean(x):
    if x[0] > 1.5:
        time.sleep(600)
    return x.mean()


def jittered_mean(x):
    return x.mean() + np.random.normal()  # noqa: NPY002


def t_test(x):
    return stats.ttest_1samp(x, 0)


class Median(simstudy.Estimator):
    def estimate(self, data):
        return simstudy.Estimate(np.median(data.y, axis=0))


def midrange(y, controls, means):
    return (y.min() + y.max()) / 2


NORMAL = {"normal": simstudy.DataModel(sample, truth=lambda shift: shift)}
STUDIES = {
    "steps": {
        "models": {"line": simstudy.DataModel(response, truth=lambda slope: slope)},
        "steps": [design, residuals],
        "estimators": [through_origin, resampled],
        "scores": [simstudy.Score(absolute_error, goal="low"), noisy_errors],
        "grid": {"slope": [0, 1]},
        "n": 8,
    },
    "varying_truth": {
        "models": {"effect": simstudy.DataModel(random_effect, truth=own_effect)},
        "estimators": [mean_of_x],
        "n": 8,
    },
    "timeout": {"models": NORMAL, "estimators": [hanging_mean, t_test], "n": 8, "timeout": 0.5},
    "redone": {"models": NORMAL, "estimators": [jittered_mean, t_test], "n": 8},
    "rows": {
        "models": "mm1",
        "estimators": ["crude", "linear", {"median": Median()}, midrange],
        "n": 10,
    },
}
SOLVE = {
    "measure": "power",
    "target": 0.8,
    "over": "n",
    "between": (5, 60),
    "tolerance": 0.1,
    "models": NORMAL,
    "estimators": [t_test],
    "grid": {"shift": [0.6]},
}
SOLVE_WITH_A_DESIGN = SOLVE | {
    "over": "slope",
    "between": (0.0, 2.0),
    "models": STUDIES["steps"]["models"],
    "steps": [design, residuals],
    "estimators": [through_origin],
    "grid": {"n": [20]},
}
