"""The coverage of Wald's and Wilson's intervals for a proportion, beside the exact values."""

import numpy as np
from scipy import stats

import simstudy

N, Z = 30, stats.norm.ppf(0.975)


def successes(rng, n, p):
    return rng.binomial(n, p)


def wald(k, n):
    half = Z * np.sqrt(k * (n - k) / n**3)
    return {"estimate": k / n, "lower": k / n - half, "upper": k / n + half}


def wilson(k, n):
    centre, half = np.array([k + Z**2 / 2, Z * np.sqrt(k * (n - k) / n + Z**2 / 4)]) / (n + Z**2)
    return {"estimate": centre, "lower": centre - half, "upper": centre + half}


def exact(interval, p):
    k = np.arange(N + 1)
    bounds = interval(k, N)
    return stats.binom.pmf(k, N, p) @ ((bounds["lower"] <= p) & (p <= bounds["upper"]))


models = {"binomial": simstudy.DataModel(successes, truth=lambda p: p)}
grid = {"p": np.arange(0.02, 0.51, 0.04)}
results = simstudy.run(models=models, estimators=[wald, wilson], grid=grid, n=N, m=4000)
figure, fine = results.plot("trend", measure="coverage", x="p"), np.linspace(0.02, 0.5, 1000)
for interval in (wald, wilson):
    figure.axes[0].plot(fine, [exact(interval, p) for p in fine], color="grey", linewidth=0.5)
figure.axes[0].set_title("Grey: the exact coverage.", loc="left")
figure.savefig("binomial.png")
