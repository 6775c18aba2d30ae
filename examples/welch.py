"""Compare the type I errors of Student's and Welch's tests with unequal sizes and variances."""

from scipy import stats

import simstudy


def two_groups(rng, sizes, variance_ratio):
    first_size, second_size = sizes
    return rng.normal(0, 1, first_size), rng.normal(0, variance_ratio**0.5, second_size)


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
