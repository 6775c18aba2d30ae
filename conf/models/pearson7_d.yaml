# Pearson VII, 1 control, R² = 0.49
pearson7_d:
  _target_: simstudy.models.pearson7.PearsonVII
  covariance:
    - [1, 0.7]
    - [0.7, 1]
  shape: 3
  mean: 0
  cost: null
