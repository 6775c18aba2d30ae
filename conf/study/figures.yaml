# Nelson's Figures 1 to 6
models: [normal_a, pearson7_a, kl_quadratic_a, plackett_exponential, mm1]
estimators: [crude, linear, batch, known, jackknife, splitting]
n: [10, 30, 60]
m: 100
paper_figures: true
