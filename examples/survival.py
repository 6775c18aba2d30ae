"""Compare three estimators of a log hazard ratio, as Morris, White and Crowther (2019) do."""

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


def weibull(data, n):  # Newton's method maximises the likelihood over (log λ, β, γ).
    design, event = np.c_[np.ones(n), data["treated"], np.log(data["time"])], data["event"]
    theta = np.array([np.log(event.sum() / data["time"].sum()), 0, 1])
    for _ in range(8):
        hazard, shape_score = np.exp(design @ theta), np.array([0, 0, event.sum() / theta[2]])
        covariance = np.linalg.inv(design.T * hazard @ design + np.diag(shape_score / theta[2]))
        theta += covariance @ (design.T @ (event - hazard) + shape_score)
    return {"estimate": theta[1], "variance": covariance[1, 1]}


def cox(data):
    return PHReg(data["time"], data["treated"][:, None], data["event"]).fit()


models = {"trial": simstudy.DataModel(trial, truth=lambda beta: beta)}
methods = [exponential, weibull, cox]
results = simstudy.run(models=models, estimators=methods, grid={"gamma": [1, 1.5]}, n=300, m=1600)
print(results.table(["bias", "empirical_se", "model_se", "coverage"]))
results.plot("lollipop", measure=["bias", "coverage"]).savefig("survival.png")
