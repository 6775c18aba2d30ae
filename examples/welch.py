"""Student's test against Welch's: the type I error when sizes and variances are unequal."""

from scipy import stats

import simstudy


def two_groups(rng, sizes, variance_ratio):
    first, second = sizes
    return rng.normal(0, 1, first), rng.normal(0, variance_ratio**0.5, second)


def student(data):
    return stats.ttest_ind(*data)


def welch(data):
    return stats.ttest_ind(*data, equal_var=False)


results = simstudy.run(
    models={"normal": simstudy.DataModel(two_groups, truth=0)},
    estimators=[student, welch],
    grid={"sizes": [[10, 10], [10, 40]], "variance_ratio": [0.25, 1, 4]},
    m=2000,
)
print(results.table("power", rows=["sizes", "variance_ratio"], mark="off-target"))
results.plot("trend", measure="power", x="variance_ratio", col="sizes").savefig("welch.png")
