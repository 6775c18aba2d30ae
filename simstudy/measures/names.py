"""What the measures are called and what they mean."""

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
}
# The rows of Nelson's Table II, in its order.
TABLE2 = ("mse", "variance", "bias", "avg_variance", "halfwidth", "coverage")
