# Mostly quadratic, 1 control
# Reconstructed so that Var Y = 1 and R² = 0.5: ψ = √½, A = √(1/6), φ = √(1/6).
kl_bivariate_3:
  _target_: simstudy.models.kottas_lau.KottasLau
  covariance: [[1]]
  psi: [0.7071067811865476]
  quadratic: 0.408248290463863
  phi: 0.408248290463863
  eta: -0.408248290463863
  skew: false
  cost: null
