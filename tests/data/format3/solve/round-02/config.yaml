models:
  normal:
    _target_: simstudy.DataModel
    function: studies.sample
    params: {shift: 0.6}
    truth: 'studies.<lambda>'
    block: null
    cost: null
estimators:
  t_test: {_target_: simstudy.FunctionEstimator, function: studies.t_test, params: null}
steps: null
scores: null
grid:
- {shift: 0.6, n: 22}
- {shift: 0.6, n: 29}
n: [10, 60]
q: all
order: given
m: 200
seed: 1990002
level: 0.95
null_value: 0.0
reference: crude
until: {measure: null, mcse: null, relative: null, minimum: 1000}
keep: 10000
measures: [power]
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
