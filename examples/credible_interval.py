"""A posterior is calibrated when the parameter is drawn from the prior that it assumes."""

from scipy import special

import simstudy


def successes(rng, n):
    p = rng.beta(2, 5)
    return {"p": p, "count": rng.binomial(n, p)}


def posterior(data, n, level, prior=(2, 5)):
    a, b = prior[0] + data["count"], prior[1] + n - data["count"]
    lower, upper = special.betaincinv(a, b, [(1 - level) / 2, (1 + level) / 2])
    variance = a * b / (a + b) ** 2 / (a + b + 1)
    return {"estimate": a / (a + b), "variance": variance, "lower": lower, "upper": upper}


def wrong_prior(data, n, level):
    return posterior(data, n, level, prior=(5, 2))


def rank(result, truth):
    """The posterior probability below the true value, which is uniform under a right posterior."""
    mean = result["estimate"]
    size = mean * (1 - mean) / result["variance"] - 1
    return special.betainc(mean * size, (1 - mean) * size, truth)


MODEL = simstudy.DataModel(successes, truth=lambda data: data["p"])
STUDY = {"models": {"beta_binomial": MODEL}, "estimators": [posterior, wrong_prior], "n": [5, 50]}

if __name__ == "__main__":
    results = simstudy.run(**STUDY, scores=[rank], m=4000)
    print(results.table(["bias", "coverage"]))
    results.plot("calibration", measure="rank").savefig("credible_interval.png")
