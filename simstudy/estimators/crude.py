"""The sample mean, with no controls: Ȳ ± t(n−1)·S_Y/√n."""

from simstudy.estimators.base import Estimate, Estimator, Setting
from simstudy.estimators.data import Data
from simstudy.estimators.regression import response_moments
from simstudy.estimators.theory import exact_interval


class Crude(Estimator):
    estimand = "mean"
    columnwise = True
    nan_means = "the data are not finite"

    def estimate(self, data: Data) -> Estimate:
        mean, variance = response_moments(data)
        return Estimate(mean, variance / data.n, data.n - 1)

    def obstacle(self, setting: Setting) -> str | None:
        return "too few rows: a variance needs n of at least 2" if setting.n < 2 else None

    def exact(self, setting: Setting) -> dict[str, float]:
        exact = {"bias": 0.0}
        if setting.variance is not None:
            exact |= dict.fromkeys(("variance", "avg_variance"), setting.variance / setting.n)
        return exact | (exact_interval(setting) if "normal" in setting.theory else {})
