# The ratio of two means: bias and error formulas
models: [lognormal_positive, lognormal_negative]
estimators: [ratio_delta, ratio_independent, ratio_worst, ratio_corrected]
reference: ratio_delta
n: [5, 10, 20, 40, 80]
m: 400000
