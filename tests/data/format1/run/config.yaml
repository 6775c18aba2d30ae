models:
  normal_a:
    _target_: simstudy.models.normal.Normal
    covariance:
    - [1, 0.7, 0.5, 0.3, 0.2, 0.1]
    - [0.7, 1, 0, 0, 0, 0]
    - [0.5, 0, 1, 0, 0, 0]
    - [0.3, 0, 0, 1, 0, 0]
    - [0.2, 0, 0, 0, 1, 0]
    - [0.1, 0, 0, 0, 0, 1]
    mean: 0
    cost: null
estimators:
  crude: {_target_: simstudy.estimators.crude.Crude}
  linear: {_target_: simstudy.estimators.linear.Linear}
  pilot: {_target_: simstudy.estimators.pilot.Pilot, rows: null}
n: 10
q: all
m: 100
seed: 1990
level: 0.95
null_value: 0.0
reference: crude
until: {measure: null, mcse: null, relative: null, minimum: 1000}
keep: 30
claims: false
paper_figures: false
out: null
report: false
workers: null
backend: local
scheduler: null
