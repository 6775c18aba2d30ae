# Unequal variance, 1 control, skew noise
# Reconstructed so that Var Y = 1 and R² = 0.5: ψ = √½, A = 0, φ = √½.
kl_bivariate_1_skew:
  _target_: simstudy.models.kottas_lau.KottasLau
  covariance: [[1]]
  psi: [0.7071067811865476]
  quadratic: 0
  phi: 0.7071067811865476
  eta: 0
  skew: true
  cost: null
