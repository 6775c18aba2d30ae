# Nelson's Table II, with a verdict on each entry
models: [normal_a, pearson7_a, kl_quadratic_a, mm1]
estimators: [crude, linear, batch, known, jackknife, splitting]
n: [10, 60]
