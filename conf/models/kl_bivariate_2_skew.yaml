# Quadratic, 1 control, skew noise
# Reconstructed so that Var Y = 1 and R² = 0.5: ψ = √½, A = ½, φ = 0.
kl_bivariate_2_skew:
  _target_: simstudy.models.kottas_lau.KottasLau
  covariance: [[1]]
  psi: [0.7071067811865476]
  quadratic: 0.5
  phi: 0
  eta: -0.5
  skew: true
  cost: null
