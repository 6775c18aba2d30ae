"""A credible interval covers exactly when the parameter is drawn from the prior that it assumes."""

from scipy import special

import simstudy


def successes(rng, n):
    p = rng.beta(2, 5)
    return {"p": p, "count": rng.binomial(n, p)}


def posterior(data, n, level, prior=(2, 5)):
    a, b = prior[0] + data["count"], prior[1] + n - data["count"]
    lower, upper = special.betaincinv(a, b, [(1 - level) / 2, (1 + level) / 2])
    return {"estimate": a / (a + b), "lower": lower, "upper": upper}


def wrong_prior(data, n, level):
    return posterior(data, n, level, prior=(5, 2))


MODEL = simstudy.DataModel(successes, truth=lambda data: data["p"])
STUDY = {"models": {"beta_binomial": MODEL}, "estimators": [posterior, wrong_prior], "n": [5, 50]}

if __name__ == "__main__":
    print(simstudy.run(**STUDY, m=4000).table(["bias", "coverage"]))
