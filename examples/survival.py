"""The survival example of Morris, White and Crowther (2019): three fits of a log hazard ratio."""

import numpy as np
from statsmodels.duration.hazard_regression import PHReg

import simstudy


def trial(rng, n, gamma, beta=-0.5):
    treated = rng.integers(2, size=n)
    time = (rng.exponential(size=n) / (0.1 * np.exp(beta * treated))) ** (1 / gamma)
    return {"time": np.minimum(time, 5), "event": time < 5, "treated": treated}


def exponential(data):
    events, exposure = (np.bincount(data["treated"], data[key]) for key in ("event", "time"))
    return {"estimate": np.diff(np.log(events / exposure))[0], "variance": (1 / events).sum()}


def weibull(data, n):  # Newton's method for log λ, β and γ
    x, event = np.c_[np.ones(n), data["treated"], np.log(data["time"])], data["event"]
    fit = np.array([np.log(event.sum() / data["time"].sum()), 0, 1])
    for _ in range(8):
        hazard, shape = np.exp(x @ fit), np.array([0, 0, event.sum() / fit[2]])
        covariance = np.linalg.inv(x.T * hazard @ x + np.diag(shape / fit[2]))
        fit += covariance @ (x.T @ (event - hazard) + shape)
    return {"estimate": fit[1], "variance": covariance[1, 1]}


def cox(data):
    return PHReg(data["time"], data["treated"][:, None], data["event"]).fit()


models = {"trial": simstudy.DataModel(trial, truth=lambda beta: beta)}
fits = [exponential, weibull, cox]
results = simstudy.run(models=models, estimators=fits, grid={"gamma": [1, 1.5]}, n=300, m=1600)
print(results.table(["bias", "empirical_se", "model_se", "coverage"]))
results.plot("lollipop", measure=["bias", "coverage"]).savefig("survival.png")
