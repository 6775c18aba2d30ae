# All of Nelson's study, with his conclusions tested
models:
  - normal_a
  - normal_b
  - normal_c
  - normal_d
  - pearson7_a
  - pearson7_b
  - pearson7_c
  - pearson7_d
  - kl_quadratic_a
  - kl_quadratic_a_skew
  - kl_quadratic_b
  - kl_quadratic_b_skew
  - kl_linear_a
  - kl_linear_a_skew
  - kl_linear_b
  - kl_linear_b_skew
  - kl_bivariate_1
  - kl_bivariate_1_skew
  - kl_bivariate_2
  - kl_bivariate_2_skew
  - kl_bivariate_3
  - kl_bivariate_3_skew
  - kl_bivariate_4
  - kl_bivariate_4_skew
  - plackett_uniform
  - plackett_exponential
  - mm1
  - machine_repair
  - inventory
estimators: [crude, linear, batch, known, jackknife, splitting]
n: [10, 30, 60]
q: each
order: strongest  # he adds controls from the most to the least effective
keep: 1000
claims: true
