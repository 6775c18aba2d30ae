# Our four remedies beside Nelson's, with many controls too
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
  - normal_many
  - normal_sparse
  - normal_weak
  - mm1_inputs
estimators:
  [crude, linear, batch, known, jackknife, splitting, ridge, cautious, quadratic, crossfit]
grid:
  order: [strongest, given]
n: [10, 30, 60]
q:
  default: each
  normal_many: all
  normal_sparse: all
  normal_weak: all
  mm1_inputs: all
m: 4000
keep: 200
remedies: true
