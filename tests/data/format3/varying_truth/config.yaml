models:
  effect: {_target_: simstudy.DataModel, function: studies.random_effect, params: null,
    truth: studies.own_effect, block: null, cost: null}
estimators:
  mean_of_x: {_target_: simstudy.FunctionEstimator, function: studies.mean_of_x, params: null}
steps: null
scores: null
grid: null
n: 8
q: all
order: given
m: 50
seed: 1990
level: 0.95
null_value: 0.0
reference: crude
until: {measure: null, mcse: null, relative: null, minimum: 1000}
keep: 30
measures: null
title: null
claims: false
paper_figures: false
remedies: false
timeout: null
redo: null
out: null
report: false
workers: null
backend: local
scheduler: null
