# Unequal variance, 5 correlated controls
kl_linear_b:
  _target_: simstudy.models.kottas_lau.KottasLau
  covariance:
    - [1, 0.2, 0.1, 0, 0]
    - [0.2, 1, 0.08, 0, 0]
    - [0.1, 0.08, 1, 0, 0]
    - [0, 0, 0, 1, 0]
    - [0, 0, 0, 0, 1]
  psi: [1, 2, 3, 4, 5]
  quadratic: 0
  phi: 1.7320508075688772  # √3, reconstructed
  eta: 0
  skew: false
  cost: null
