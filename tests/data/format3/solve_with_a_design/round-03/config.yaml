models:
  line:
    _target_: simstudy.DataModel
    function: studies.response
    params: {slope: 0.58038}
    truth: 'studies.<lambda>'
    block: null
    cost: null
estimators:
  through_origin: {_target_: simstudy.FunctionEstimator, function: studies.through_origin,
    params: null}
steps: {design: studies.design, residuals: studies.residuals}
scores: null
grid:
- {n: 20, slope: 0.58038}
- {n: 20, slope: 0.6471}
- {n: 20, slope: 0.72149}
- {n: 20, slope: 0.80442}
- {n: 20, slope: 0.8969}
- {n: 20, slope: 1.0}
n: [10, 60]
q: all
order: given
m: 325
seed: 1990003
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
