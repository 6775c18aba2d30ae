"""Benjamini–Hochberg against Holm. With independent tests its FDR is exactly π₀·q."""

import numpy as np
from scipy import special, stats

import simstudy

TESTS, Q = 50, 0.1


def signals(null_share):
    return np.arange(TESTS) >= round(null_share * TESTS)


def p_values(rng, signals):
    return special.ndtr(-rng.normal(loc=3 * signals))


def bh(p):
    return stats.false_discovery_control(p) <= Q


def holm(p):
    passed = np.logical_and.accumulate(np.sort(p) <= Q / np.arange(TESTS, 0, -1))
    return p.argsort().argsort() < passed.sum()


STUDY = {
    "models": {"z_tests": simstudy.DataModel(p_values)},
    "steps": [signals],
    "estimators": [bh, holm],
    "scores": {
        "fdr": simstudy.Score(lambda result, signals: sum(result & ~signals) / max(1, sum(result))),
        "tpr": simstudy.Score(lambda result, signals: result[signals].mean(), goal="high"),
    },
}

if __name__ == "__main__":
    print(simstudy.run(**STUDY, grid={"null_share": [0.5, 0.9]}, m=2000).table())
