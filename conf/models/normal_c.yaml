# Normal, 1 control, R² = 0.25
normal_c:
  _target_: simstudy.models.normal.Normal
  covariance:
    - [1, 0.5]
    - [0.5, 1]
  mean: 0
  cost: null
