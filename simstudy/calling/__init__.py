"""Call users' code. Steps, truths, estimators and scores are all bound and called in one way.

1. `bind` decides where each parameter of a function comes from.
2. `call` applies it to data sets, one at a time or a batch at once, and confines each failure.
3. `read` turns what an estimator returned into named outputs, which `collect` sorts by term.
4. `finish` checks those outputs, marks the failures and forms the intervals.

`analysis` runs these stages for all the functions of a scenario, and is what the engine uses.
"""
