# Do control variates pay at the bank, when it is quiet and when it is busy?
models: [bank]
estimators: [crude, linear, splitting, median]
grid:
  arrival_rate: [1.0, 1.6]
n: 20
m: 500
