models:
  line:
    _target_: simstudy.DataModel
    function: studies.line
    params: {slope: 0}
    truth: studies.coefficients
    block: null
    cost: null
estimators:
  least_squares: {_target_: simstudy.FunctionEstimator, function: studies.least_squares,
    params: null}
grid:
  slope: [0, 2]
n: 12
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
