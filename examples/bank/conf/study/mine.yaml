# Do control variates pay at the bank?
models: [bank]
estimators: [crude, linear, splitting, median]
n: 20
m: 500
