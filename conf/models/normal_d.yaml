# Normal, 1 control, R² = 0.49
normal_d:
  _target_: simstudy.models.normal.Normal
  covariance:
    - [1, 0.7]
    - [0.7, 1]
  mean: 0
  cost: null
