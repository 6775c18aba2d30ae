models:
  normal:
    _target_: simstudy.DataModel
    function: 'studies.<lambda>'
    params: null
    truth: 0
    block: null
    cost: null
estimators:
  first:
    _target_: simstudy.FunctionEstimator
    function: 'studies.<lambda>'
    params: null
  partial: {_target_: simstudy.FunctionEstimator, function: functools.partial, params: null}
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
claims: false
paper_figures: false
remedies: false
out: null
report: false
workers: null
backend: local
scheduler: null
