# Quadratic, 5 correlated controls
kl_quadratic_b:
  _target_: simstudy.models.kottas_lau.KottasLau
  covariance:
    - [1, 0.2, 0.1, 0, 0]
    - [0.2, 1, 0.08, 0, 0]
    - [0.1, 0.08, 1, 0, 0]
    - [0, 0, 0, 1, 0]
    - [0, 0, 0, 0, 1]
  psi: [1, 2, 3, 4, 5]
  quadratic: 1
  phi: 1  # reconstructed
  eta: -5
  skew: false
  cost: null
