# Pearson VII, 1 control, R² = 0.25
pearson7_c:
  _target_: simstudy.models.pearson7.PearsonVII
  covariance:
    - [1, 0.5]
    - [0.5, 1]
  shape: 3
  mean: 0
  cost: null
