"""Compare the type I errors of Student's and Welch's tests with unequal sizes and variances."""

from scipy import stats

import simstudy


@simstudy.vectorized
def two_groups(rng, size, sizes, variance_ratio):
    first, second = sizes
    return rng.normal(0, 1, (size, first)), rng.normal(0, variance_ratio**0.5, (size, second))


@simstudy.vectorized
def student(data):
    return stats.ttest_ind(*data, axis=-1)


@simstudy.vectorized
def welch(data):
    return stats.ttest_ind(*data, axis=-1, equal_var=False)


results = simstudy.run(
    models={"normal": simstudy.DataModel(two_groups, truth=0)},
    estimators=[student, welch],
    grid={"sizes": [[10, 10], [10, 40]], "variance_ratio": [0.25, 1, 4]},
    m=20_000,
)
print(results.table("power", rows=["sizes", "variance_ratio"], mark="off-target"))
results.plot("trend", measure="power", x="variance_ratio", col="sizes").savefig("welch.png")
