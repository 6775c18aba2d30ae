"""The test error of ridge and of least squares, on a design that is drawn once and then fixed."""

import numpy as np
from sklearn.linear_model import LinearRegression, Ridge

import simstudy

BETA = np.full(10, 0.3)


def design(rng, n):
    return rng.normal(size=(n, len(BETA)))


def responses(rng, design):
    return design @ BETA + rng.normal(size=len(design))


def least_squares(y, design):
    return LinearRegression(fit_intercept=False).fit(design, y)


def ridge(y, design, alpha=10):
    return Ridge(alpha, fit_intercept=False).fit(design, y)


def squared_error(result, design):
    """Return the expected squared error on new responses at the same design."""
    return 1 + np.mean((result.predict(design) - design @ BETA) ** 2)


STUDY = {"models": {"linear": simstudy.DataModel(responses)}, "steps": [design], "n": 30}
STUDY["estimators"] = [least_squares, ridge]
STUDY["scores"] = {"test_error": simstudy.Score(squared_error, goal="low")}

if __name__ == "__main__":
    print(simstudy.run(**STUDY, m=500).table())
