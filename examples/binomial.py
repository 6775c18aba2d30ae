"""Compare the coverage of Wald's and Wilson's intervals for a proportion with the exact values."""

import numpy as np
from scipy import stats

import simstudy

N, Z = 30, stats.norm.ppf(0.975)


def wald(k, n):
    halfwidth = Z * np.sqrt(k * (n - k) / n**3)
    return {"estimate": k / n, "lower": k / n - halfwidth, "upper": k / n + halfwidth}


def wilson(k, n):
    centre = (k + Z**2 / 2) / (n + Z**2)
    halfwidth = Z * np.sqrt(k * (n - k) / n + Z**2 / 4) / (n + Z**2)
    return {"estimate": centre, "lower": centre - halfwidth, "upper": centre + halfwidth}


def exact_coverage(interval, p):
    k = np.arange(N + 1)
    bounds = interval(k, N)
    return stats.binom.pmf(k, N, p) @ ((bounds["lower"] <= p) & (p <= bounds["upper"]))


successes = simstudy.vectorized(lambda rng, size, n, p: rng.binomial(n, p, size))
models = {"binomial": simstudy.DataModel(successes, truth=lambda p: p)}
intervals = [simstudy.vectorized(wald), simstudy.vectorized(wilson)]
grid = {"p": np.arange(0.02, 0.51, 0.04)}
results = simstudy.run(models=models, estimators=intervals, grid=grid, n=N, m=20_000)
figure = results.plot("trend", measure="coverage", x="p")
fine_grid = np.linspace(0.02, 0.5, 1000)
for interval in (wald, wilson):
    coverage = [exact_coverage(interval, p) for p in fine_grid]
    figure.axes[0].plot(fine_grid, coverage, color="grey", linewidth=0.5)
figure.axes[0].set_title("The grey lines are the exact coverage.", loc="left")
figure.savefig("binomial.png")
