models:
  line:
    _target_: simstudy.DataModel
    function: studies.response
    params: {slope: 0}
    truth: 'studies.<lambda>'
    block: null
    cost: null
estimators:
  through_origin: {_target_: simstudy.FunctionEstimator, function: studies.through_origin,
    params: null}
  resampled: {_target_: simstudy.FunctionEstimator, function: studies.resampled, params: null}
steps: {design: studies.design, residuals: studies.residuals}
scores:
  absolute_error: {function: studies.absolute_error, goal: low}
  noisy_errors: {function: studies.noisy_errors, goal: null}
grid:
  slope: [0, 1]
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
