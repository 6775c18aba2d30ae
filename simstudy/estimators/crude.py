"""The crude estimator is the sample mean, with no controls. Its interval is Ȳ ± t(n−1)·S_Y/√n."""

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
        return Estimate(mean, variance / data.n, df=data.n - 1)

    def obstacle(self, setting: Setting) -> str | None:
        return "too few rows: a variance needs n of at least 2" if setting.n < 2 else None

    def exact(self, setting: Setting) -> dict[str, float]:
        exact = {"bias": 0.0}
        if setting.variance is not None:
            variance = setting.variance / setting.n
            exact |= {"variance": variance, "avg_variance": variance}
        if "normal" in setting.theory:
            exact |= exact_interval(setting)
        return exact
