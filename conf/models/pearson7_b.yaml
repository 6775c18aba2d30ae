# Pearson VII, 5 correlated controls, R² = 0.72
pearson7_b:
  _target_: simstudy.models.pearson7.PearsonVII
  covariance:
    - [1, 0.7, 0.5, 0.3, 0.2, 0.1]
    - [0.7, 1, 0.2, 0.1, 0, 0]
    - [0.5, 0.2, 1, 0.08, 0, 0]
    - [0.3, 0.1, 0.08, 1, 0, 0]
    - [0.2, 0, 0, 0, 1, 0]
    - [0.1, 0, 0, 0, 0, 1]
  shape: 5
  mean: 0
  cost: null
