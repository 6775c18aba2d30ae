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
- {shift: 0.6, n: 5}
- {shift: 0.6, n: 8}
- {shift: 0.6, n: 11}
- {shift: 0.6, n: 17}
- {shift: 0.6, n: 26}
- {shift: 0.6, n: 40}
- {shift: 0.6, n: 60}
n: [10, 60]
q: all
order: given
m: 200
seed: 1990001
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
