"""A trial's sample average treatment effect. Neyman's variance is too large by Var(τ)/n."""

import numpy as np

import simstudy


def trial(rng, n, spread):
    x, treated = rng.normal(size=n), rng.permutation(n) < n // 2
    effect = 1 + spread * rng.normal(size=n)
    y = x + rng.normal(size=n) + treated * effect
    return {"x": x, "treated": treated, "y": y, "effect": effect}


def first_stage(data):
    return np.polyval(np.polyfit(data["x"], data["y"], 1), data["x"])


def neyman(data):
    arms = data["y"][data["treated"]], data["y"][~data["treated"]]
    variance = sum(arm.var(ddof=1) / len(arm) for arm in arms)
    return {"estimate": arms[0].mean() - arms[1].mean(), "variance": variance}


def adjusted(data, first_stage):
    return neyman(data | {"y": data["y"] - first_stage})


def half_adjusted(data, first_stage):
    return neyman(data | {"y": data["y"] - first_stage / 2})


MODEL = simstudy.DataModel(trial, truth=lambda data: data["effect"].mean())
STUDY = {"models": {"trial": MODEL}, "steps": [first_stage], "grid": {"spread": [0, 3]}, "n": 100}
STUDY["estimators"] = [neyman, adjusted, half_adjusted]

if __name__ == "__main__":
    print(simstudy.run(**STUDY, m=2000).table(["variance", "avg_variance", "coverage"]))
