"""Compare two Cox models for tied times, one in R and one in Python. It needs R and rpy2."""

import warnings

import numpy as np
from rpy2 import robjects
from statsmodels.duration.hazard_regression import PHReg

import simstudy

R_CODE = """function(time, event, treated, seed) {
    set.seed(seed)
    time <- time + runif(length(time), 0, 0.01)  # This breaks the ties at random.
    messages <- character()
    keep <- function(w) { messages <<- c(messages, w$message); invokeRestart("muffleWarning") }
    fit <- withCallingHandlers(coxph(Surv(time, event) ~ treated), warning = keep)
    list(c(estimate = coef(fit)[[1]], variance = vcov(fit)[[1]]), messages)
}"""


def trial(rng, n, beta=-0.5):
    treated = rng.integers(2, size=n)
    year = np.ceil(rng.exponential(size=n) / (0.5 * np.exp(beta * treated)))
    return {"time": np.minimum(year, 5), "event": year <= 5, "treated": treated}


def load_r():  # Each process runs this step for itself, once per scenario.
    robjects.r(f"library(survival); cox <- {R_CODE}")


def r_cox(data, load_r, rng):
    columns = [robjects.FloatVector(data[name]) for name in ("time", "event", "treated")]
    outputs, messages = robjects.r["cox"](*columns, seed=int(rng.integers(2**31)))
    for message in messages:  # As warnings of Python's, they reach notes.csv.
        warnings.warn(message, stacklevel=1)
    return outputs


def python_cox(data):
    return PHReg(data["time"], data["treated"][:, None], data["event"], ties="breslow").fit()


models = {"trial": simstudy.DataModel(trial, truth=lambda beta: beta)}
results = simstudy.run(models=models, steps=[load_r], estimators=[r_cox, python_cox], n=200, m=1000)
print(results.table(["bias", "empirical_se", "model_se", "coverage"]))
