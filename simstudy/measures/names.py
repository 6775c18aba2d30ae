"""What the measures are called and what they mean."""

from typing import Any

from simstudy import checks

MEANINGS = {
    "mean": "mean estimate",
    "bias": "bias",
    "relative_bias": "relative bias",
    "variance": "variance",
    "empirical_se": "empirical SE",
    "mse": "MSE",
    "rmse": "root MSE",
    "avg_variance": "average variance",
    "model_se": "model SE",
    "se_error": "relative error of SE",
    "halfwidth": "halfwidth",
    "coverage": "coverage",
    "miss_low": "misses below",
    "miss_high": "misses above",
    "power": "power",
    "bias_eliminated_coverage": "bias-eliminated coverage",
    "relative_efficiency": "relative efficiency",
    "relative_precision": "relative precision",
    "median_bias": "median bias",
    "median_se": "median SE",
}
# What a report leads with, unless the user chooses.
HEADLINE = ("mse", "variance", "bias", "avg_variance", "halfwidth", "coverage")
# Computed from the kept replications, and only when they are named.
ON_REQUEST = ("median_bias", "median_se")


def chosen_measures(given: Any, key: str = "measures") -> list[str]:
    """From a name, a list of names, or None."""
    names = [] if given is None else checks.as_list(given)
    return list(dict.fromkeys(checks.choice(key, name, MEANINGS) for name in names))
