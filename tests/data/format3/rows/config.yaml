models:
  mm1: {_target_: simstudy.models.mm1.MM1, arrival_rate: 0.9, service_rate: 1.0, customer: 10,
    cost: null}
estimators:
  crude: {_target_: simstudy.estimators.crude.Crude}
  linear: {_target_: simstudy.estimators.linear.Linear}
  median: {_target_: studies.Median}
  midrange: {_target_: simstudy.FunctionEstimator, function: studies.midrange, params: null}
steps: null
scores: null
grid: null
n: 10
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
