# Table 1 of Koehler, Brown and Haneuse
models: [logistic]
estimators: [logistic_mle]
n: 100
m: 5000000
keep: 50000  # five runs of 10,000 for the running plot
