# The bootstrap comparison that Nelson left out
models:
  - normal_a
  - normal_b
  - normal_c
  - normal_d
  - pearson7_a
  - pearson7_b
  - pearson7_c
  - pearson7_d
estimators: [crude, linear, jackknife, splitting, bootstrap, bootstrap_percentile]
n: [10, 30, 60]
m: 20000
